"""This package describes a problem and its evaluations. It is all that a solver may import."""
