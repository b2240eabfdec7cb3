"""Results as Arrow tables and pandas frames, with columns named as their JSON keys."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from loopforest.engine.display import Displayable
from loopforest.engine.errors import QueryError, unknown_name
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles

if TYPE_CHECKING:
    import pyarrow as pa
    from pyarrow import Table
else:
    # PyArrow is slow to import, and `typing.get_type_hints` needs the name.
    Table = Any

Tables = Mapping[str, Callable[[], Any]]

_INDEX_COLUMNS = ("trait", "parameter", "time", "condition")


class Tabular(Displayable):
    """A result that can be given as one or more tables."""

    def _tables(self) -> Tables:
        """Map each kind of row to a function that makes its columns. The first kind is the default."""
        raise NotImplementedError

    def to_arrow(self, by: str | None = None) -> Table:
        """Give the result as an Arrow table.

        Parameters
        ----------
        by : str, optional
            What a row stands for, such as "trait" or "mutation". Each result's class lists its choices and its default.

        Returns
        -------
        pyarrow.Table
            The rows, with columns named after the result's attributes.

        Raises
        ------
        QueryError
            If the result has no such table. The message lists those that it has.

        Examples
        --------
        >>> import loopforest as lf
        >>> mutations = [("wild", "mutant", 1e-3), ("mutant", "wild", 1e-3)]
        >>> model = lf.Model({"wild": 1.0, "mutant": 0.9}, mutations)
        >>> for row in lf.solve(model).to_arrow(by="mutation").to_pylist():
        ...     print(row["from"], row["to"], round(row["response_mutation"], 4))
        wild mutant -0.9899
        mutant wild 0.0099
        """
        import pyarrow as pa

        tables = self._tables()
        if by is None:
            by = next(iter(tables))
        if by not in tables:
            raise QueryError(f"by: {unknown_name('kind of row', by, tables)}")
        return pa.table(tables[by]())

    def to_pandas(self, by: str | None = None) -> Any:
        """Give the result as a pandas data frame.

        Parameters
        ----------
        by : str, optional
            What a row stands for, such as "trait" or "mutation". Each result's class lists its choices and its default.

        Returns
        -------
        pandas.DataFrame
            The table of `to_arrow`. Where a row is a trait, a parameter, a time or a condition, that is the index.

        Raises
        ------
        QueryError
            If the result has no such table, or pandas is not installed.

        Examples
        --------
        >>> import loopforest as lf
        >>> mutations = [("wild", "mutant", 1e-3), ("mutant", "wild", 1e-3)]
        >>> model = lf.Model({"wild": 1.0, "mutant": 0.9}, mutations)
        >>> frame = lf.solve(model).to_pandas()
        >>> print(f"{frame.loc['mutant', 'distribution']:.4f}")
        0.0099
        """
        try:
            import pandas  # noqa: F401
        except ImportError:
            raise QueryError("to_pandas needs pandas; run: pip install pandas") from None
        frame = self.to_arrow(by).to_pandas()
        if frame.columns[0] in _INDEX_COLUMNS:
            return frame.set_index(frame.columns[0])
        return frame


def by_trait(model: Model, **columns: Any) -> dict[str, Any]:
    """Put the traits' names before columns that follow `model.traits`."""
    return {"trait": model.traits, **columns}


def by_mutation(model: Model, **columns: Any) -> dict[str, Any]:
    """Put the names of sources and targets before columns that follow `model.mutations`."""
    import pyarrow as pa

    names = pa.array(model.traits, pa.string())
    return {"from": names.take(model.graph.sources), "to": names.take(model.graph.targets), **columns}


def finite_or_null(values: Doubles) -> pa.Array:
    """Make a column in which infinities and NaN are missing values."""
    import pyarrow as pa

    return pa.array(values, mask=~np.isfinite(values))
