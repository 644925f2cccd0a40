"""A SLURM job array for a sweep: how many parts, how long each may take, and the script for `sbatch`."""

import math
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fastyard.config import Document
from fastyard.sweep.forecast import Forecast, forecast_gaps
from fastyard.sweep.model import Model
from fastyard.sweep.reuse import Reuse
from fastyard.sweep.store.inventory import part_of_each_shard
from fastyard.sweep.workers import process_count

_PART_S = 15 * 60
# SLURM's default MaxArraySize allows no higher index.
_MOST_PARTS = 1000
# A node may be slower than the machine that made the forecast, and it has to start and compile first.
_MARGIN = 2
_START_UP_MIN = 10
# The forecast counts only the next round of `run.precision`.
_PRECISION_MARGIN = 4
_LEAST_MEMORY_GB = 2
_WORKERS_PER_GB = 8
_PROCESSES_PER_GB = 4


@dataclass(frozen=True)
class JobArray:
    """`parts` jobs of `forecast.workers` cores each, which may run for `time_limit_min` minutes."""

    forecast: Forecast
    parts: int
    time_limit_min: int
    memory_gb: int

    def script(self, arguments: Sequence[str]) -> str:
        """A script that runs each part of `fastyard sweep ARGUMENTS`, in this folder and with this Python."""
        workers = self.forecast.workers
        hours, minutes = divmod(self.time_limit_min, 60)
        part = f'--part "$SLURM_ARRAY_TASK_ID/{self.parts}"'
        lines = [
            "#!/bin/bash",
            "#SBATCH --job-name=fastyard",
            f"#SBATCH --array=1-{self.parts}",
            f"#SBATCH --cpus-per-task={workers}",
            f"#SBATCH --mem={self.memory_gb}G",
            f"#SBATCH --time={hours:02}:{minutes:02}:00",
            "#SBATCH --requeue",
            f"cd {shlex.quote(str(Path.cwd()))} || exit",
            f"exec {shlex.quote(sys.executable)} -P -m fastyard sweep {part} --workers {workers} \\",
            f"    {shlex.join(arguments)}",
        ]
        return "\n".join(lines) + "\n"


def plan_job_array(
    model: Model[Any], scenario: Document, out: Path, *, workers: int | None, reuse: Reuse = None
) -> JobArray:
    """Parts of about a quarter of an hour each, for what the folder `out` still lacks."""
    forecast, manifest, shard_s = forecast_gaps(model, scenario, out, workers=workers, reuse=reuse)
    # With a precision, all the shards of a strip of points stay in one part.
    pieces = len({shard.points for shard in shard_s}) if manifest.precision else len(shard_s)
    parts = max(1, min(math.ceil(forecast.seconds / _PART_S), pieces, _MOST_PARTS))
    part_of, part_s = part_of_each_shard(manifest, parts), [0.0] * parts
    for shard, seconds in shard_s.items():
        part_s[part_of[shard] - 1] += seconds
    margin = _MARGIN * (_PRECISION_MARGIN if manifest.precision else 1)
    memory_gb = _LEAST_MEMORY_GB + forecast.workers // _WORKERS_PER_GB
    memory_gb += process_count(model, forecast.workers) // _PROCESSES_PER_GB
    return JobArray(forecast, parts, _START_UP_MIN + math.ceil(margin * max(part_s) / 60), memory_gb)
