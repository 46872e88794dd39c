"""SPSA is stochastic approximation from mirrored pairs that share a seed. See `solver.py`."""
