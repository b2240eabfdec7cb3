"""Sampled catalogs."""
