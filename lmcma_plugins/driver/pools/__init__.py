"""A pool runs jobs: on this thread, on threads, in processes or in the user's executor."""
