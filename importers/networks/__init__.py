"""Make a model of an edge list or a matrix. Start at `edge_tables` or `matrix_tables`."""
