"""A Gaussian process over all parameters chooses a small study's trials. See `solver.py`."""
