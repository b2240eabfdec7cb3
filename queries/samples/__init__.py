"""Draw a sample of a model, and say how good it is. Start at `drawing`; `notices` states the errors."""
