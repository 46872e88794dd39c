"""Each entry is one solver. It imports only `problem`, whose `solver.py` has the protocol."""
