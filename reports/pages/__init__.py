"""HTML, for the report and for notebooks. Start at `report`."""
