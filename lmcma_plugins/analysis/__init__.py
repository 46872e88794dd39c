"""These modules spend evaluations on the errors of a fit, once its answer is known."""
