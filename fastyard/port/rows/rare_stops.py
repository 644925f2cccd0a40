"""The one fault of a short run that its rows cannot show: breakdowns or stoppages that it never met."""

import numpy as np

from fastyard.errors import warn
from fastyard.port.rows.cycles import whole_turns
from fastyard.port.rows.variations import Yards
from fastyard.port.rows.workload import Workload
from fastyard.port.scenario import Scenario
from fastyard.sweep.model import Points
from fastyard.sweep.run_length import advised_trains

# Waits grow with the square of a stop's length, so fewer stops than this often miss the few that matter.
_FEWEST_STOPS = 100


def warn_of_rare_stops(scenario: Scenario, points: Points) -> None:
    """Say so if all the replications of some point can expect only a few stops between them."""
    fewest: dict[str, tuple[float, float]] = {}
    for variations in Yards(scenario, points):
        work = Workload(variations)
        trains = whole_turns(variations, work.trains_per_h)
        for table, stops in work.stops_a_train.items():
            expected = np.where(stops > 0, stops * trains * scenario.run.replications, np.inf)
            here = (expected.min(), trains[expected.argmin()])
            fewest[table] = min(here, fewest.get(table, here))
    for table, (count, length) in fewest.items():
        if count < _FEWEST_STOPS:
            warn(
                "rare-stops",
                f"All the replications together can expect as few as {count:.2g} {table}. So the 95% "
                "intervals of tippler_down_share, the waits, the stay and the tracks may not hold, however "
                f"narrow. Raise run.trains to {advised_trains(length, _FEWEST_STOPS / count):,}.",
            )
