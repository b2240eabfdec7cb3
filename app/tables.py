"""The relations of a catalog as SQLAlchemy tables, for queries that are put together in Python.

Make a statement with `sqlalchemy.select`, and pass it to `loopforest.sql` in place of SQL text. The tables are
`traits`, `edges`, `forests`, `forest_edges`, `weighted_forests`, `pathways` and `samples`. Only a sampled catalog
has `samples`.

The columns that count tagged edges depend on the model, so `weighted_forests` does not list them. For the tag `slow`,
write `sqlalchemy.column("n_slow")`.

Examples
--------
Count the forests of the two-drug model by their number of slow edges:

>>> import loopforest as lf
>>> import sqlalchemy as sa
>>> from loopforest.tables import weighted_forests
>>> n_slow = sa.column("n_slow")
>>> query = sa.select(n_slow, sa.func.count().label("forests")).select_from(weighted_forests)
>>> lf.sql(lf.examples()["therapy"], query.group_by(n_slow).order_by(n_slow)).to_pydict()
{'n_slow': [0, 1, 2], 'forests': [24, 44, 16]}
"""

from loopforest.storage.catalogs.schema import edges, forest_edges, forests, pathways, samples, traits, weighted_forests

__all__ = ["edges", "forest_edges", "forests", "pathways", "samples", "traits", "weighted_forests"]
