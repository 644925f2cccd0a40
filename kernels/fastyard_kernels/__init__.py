"""Numba kernels: arrays in, arrays out. Nothing here imports from `fastyard`."""
