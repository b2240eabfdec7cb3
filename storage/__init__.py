"""What is on disk: catalogs, the cache, model files and tables."""
