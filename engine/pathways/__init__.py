"""Exact shares of the paths from the anchor to a root."""
