"""From a question to the sums over its forests, and to their ratios. Start at `steady_state`."""
