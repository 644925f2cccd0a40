"""A Dask scheduler and two workers, each with a network of its own and an empty kernel cache."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client

from fastyard import PORT, run_sweep
from tests.cluster.support import assert_rows_of_one_machine, running, shell, wait_until, write_study

# Addresses kept for documentation (RFC 5737).
CLIENT, SCHEDULER, STEADY, FLAKY = (f"192.0.2.{host}" for host in range(1, 5))
ADDRESS = f"tcp://{SCHEDULER}:8786"
# Dask's defaults of 30 s and 5 minutes would only make the test longer.
TIMEOUTS = {
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "15s",
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "15s",
    "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "60s",
}


def link_of(host):
    return f"link{host.rpartition('.')[2]}"


def start_machine(stack, folder, host, *arguments):
    """Run `dask ARGUMENTS` in a network namespace that is plugged into the switch."""
    holder = stack.enter_context(running("unshare", "--net", "sleep", "infinity"))
    network, link = Path(f"/proc/{holder.pid}/ns/net"), link_of(host)
    wait_until(lambda: network.readlink() != Path("/proc/self/ns/net").readlink())
    shell(f"""
        ip link add name {link} type veth peer name eth0 netns {holder.pid}
        ip link set {link} master switch up
        nsenter --net={network} ip addr add {host}/24 dev eth0
        nsenter --net={network} ip link set eth0 up
        nsenter --net={network} ip link set lo up
    """)
    command = ["nsenter", f"--net={network}", sys.executable, "-m", "dask", *arguments, "--host", host]
    environment = os.environ | TIMEOUTS | {"NUMBA_CACHE_DIR": str(folder / host)}
    log = stack.enter_context((folder / f"{host}.log").open("w"))
    stack.enter_context(
        running(
            *command, "--no-dashboard", cwd=folder, env=environment, stderr=log, stdout=subprocess.DEVNULL
        )
    )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A client, and the folder of the machines' caches and logs."""
    folder = tmp_path_factory.mktemp("machines")
    shell(f"ip link add name switch type bridge; ip addr add {CLIENT}/24 dev switch; ip link set switch up")
    with ExitStack() as stack:
        stack.callback(shell, "ip link delete switch")
        start_machine(stack, folder, SCHEDULER, "scheduler")
        client = stack.enter_context(Client(ADDRESS, timeout=120, set_as_default=False))
        for host in (STEADY, FLAKY):
            start_machine(stack, folder, host, "worker", ADDRESS, "--nthreads", "1", "--no-nanny")
        client.wait_for_workers(2, timeout=120)
        yield client, folder


def test_each_worker_compiles_for_itself(cluster):
    _, folder = cluster
    write_study()
    shell(f"fastyard sweep port.toml --out results --scheduler {ADDRESS}")
    assert [any((folder / host).rglob("*.nbc")) for host in (SCHEDULER, STEADY, FLAKY)] == [False, True, True]
    assert_rows_of_one_machine("results")


@pytest.mark.parametrize("until_given_up", [False, True], ids=["briefly", "until Dask gives the worker up"])
def test_a_workers_link_is_cut_and_restored(cluster, until_given_up):
    client, _ = cluster
    share_at_cut = []

    def cut_once(done, total):
        if share_at_cut:
            return
        share_at_cut.append(done / total)
        shell(f"ip link set {link_of(FLAKY)} down")
        wait_until(lambda: len(client.nthreads()) == 1) if until_given_up else time.sleep(3)
        shell(f"ip link set {link_of(FLAKY)} up")

    run_sweep(PORT, write_study(), "results", scheduler=ADDRESS, progress=cut_once)
    assert share_at_cut[0] < 0.5
    assert len(client.nthreads()) == (1 if until_given_up else 2)
    assert_rows_of_one_machine("results")
