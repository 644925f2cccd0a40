"""From a scenario to its rows: the work that it brings, its loads, the kernels' inputs, and the metrics."""
