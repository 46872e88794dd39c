"""Several objectives: the strands of one objective, on a series of subproblems."""
