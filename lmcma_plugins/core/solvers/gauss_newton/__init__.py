"""Gauss-Newton fits residuals, on a Jacobian that every result corrects. See `solver.py`."""
