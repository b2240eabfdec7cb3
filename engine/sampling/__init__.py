"""Draw forests and paths by their weight."""
