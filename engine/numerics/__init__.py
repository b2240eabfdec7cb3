"""Eigenvalues and eigenvectors with error bounds. Start at `balls` for the numbers, then `spectrum`."""
