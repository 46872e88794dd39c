"""A quadratic model in a trust region turns many workers into Newton steps. See `solver.py`."""
