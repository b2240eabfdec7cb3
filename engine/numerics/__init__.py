"""Eigenvalues and eigenvectors with error bounds. Start at `spectrum`; `batch_spectrum` is for many points."""
