"""The order in which trains should pass through a chain of operations, so that the last is ready soonest.

Ischuka calls the objective total standing time, but gives the formula of the makespan. Its idle time is a
maximum over all 1 ≤ u ≤ v ≤ n; the paper's example tries only u = v, which is safe only where Johnson's rule
holds. The paper's condition on inspection times only chooses the method.
"""

from fastyard.sequencing.core import Sequencing, all_orders, sequence_trains
from fastyard.sequencing.spread import FinishSpread, simulate_finish
from fastyard.sequencing.table import read_durations

__all__ = ["FinishSpread", "Sequencing", "all_orders", "read_durations", "sequence_trains", "simulate_finish"]
