"""A sweep's results as Arrow rows: wide, with a column a value, or long, with a row a value."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from loopforest.engine.numbers.balls import Doubles
from loopforest.queries.keys import BY_TRAIT, column_labels
from loopforest.queries.sweeps.plan import SweepPlan
from loopforest.queries.sweeps.points import CONDITION
from loopforest.queries.sweeps.results import BatchResults
from loopforest.storage.sql_text import distinct_names


class _ValueKey(NamedTuple):
    """How one of a point's values is named."""

    quantity: str
    name: str | None = None  # of its trait, mutation or parameter, in the long form
    label: str = ""  # the end of its column's heading, in the wide form

    @property
    def heading(self) -> str:
        return f"{self.quantity}_{self.label}" if self.label else self.quantity


class SweepTable:
    """The columns of a sweep: where each point lies, then its values, then how far to trust them."""

    def __init__(self, plan: SweepPlan, *, has_conditions: bool, long: bool, metadata: dict[str, str]) -> None:
        self._plan = plan
        self._long = long
        self._conditions = pa.array(plan.question.model.condition_names, pa.string()) if has_conditions else None
        self._keys = [key for quantity in plan.quantities for key in _value_keys(plan, quantity)]

        leading = {"condition": pa.string()} if has_conditions else {}
        results = self._result_types()
        # A parameter gives way where its name is that of another column.
        varied = distinct_names([*leading, *results, *plan.varied])[len(leading) + len(results) :]
        self.schema = pa.schema(leading | dict.fromkeys(varied, pa.float64()) | results, metadata=metadata)

    def _result_types(self) -> dict[str, pa.DataType]:
        if self._long:
            types = {"quantity": pa.string(), "name": pa.string(), "value": pa.float64()}
        else:
            types = dict.fromkeys(distinct_names(key.heading for key in self._keys), pa.float64())
            if "commonest" in self._plan.quantities:
                types["commonest"] = pa.string()
        types["relative_error"] = pa.float64()
        types["status"] = pa.string()
        if self._plan.reports_truncation:
            types["truncation_error"] = pa.float64()
        return types

    def record_batch(self, results: BatchResults) -> pa.RecordBatch:
        places = [pa.array(results.points[name]) for name in self._plan.varied]
        if self._conditions is not None:
            places.insert(0, self._conditions.take(results.points[CONDITION]))
        accuracy = [nullable_doubles(results.relative_error), pa.array(results.status, pa.string())]
        if self._plan.reports_truncation:
            accuracy.append(nullable_doubles(results.truncation_error))
        if self._long:
            columns = self._long_columns(places, results.values, accuracy)
        else:
            columns = [*places, *self._wide_columns(results.values), *accuracy]
        return pa.record_batch(columns, schema=self.schema)

    def _wide_columns(self, values: Doubles) -> list[pa.Array]:
        return [
            self._trait_names(row) if key.quantity == "commonest" else nullable_doubles(row)
            for key, row in zip(self._keys, values, strict=True)
        ]

    def _long_columns(self, places: list[pa.Array], values: Doubles, accuracy: list[pa.Array]) -> list[pa.Array]:
        """Give each value a row, and repeat in it the columns that describe its point."""
        point_of_row, key_of_row = np.divmod(np.arange(values.size), len(self._keys))
        quantities = pa.array([key.quantity for key in self._keys], pa.string()).take(key_of_row)
        names = pa.array([key.name for key in self._keys], pa.string()).take(key_of_row)
        numbers = values.T.ravel()
        if "commonest" in self._plan.quantities:
            import pyarrow.compute as pc

            # The commonest trait is a name, and has no value.
            is_commonest = np.array([key.quantity == "commonest" for key in self._keys])[key_of_row]
            names = pc.if_else(is_commonest, self._trait_names(np.where(is_commonest, numbers, np.nan)), names)
            numbers = np.where(is_commonest, np.nan, numbers)
        return [
            *(column.take(point_of_row) for column in places),
            quantities,
            names,
            nullable_doubles(numbers),
            *(column.take(point_of_row) for column in accuracy),
        ]

    def _trait_names(self, trait_numbers: Doubles) -> pa.Array:
        indices = pa.array(np.nan_to_num(trait_numbers).astype(np.int64), mask=np.isnan(trait_numbers))
        return pa.array(self._plan.question.model.traits, pa.string()).take(indices)


def _value_keys(plan: SweepPlan, quantity: str) -> list[_ValueKey]:
    if quantity == "response_mutation":
        return _mutation_keys(plan)
    if quantity in BY_TRAIT:
        names = _shown_trait_names(plan)
    elif quantity == "response_parameter":
        names = plan.responding
    elif quantity == "direction":
        names = list(plan.controls)
    else:
        return [_ValueKey(quantity)]
    return [_ValueKey(quantity, name, label) for name, label in zip(names, column_labels(names), strict=True)]


def _mutation_keys(plan: SweepPlan) -> list[_ValueKey]:
    model = plan.question.model
    label_of = dict(zip(plan.shown_traits.tolist(), column_labels(_shown_trait_names(plan)), strict=True))
    sources = model.graph.sources[plan.shown_edges].tolist()
    targets = model.graph.targets[plan.shown_edges].tolist()
    return [
        _ValueKey(
            "response_mutation",
            name=f"{model.traits[source]} -> {model.traits[target]}",
            label=f"{label_of[source]}_{label_of[target]}",
        )
        for source, target in zip(sources, targets, strict=True)
    ]


def _shown_trait_names(plan: SweepPlan) -> list[str]:
    return [plan.question.model.traits[trait] for trait in plan.shown_traits.tolist()]


def nullable_doubles(values: Doubles) -> pa.Array:
    """Make an Arrow column in which NaN is null."""
    return pa.array(values, mask=np.isnan(values))
