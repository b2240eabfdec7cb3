"""A catalog's relations for SQLAlchemy's `select`. Pass the statement to `loopforest.sql`.

A tag's column is `sqlalchemy.column("n_slow")`. Only a sampled catalog has `samples`.
"""

from loopforest.storage.catalogs.schema import edges, forest_edges, forests, pathways, samples, traits, weighted_forests

__all__ = ["edges", "forest_edges", "forests", "pathways", "samples", "traits", "weighted_forests"]
