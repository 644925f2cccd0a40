"""The station's event loop, its Monte Carlo replications and the search for room for more trains."""
