"""Sizing a freight terminal by the formulas of Bagdonienė & Mazūra (2004). (12) is their equation 12."""

from fastyard.terminal.core import TerminalPlan, size_terminal, worked_sheet
from fastyard.terminal.scenario import TerminalScenario, load_terminal

__all__ = ["TerminalPlan", "TerminalScenario", "load_terminal", "size_terminal", "worked_sheet"]
