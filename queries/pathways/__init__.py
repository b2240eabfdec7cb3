"""The exact relation `pathways`. Start with `table`. Under a filter, `kept` sums the forests by their paths."""
