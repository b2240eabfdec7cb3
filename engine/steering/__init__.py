"""The best sequence of conditions for uphill walks. Start at `search`."""
