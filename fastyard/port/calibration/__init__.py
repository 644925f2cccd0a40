"""Fits a scenario to a log of real trains, and tests it against a replay of that log."""

from fastyard.port.calibration.core import calibrate
from fastyard.port.calibration.result import ArrivalSummary, Calibration

__all__ = ["ArrivalSummary", "Calibration", "calibrate"]
