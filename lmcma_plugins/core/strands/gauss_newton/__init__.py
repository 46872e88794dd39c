"""The local solver for sums of squares, on a Jacobian that every result corrects."""
