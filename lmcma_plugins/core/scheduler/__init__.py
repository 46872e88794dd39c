"""Who gets the next worker. It knows strands by their names and their speeds alone."""
