"""The policy makes every decision that depends on noise, seeds, fronts or the ending.

Read `table.py` first.
"""
