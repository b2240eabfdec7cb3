"""Plots of results. Start at `plot`, which chooses the plot for each kind of result."""
