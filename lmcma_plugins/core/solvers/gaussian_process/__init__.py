"""A Gaussian process over all parameters picks the trials of a small study. See `solver.py`."""
