"""Each entry is one solver. It imports only `problem`, whose `solver.py` has the protocol.

All solvers use these terms. A *point* lies in the unbounded search space, and its *place* is its
image in the box. A *job length* is the time of one evaluation, in which as many results arrive as
there are workers. A *replica* is another copy of the search that works on the same study.
"""
