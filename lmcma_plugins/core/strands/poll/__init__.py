"""A last look around the incumbent, before a search says that it has converged."""
