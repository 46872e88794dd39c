"""This package wraps the objective, the constraints and the loss that the user passes."""
