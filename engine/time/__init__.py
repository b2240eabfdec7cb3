"""Populations in time, under one environment or phases of several. Start at `flow`.

Shifted to have no negative entry, exp(tA) is a series and products in which nothing is subtracted. So every entry
keeps its digits, and counting the roundings bounds its error.
"""
