"""The exact relation `pathways`. Start with `table`, which takes it from minors or from the forests in `kept`."""
