"""The search for the best constant parameters. Start with `search.py`."""
