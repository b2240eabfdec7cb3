"""Model files, and the importers that make a model of a table. Start at `model_files` or `landscapes`."""
