"""Models, graphs, the forest generator, counts and linear algebra. No files and no SQL."""
