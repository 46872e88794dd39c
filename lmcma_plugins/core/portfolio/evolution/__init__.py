"""This package adapts an (m+1) rule to a problem's start, categories, constraints and noise."""
