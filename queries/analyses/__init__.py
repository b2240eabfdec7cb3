"""The commands that answer a question about one model, a module each. Start at `solve`."""
