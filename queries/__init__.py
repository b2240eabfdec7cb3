"""Questions asked of a model. Start at `question`, which checks the options and the filter for every command."""
