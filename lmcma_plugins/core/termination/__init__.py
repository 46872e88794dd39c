"""This package decides when a search has ended, checks that, and says what its answer is worth.

`termination.py` has the sequence, `criteria.py` and `final_check.py` have its two steps, and
`answer.py` and `assessment.py` choose the point and measure its value.
"""
