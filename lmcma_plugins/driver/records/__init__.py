"""A run records its statistics, its checkpoint, its log and the folders of its jobs."""
