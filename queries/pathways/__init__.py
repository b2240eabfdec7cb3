"""The relation `pathways` of a catalog."""
