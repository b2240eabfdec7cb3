"""Read a user's table into cells, whatever it means. Start at `table`."""
