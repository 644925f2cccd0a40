"""Runs any model over many points, and stores the rows."""

from fastyard.sweep.grid import Grid, grid_of
from fastyard.sweep.in_memory import run_points
from fastyard.sweep.keys import column_name
from fastyard.sweep.model import Model, Points, Work
from fastyard.sweep.summary import summarise
from fastyard.sweep.uncertainty import draw_uncertain

__all__ = [
    "Grid",
    "Model",
    "Points",
    "Work",
    "column_name",
    "draw_uncertain",
    "grid_of",
    "run_points",
    "summarise",
]
