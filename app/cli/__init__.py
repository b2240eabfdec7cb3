"""The command line. Start at `main`. Commands are thin wrappers that import the library only when they run."""
