"""Exact shares of the paths from the anchor to a root.

`steps` finds the paths and refuses too many, `minors` weighs a step, and `shares` puts the two together. None of them
needs a forest.
"""
