#!/bin/bash
# Runs the cluster tests: run.sh PYTHON [PYTEST ARGUMENTS].
# They get namespaces of their own, so they touch no real network or SLURM, and no process outlives them.
set -u
python=$1
shift

missing=()
[ "$(uname)" = Linux ] || missing+=("Linux")
[ "$(id -u)" = 0 ] || missing+=("root, to make namespaces and to run slurmd")
PATH=$PATH:/usr/sbin:/sbin
for need in unshare:util-linux nsenter:util-linux ip:iproute2 munged:munge slurmctld:slurmctld slurmd:slurmd \
    sbatch:slurm-client; do
    command -v "${need%:*}" >/dev/null || missing+=("${need%:*}, from Debian's package ${need#*:}")
done
"$python" -c "import dask_jobqueue, pytest" 2>/dev/null || missing+=("fastyard's extra dev, in $python")

isolated=(unshare --net --uts --pid --fork --kill-child --mount-proc)
if [ ${#missing[@]} = 0 ] && ! "${isolated[@]}" ip link add name near type veth peer name far; then
    missing+=("the right to make namespaces and virtual links, which a container has with --privileged")
fi
if [ ${#missing[@]} != 0 ]; then
    echo "The cluster tests cannot run here. They need:" >&2
    printf -- '- %s\n' "${missing[@]}" >&2
    exit 1
fi

# Dask warns of a network with no way out, so warnings are not errors here.
# The shell stays, as the namespace's first process, to reap orphans. When it ends, Linux kills the rest.
FASTYARD_CLUSTER_TESTS=1 exec "${isolated[@]}" bash -c '
    hostname localhost && ip link set lo up && ip addr add 127.0.0.2/8 dev lo && "$@"
    exit $?' - "$python" -m pytest tests/cluster -W default "$@"
