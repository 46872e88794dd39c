"""The driver runs the search on a pool of workers, for `minimize` and its kin.

`api` and `scipy` are the entries. They pass `RunOptions` to `launch`, which opens all that a run
needs and starts the `loop`. Each folder imports only those below it:

- `warm_start` reads known results, and verifies stored ones.
- `records` keeps the run's statistics, its checkpoint, its log and a program's folders.
- `pools` has the places where jobs run.
- `problem` wraps the user's objective, constraints and loss.
"""
