"""Save rows of results. Start at `exports`."""
