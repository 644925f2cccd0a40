"""Makes a fit from simulated points. `port/formulas` evaluates it."""
