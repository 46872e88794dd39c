"""The log of all evaluations: its two forms, tables that people type, and the picture of a run."""
