"""L-BFGS and sequential quadratic programming work on finite differences. See `solver.py`."""
