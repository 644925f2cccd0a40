"""The command line: parse, call, print.

Commands import what they call inside their bodies, so that `--help` need not wait for Numba or Polars.
"""

from fastyard.cli.app import main

__all__ = ["main"]
