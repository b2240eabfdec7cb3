"""Results as Arrow tables and pandas frames, with columns named as their JSON keys."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from loopforest.engine.display import Displayable
from loopforest.engine.errors import QueryError, unknown_name
from loopforest.engine.models.model import Model

if TYPE_CHECKING:
    import pyarrow as pa

Tables = Mapping[str, Callable[[], Any]]


class Tabular(Displayable):
    def _tables(self) -> Tables:
        """What a row may stand for, the default first, and what makes those columns."""
        raise NotImplementedError

    def to_arrow(self, by: str | None = None) -> "pa.Table":
        """A row for each trait, or with by="mutation" for each mutation. Some results have other rows."""
        import pyarrow as pa

        tables = self._tables()
        if (by := next(iter(tables)) if by is None else by) not in tables:
            raise QueryError(f"by: {unknown_name('kind of row', by, tables)}")
        return pa.table(tables[by]())

    def to_pandas(self, by: str | None = None) -> Any:
        """As `to_arrow`. Traits, parameters, times and conditions are the index."""
        try:
            import pandas  # noqa: F401
        except ImportError:
            raise QueryError("to_pandas needs pandas; run: pip install pandas") from None
        frame = self.to_arrow(by).to_pandas()
        return (
            frame.set_index(frame.columns[0])
            if frame.columns[0] in ("trait", "parameter", "time", "condition")
            else frame
        )


def by_trait(model: Model, **columns: Any) -> dict[str, Any]:
    return {"trait": model.traits, **columns}


def by_mutation(model: Model, **columns: Any) -> dict[str, Any]:
    import pyarrow as pa

    names = pa.array(model.traits, pa.string())
    return {"from": names.take(model.graph.sources), "to": names.take(model.graph.targets), **columns}
