"""Results in symbols. Start at `formula`."""
