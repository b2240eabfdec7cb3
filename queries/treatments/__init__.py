"""The commands about time and treatments: `simulate`, `cycle` and `optimize`."""
