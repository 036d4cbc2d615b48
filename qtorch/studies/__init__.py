"""Sweeps, their storage, and their analysis. pandas, PyArrow, SciPy and Matplotlib are imported on use."""
