"""The evolution strategies, on NumPy and the standard library alone.

`elitist.py` is the paper's (m+1) rule, `ageing.py` is the rule of the presets "default" and
"ranks", and `generational.py` is the baseline. They search an unbounded space and use only ranks.
"""
