"""Runs any model over many points, and stores the rows."""

from fastyard.config.keys import column_name
from fastyard.sweep.forecast import Forecast, forecast_sweep
from fastyard.sweep.grid import Grid, grid_of
from fastyard.sweep.model import Model, Points, Work
from fastyard.sweep.replications import summarise
from fastyard.sweep.run import SweepOutcome, run_points, run_sweep
from fastyard.sweep.sobol_indices import Sensitivity, sensitivity
from fastyard.sweep.store.reader import Store, open_store
from fastyard.sweep.store.status import SweepStatus, sweep_status
from fastyard.sweep.uncertainty import draw_uncertain

__all__ = [
    "Forecast",
    "Grid",
    "Model",
    "Points",
    "Sensitivity",
    "Store",
    "SweepOutcome",
    "SweepStatus",
    "Work",
    "column_name",
    "draw_uncertain",
    "forecast_sweep",
    "grid_of",
    "open_store",
    "run_points",
    "run_sweep",
    "sensitivity",
    "summarise",
    "sweep_status",
]
