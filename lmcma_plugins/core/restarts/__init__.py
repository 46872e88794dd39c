"""The restart policy: when an epoch of the rule is over, and where each new run begins.

It keeps no state but the stall watch's, so every replica decides alike.
"""
