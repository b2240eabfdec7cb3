"""A result's values as Arrow tables, by trait or by mutation."""

from loopforest.queries.analyses.result import mutation_rows, trait_table

__all__ = ["mutation_rows", "trait_table"]
