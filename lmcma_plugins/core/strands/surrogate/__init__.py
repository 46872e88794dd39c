"""A Gaussian process over all parameters, which picks the trials of a small study."""
