"""The order in which trains should pass through a chain of operations, so that the last is ready soonest."""

from fastyard.sequencing.core import Sequencing, all_orders, sequence_trains
from fastyard.sequencing.spread import FinishSpread, simulate_finish
from fastyard.sequencing.table import read_durations

__all__ = ["FinishSpread", "Sequencing", "all_orders", "read_durations", "sequence_trains", "simulate_finish"]
