"""Times any release of fastyard on one core. It reads a case from each line, and answers with a line."""

import json
import sys
import tempfile
import time
import warnings

import fastyard
from fastyard.sweep import grid_of, run_points


def time_case(overrides: dict, is_stored: bool) -> dict:
    scenario = fastyard.load_scenario("coal-port", overrides)
    # Each round pays for its own saturated runs.
    getattr(sys.modules.get("fastyard.port.rows.loads"), "_remembered", {}).clear()
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter_ns()
        if is_stored:
            fastyard.run_sweep(fastyard.PORT, scenario, folder, workers=1)
        else:
            runs = run_points(fastyard.PORT, scenario, grid_of(scenario).points(), workers=1)
        elapsed_ns = time.perf_counter_ns() - start
        if is_stored:
            runs = fastyard.open_store(folder).runs.collect()
    # The stays of the scenario's own yard are compared with other engines'.
    own = {key: value for key, value in scenario.yard if key in runs.columns and value}
    stays_h = (runs.filter(**own) if own else runs)["stay_h"]
    return {"train_ns": elapsed_ns / runs["trains"].sum(), "stays_h": stays_h.drop_nulls().to_list()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", fastyard.FastyardWarning)
    for line in sys.stdin:
        print(json.dumps(time_case(**json.loads(line))), flush=True)
