"""Decisions about a coal port that already stands: which option is best, and what to add in which year."""

from fastyard.planning.comparison import Comparison, compare
from fastyard.planning.growth import GrowthPlan, plan

__all__ = ["Comparison", "GrowthPlan", "compare", "plan"]
