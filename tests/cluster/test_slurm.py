"""The recipes of docs/cluster.md, word for word, on a real SLURM of one node."""

import json
import os
import re
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest

from fastyard import sweep_status
from tests.cluster.support import assert_rows_of_one_machine, recipe, running, shell, wait_until, write_study
from tests.sweep.victim import shard_count

# The node claims more cores and memory than it has, so that the recipes' jobs fit as they are.
SETTINGS = """
ClusterName=fastyard
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=2
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=256 RealMemory=1000000
PartitionName=all Nodes=localhost Default=YES MaxTime=INFINITE State=UP
"""
LIVE = {"PENDING", "RUNNING", "COMPLETING", "STOPPED"}


@pytest.fixture(scope="module", autouse=True)
def slurm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slurm")
    (folder / "slurm.conf").write_text(SETTINGS.format(folder=folder))
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    munge = [f"--{flag}={folder}/munge.{suffix}" for flag, suffix in files.items()]
    with ExitStack() as stack:
        stack.enter_context(pytest.MonkeyPatch.context()).setenv("SLURM_CONF", str(folder / "slurm.conf"))
        log = stack.enter_context((folder / "daemons.log").open("w"))

        def start(*command):
            return stack.enter_context(running(*command, cwd=folder, stdout=log, stderr=log))

        daemons = [start("munged", "--foreground", "--force", *munge)]
        wait_until((folder / "munge.socket").exists)
        daemons += [start("slurmctld", "-D"), start("slurmd", "-D")]

        def is_ready():
            assert [daemon.poll() for daemon in daemons] == [None] * 3, Path(log.name).read_text()
            return subprocess.run(["sinfo", "-ho", "%t"], capture_output=True).stdout.strip() == b"idle"

        wait_until(is_ready)
        yield


def jobs(after=0):
    """The state of each job numbered above `after`, such as {"7_3": "RUNNING"}."""
    lines = shell("squeue --noheader --array --states=all --format='%F %i %T'").splitlines()
    return {name: state for number, name, state in map(str.split, lines) if int(number) > after}


def latest_job():
    return max(map(int, shell("squeue --noheader --states=all --format=%F").split()), default=0)


def final_states(after):
    wait_until(lambda: not LIVE & set(jobs(after).values()))
    return jobs(after)


def pause_jobs(except_for):
    """Pause the Dask processes of SLURM's other jobs, and return those jobs."""
    paused = set()
    for process in psutil.process_iter(["environ", "cmdline"]):
        job = (process.info["environ"] or {}).get("SLURM_JOB_ID")
        if job and job not in except_for and "python" in " ".join(process.info["cmdline"] or ()):
            with suppress(psutil.NoSuchProcess):
                process.suspend()
                paused.add(job)
    return paused


def test_a_job_array_with_a_part_cancelled_and_submitted_again():
    write_study()
    Path("sweep.sbatch").write_text(recipe("#SBATCH --array"))
    array = int(shell("sbatch --parsable sweep.sbatch"))
    wait_until(lambda: jobs().get(f"{array}_3") == "RUNNING")
    shell(f"scancel {array}_3")
    states = final_states(array - 1)
    assert states.pop(f"{array}_3") == "CANCELLED"
    assert set(states.values()) == {"COMPLETED"}
    assert json.loads(shell("fastyard status results --json"))["missing_parts"] == [3]
    assert "sbatch --array=3 " in shell("fastyard status results")

    shell(recipe("sbatch --array=3"))
    assert list(final_states(array).values()) == ["COMPLETED"]
    assert_rows_of_one_machine("results")


def test_the_script_of_a_dry_run():
    write_study()
    before = latest_job()
    shell(recipe("--sbatch"))
    assert set(final_states(before).values()) == {"COMPLETED"}
    assert_rows_of_one_machine("results")


def test_dask_jobqueue_outlives_its_jobs():
    # Long enough that most shards are still to do when the first one appears.
    write_study(trains=1_500_000)
    Path("recipe.py").write_text(recipe("SLURMCluster"))
    before, expiring = latest_job(), set()

    def expire_running_jobs():
        """Jobs are paused until SLURM ends them, so that a small sweep is enough to outlast them."""
        assert client.poll() is None, Path("client.log").read_text()
        for job in pause_jobs(except_for=expiring):
            shell(f"scontrol update JobId={job} EndTime=now+2")
            expiring.add(job)
        states = jobs(before)
        return all(states[job] == "TIMEOUT" for job in expiring)

    with Path("client.log").open("w") as log, running("python", "recipe.py", stderr=log) as client:
        wait_until(lambda: shard_count(Path("results")) or client.poll() is not None)
        wait_until(expire_running_jobs)
        assert expiring and not sweep_status("results").complete
        assert client.wait(600) == 0, Path("client.log").read_text()
    assert final_states(before).keys() > expiring
    assert re.search("FastyardWarning: .* no workers", Path("client.log").read_text())
    assert_rows_of_one_machine("results")
