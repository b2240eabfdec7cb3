"""Make a model of a user's table, or ask what it means. `tables` reads the cells, and the others interpret them."""
