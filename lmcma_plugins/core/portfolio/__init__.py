"""The portfolio shares the workers between the evolution strategy and the solvers.

`policy/` decides which solver may run and from where, `runs.py` starts and ends their runs, and
`scheduler.py` shares out the workers. `state.py` has what the results have shown so far.
"""
