"""These readers turn what earlier releases stored into today's plain records.

Versions 1 to 5 stored every field of every object. The readers take what evaluations have paid for,
and leave the bookkeeping. The names in quotes are those of the old formats, and must not change.
"""
