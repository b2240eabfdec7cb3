"""A model and the rate expressions in it. Start at `model`."""
