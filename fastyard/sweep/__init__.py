"""Runs any model over many points, and stores the rows."""
