"""This package writes and reads logs of evaluations, reads users' tables, and plots a run."""
