"""These modules turn a measured Jacobian into errors, intervals and bands, on NumPy alone."""
