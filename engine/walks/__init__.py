"""Walks of a finite population over the traits."""
