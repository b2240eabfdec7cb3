"""Read a user's table into cells, whatever it means. Start at `reading`, which returns a `table`."""
