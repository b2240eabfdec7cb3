"""Matplotlib figures. Start at `draw` for graphs and forests, or at `plots` for results."""
