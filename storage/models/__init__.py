"""The format of model files. Start at `model_files`."""
