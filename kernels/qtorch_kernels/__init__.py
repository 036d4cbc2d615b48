"""Numba kernels behind qtorch. Nothing here is public, and nothing here imports torch."""
