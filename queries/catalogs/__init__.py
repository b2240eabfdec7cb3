"""The commands on forests and catalogs, a module each. Start at `build`."""
