"""Turn a vector of growth rates and a matrix of mutation rates into traits and edges."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.edges import ListedEdges, check_model_size
from loopforest.engine.models.graph import BasicGraph, Index
from loopforest.engine.models.rates import FloatTexts, Rates

# Room for a diagonal that was summed in single precision or printed to six digits.
DIAGONAL_SLACK = 1e-5


def numeric(values: ArrayLike, place: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise TypeError
        return array if array.dtype.kind in "iuf" else array.astype(np.float64)
    except (TypeError, ValueError):
        raise ModelError(f"{place} must be an array of real numbers.") from None


def from_rows(matrix: ArrayLike, n: int, source: str, place: str) -> Any:
    """A square matrix, turned so that its rows are the sources."""
    array: Any = matrix if _is_sparse(matrix) and place == "rates" else numeric(matrix, place)
    if source not in ("rows", "columns"):
        raise ModelError(f"source is {source!r}; say whether mutations start from the 'rows' or the 'columns'.")
    if array.shape != (n, n):
        raise ModelError(f"{place} has the shape {array.shape}; for {n} traits it must be {(n, n)}.")
    return array if source == "rows" else array.T


def aligned(traits: Sequence[str] | None, **given: Any) -> tuple[Sequence[str] | None, list[Any]]:
    """Put pandas objects in one order by their labels, which also name the traits unless `traits` does."""

    def labels(axis: Any) -> list[str] | None:
        return None if list(axis) == [*range(len(axis))] else list(map(str, axis))

    axes = {name: list(map(labels, getattr(values, "axes", ()))) for name, values in given.items()}
    labelled = [own for each in axes.values() for own in each if own is not None]
    if not labelled:
        return traits, list(given.values())
    order = list(map(str, traits)) if traits is not None and set(map(str, traits)) == set(labelled[0]) else labelled[0]
    arrays = []
    for name, values in given.items():
        arrays.append(numeric(values, name))
        # A matrix labelled on one side only has the same order on the other.
        sides = [own or next(filter(None, axes[name]), None) for own in axes[name]]
        for axis, own in enumerate(sides):
            if own is not None and (sorted(own) != sorted(order) or len(own) != arrays[-1].shape[axis]):
                raise ModelError(
                    f"{name} is labelled {join_names(own)}, but the traits are {join_names(order)}; match them."
                )
            if own is not None:
                arrays[-1] = arrays[-1].take([own.index(label) for label in order], axis)
    return order if traits is None else traits, arrays


def trait_names(traits: Sequence[str] | None, n: int) -> list[str]:
    if traits is not None and len(traits) != n:
        raise ModelError(f"traits holds {len(traits)} names for {n} traits; give one name a trait.")
    return [str(name) for name in (range(1, n + 1) if traits is None else traits)]


def edges_of_arrays(
    growth: Any, rates: Any, source: str, traits: Sequence[str] | None
) -> tuple[list[str], Sequence[str], ListedEdges]:
    if _is_sparse(growth):
        if growth.ndim != 2 or growth.count_nonzero() != np.count_nonzero(growth.diagonal()):
            raise ModelError("growth is a sparse matrix that is not diagonal; give one rate a trait.")
        growth = growth.diagonal()
    if _is_sparse(rates):
        traits, (growth,) = aligned(traits, growth=growth)
    else:
        traits, (growth, rates) = aligned(traits, growth=growth, rates=rates)
    values = numeric(growth, "growth")
    if values.ndim == 2 and np.array_equal(values, np.diag(np.diag(values))):
        values = np.diag(values)
    if values.ndim != 1:
        raise ModelError(f"growth has the shape {values.shape}; give one rate a trait, or a diagonal matrix.")
    check_model_size(len(values), rates.nnz - len(values) if _is_sparse(rates) else 0)
    names = trait_names(traits, len(values))
    sources, targets, entries = _entries(from_rows(rates, len(names), source, "rates"))
    own = sources == targets
    diagonal = np.zeros(len(names), dtype=entries.dtype)
    diagonal[sources[own]] = entries[own]
    sources, targets, entries = sources[~own], targets[~own], entries[~own]
    outflow = np.bincount(sources, entries, len(names))
    # A bad rate beside the diagonal gets its own message from the model.
    odd = (diagonal != 0) & ~(np.abs(diagonal + outflow) <= DIAGONAL_SLACK * outflow) & (entries >= 0).all()
    for number in np.flatnonzero(odd)[:1].tolist():
        raise ModelError(
            f"rates[{number}, {number}] is {diagonal[number]}, but the outflow of {names[number]!r} is "
            f"{outflow[number]}; the diagonal must be zero or minus the outflow. Check source={source!r}."
        )
    distinct = np.unique(entries)
    typed = Rates(FloatTexts(distinct), np.searchsorted(distinct, entries).astype(np.int32))
    return names, FloatTexts(values.copy()), ListedEdges(BasicGraph(len(names), sources, targets), typed)


def _is_sparse(matrix: object) -> bool:
    return hasattr(matrix, "tocsr")


def _entries(matrix: Any) -> tuple[Index, Index, NDArray[Any]]:
    """The rows, columns and values of those that are not zero, row by row."""
    if not _is_sparse(matrix):
        rows, columns = np.nonzero(matrix)
        return rows.astype(np.int32), columns.astype(np.int32), matrix[rows, columns]
    own = matrix.tocsr(copy=True)
    own.sum_duplicates()
    own.eliminate_zeros()
    rows = np.repeat(np.arange(own.shape[0], dtype=np.int32), np.diff(own.indptr))
    return rows, own.indices.astype(np.int32), numeric(own.data, "rates")


def edges_of_births(
    birth: ArrayLike, death: ArrayLike, offspring: ArrayLike, source: str, traits: Sequence[str] | None
) -> tuple[list[str], list[Any], list[tuple[str, str, Any]]]:
    """Rates are written as expressions, so that they stay exact."""
    traits, (birth, death, offspring) = aligned(traits, birth=birth, death=death, offspring=offspring)
    births, deaths = numeric(birth, "birth"), numeric(death, "death")
    if births.ndim != 1 or births.shape != deaths.shape:
        raise ModelError(f"birth and death have the shapes {births.shape} and {deaths.shape}; give one rate a trait.")
    names = trait_names(traits, len(births))
    chances = from_rows(offspring, len(names), source, "offspring")
    for place, values in (("birth", births), ("death", deaths), ("offspring", chances)):
        if len(bad := np.argwhere(~(np.isfinite(values) & (values >= 0)))):
            raise ModelError(
                f"{place} of {names[bad[0][0]]!r} holds {values[tuple(bad[0])]}; it must be finite and not negative."
            )
    for name, total in zip(names, chances.sum(axis=1), strict=True):
        if abs(total - 1) > DIAGONAL_SLACK:
            raise ModelError(
                f"the offspring probabilities of {name!r} add up to {total:.6g}, not 1. Check source={source!r}."
            )
    edges = [(names[s], names[t], f"{chances[s, t]!s} * {births[s]!s}") for s, t in np.argwhere(chances) if s != t]
    return names, [f"{born!s} - {died!s}" for born, died in zip(births, deaths, strict=True)], edges
