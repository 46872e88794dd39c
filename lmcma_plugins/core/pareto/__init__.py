"""With several objectives, the solvers for one objective work on a series of subproblems."""
