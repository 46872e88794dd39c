"""Quasi-Newton descent on finite differences, one independent probe at a time."""
