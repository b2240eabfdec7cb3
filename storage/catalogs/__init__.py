"""Write, open and cache catalogs of forests. Start at `record`, then `writer` and `catalog`."""
