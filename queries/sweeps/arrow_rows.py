"""A sweep's results as Arrow rows: wide, with a column a value, or long, with a row a value."""

from typing import Any

import numpy as np
import pyarrow as pa

from loopforest.queries.keys import BY_TRAIT, labels
from loopforest.queries.sweeps.plan import SweepPlan
from loopforest.queries.sweeps.point_solver import Evaluated
from loopforest.queries.sweeps.points import CONDITION
from loopforest.storage.sql_text import distinct_names


class SweepTable:
    def __init__(self, plan: SweepPlan, has_conditions: bool, long: bool, metadata: dict[str, str]) -> None:
        self.plan, self.long = plan, long
        self.conditions = pa.array(plan.question.model.condition_names, pa.string()) if has_conditions else None
        self.keys = [(quantity, *key) for quantity in plan.quantities for key in self._keys(quantity)]
        if long:
            results = {"quantity": pa.string(), "name": pa.string(), "value": pa.float64()}
        else:
            columns = (f"{quantity}_{label}" if label else quantity for quantity, _, label in self.keys)
            results = dict.fromkeys(distinct_names(columns), pa.float64())
            results |= {"commonest": pa.string()} if "commonest" in plan.quantities else {}
        results |= {"relative_error": pa.float64(), "status": pa.string()}
        if plan.reports_truncation:
            results["truncation_error"] = pa.float64()
        first = {"condition": pa.string()} if has_conditions else {}
        # A parameter gives way where its name is that of another column.
        varied = distinct_names([*first, *results, *plan.varied])[len(first) + len(results) :]
        self.schema = pa.schema(first | dict.fromkeys(varied, pa.float64()) | results, metadata=metadata)

    def _keys(self, quantity: str) -> list[tuple[str | None, str]]:
        """For each value, its name in the long form and the end of its column's name in the wide one."""
        model = self.plan.question.model
        shown = [model.traits[trait] for trait in self.plan.shown_traits.tolist()]
        traits = dict(zip(self.plan.shown_traits.tolist(), labels(shown), strict=True))
        if quantity == "response_mutation":
            ends = (own[self.plan.shown_edges].tolist() for own in (model.graph.sources, model.graph.targets))
            pairs = zip(*ends, strict=True)
            return [(f"{model.traits[s]} -> {model.traits[t]}", f"{traits[s]}_{traits[t]}") for s, t in pairs]
        names = {"response_parameter": self.plan.responding, "direction": list(self.plan.controls)}.get(quantity)
        if quantity in BY_TRAIT:
            names = shown
        return [(None, "")] if names is None else list(zip(names, labels(names), strict=True))

    def batch(self, found: Evaluated) -> pa.RecordBatch:
        before = [] if self.conditions is None else [self.conditions.take(found.points[CONDITION])]
        before += [pa.array(found.points[name]) for name in self.plan.varied]
        after = [_doubles(found.relative_error), pa.array(found.status, pa.string())]
        if self.plan.reports_truncation:
            after.append(_doubles(found.truncation_error))
        naming = np.array([quantity == "commonest" for quantity, _, _ in self.keys])
        if not self.long:
            columns = (
                self._named(own) if named else _doubles(own) for own, named in zip(found.values, naming, strict=True)
            )
            return pa.record_batch([*before, *columns, *after], schema=self.schema)
        point, key = np.divmod(np.arange(found.values.size), len(self.keys))
        texts = [pa.array([each[part] for each in self.keys], pa.string()).take(key) for part in (0, 1)]
        before, after = ([column.take(point) for column in columns] for columns in (before, after))
        values = found.values.T.ravel()
        if naming.any():
            import pyarrow.compute as pc

            texts[1] = pc.if_else(naming[key], self._named(np.where(naming[key], values, np.nan)), texts[1])
            values = np.where(naming[key], np.nan, values)
        return pa.record_batch([*before, *texts, _doubles(values), *after], schema=self.schema)

    def _named(self, numbers: Any) -> pa.Array:
        places = pa.array(np.nan_to_num(numbers).astype(np.int64), mask=np.isnan(numbers))
        return pa.array(self.plan.question.model.traits, pa.string()).take(places)


def _doubles(values: Any) -> pa.Array:
    return pa.array(values, mask=np.isnan(values))
