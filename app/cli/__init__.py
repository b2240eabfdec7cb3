"""The command line: thin wrappers that import the library only when a command runs."""
