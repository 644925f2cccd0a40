"""A vectorised Monte Carlo engine for planning rail freight yards."""
