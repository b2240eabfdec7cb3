"""Turn a vector of growth rates and a matrix of mutation rates into traits and edges."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.edges import ListedEdges, check_model_size
from loopforest.engine.models.graph import BasicGraph, Index
from loopforest.engine.models.rates import FloatTexts, Rates

# Room for a diagonal that was summed in single precision or printed to six digits.
DIAGONAL_SLACK = 1e-5


def _real_array(values: ArrayLike, place: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise TypeError
        return array if array.dtype.kind in "iuf" else array.astype(np.float64)
    except (TypeError, ValueError):
        raise ModelError(f"{place} must be an array of real numbers.") from None


def _with_sources_as_rows(matrix: ArrayLike, n: int, source: str, place: str) -> Any:
    """Check a square matrix, and transpose it if its sources are the columns."""
    array: Any = matrix if _is_sparse(matrix) and place == "rates" else _real_array(matrix, place)
    if source not in ("rows", "columns"):
        raise ModelError(f"source is {source!r}; say whether mutations start from the 'rows' or the 'columns'.")
    if array.shape != (n, n):
        raise ModelError(f"{place} has the shape {array.shape}; for {n} traits it must be {(n, n)}.")
    return array if source == "rows" else array.T


def _align_by_labels(traits: Sequence[str] | None, arrays: Mapping[str, Any]) -> tuple[Sequence[str] | None, list[Any]]:
    """Put pandas objects in one order by their labels, which also name the traits unless `traits` does."""
    labels_by_array = {name: _axis_labels(array) for name, array in arrays.items()}
    labelled_axes = [labels for axes in labels_by_array.values() for labels in axes if labels is not None]
    if not labelled_axes:
        return traits, list(arrays.values())
    order = labelled_axes[0]
    if traits is not None and set(map(str, traits)) == set(order):
        order = list(map(str, traits))
    reordered = [_reorder(array, labels_by_array[name], order, name) for name, array in arrays.items()]
    return (order if traits is None else traits), reordered


def _axis_labels(array: Any) -> list[list[str] | None]:
    """Give the labels along each axis of a pandas object, or None where they are just 0, 1, 2 and so on."""
    return [
        None if list(axis) == list(range(len(axis))) else list(map(str, axis)) for axis in getattr(array, "axes", ())
    ]


def _reorder(values: Any, axes: list[list[str] | None], order: list[str], place: str) -> NDArray[Any]:
    array = _real_array(values, place)
    # A matrix labelled on one side only has the same order on the other.
    fallback = next(filter(None, axes), None)
    if fallback is None:
        return array
    for axis, axis_labels in enumerate(axes):
        labels = axis_labels or fallback
        if sorted(labels) != sorted(order) or len(labels) != array.shape[axis]:
            raise ModelError(
                f"{place} is labelled {join_names(labels)}, but the traits are {join_names(order)}; match them."
            )
        array = array.take([labels.index(label) for label in order], axis)
    return array


def trait_names(traits: Sequence[str] | None, n: int) -> list[str]:
    """Give the names of `n` traits as text. Without names, they are numbered from 1."""
    if traits is not None and len(traits) != n:
        raise ModelError(f"traits holds {len(traits)} names for {n} traits; give one name a trait.")
    return [str(name) for name in (range(1, n + 1) if traits is None else traits)]


def edges_of_arrays(
    growth: Any, rates: Any, source: str, traits: Sequence[str] | None
) -> tuple[list[str], Sequence[str], ListedEdges]:
    """Read the traits' names, their growth rates as texts, and the edges."""
    if _is_sparse(growth):
        growth = _sparse_diagonal(growth)
    if _is_sparse(rates):
        traits, (growth,) = _align_by_labels(traits, {"growth": growth})
    else:
        traits, (growth, rates) = _align_by_labels(traits, {"growth": growth, "rates": rates})
    growth_rates = _growth_vector(growth)
    n = len(growth_rates)
    check_model_size(n, rates.nnz - n if _is_sparse(rates) else 0)
    names = trait_names(traits, n)

    sources, targets, entries = _nonzero_entries(_with_sources_as_rows(rates, n, source, "rates"))
    on_diagonal = sources == targets
    diagonal = np.zeros(n, dtype=entries.dtype)
    diagonal[sources[on_diagonal]] = entries[on_diagonal]
    sources, targets, entries = sources[~on_diagonal], targets[~on_diagonal], entries[~on_diagonal]
    # A bad rate beside the diagonal gets its own message from the model.
    if (entries >= 0).all():
        _check_diagonal(diagonal, np.bincount(sources, entries, n), names, source)

    distinct = np.unique(entries)
    edge_rates = Rates(FloatTexts(distinct), np.searchsorted(distinct, entries).astype(np.int32))
    return names, FloatTexts(growth_rates.copy()), ListedEdges(BasicGraph(n, sources, targets), edge_rates)


def _sparse_diagonal(growth: Any) -> Any:
    if growth.ndim != 2 or growth.count_nonzero() != np.count_nonzero(growth.diagonal()):
        raise ModelError("growth is a sparse matrix that is not diagonal; give one rate a trait.")
    return growth.diagonal()


def _growth_vector(growth: ArrayLike) -> NDArray[Any]:
    values = _real_array(growth, "growth")
    if values.ndim == 2 and np.array_equal(values, np.diag(np.diag(values))):
        values = np.diag(values)
    if values.ndim != 1:
        raise ModelError(f"growth has the shape {values.shape}; give one rate a trait, or a diagonal matrix.")
    return values


def _check_diagonal(diagonal: NDArray[Any], outflow: NDArray[Any], names: Sequence[str], source: str) -> None:
    balances_outflow = np.abs(diagonal + outflow) <= DIAGONAL_SLACK * outflow
    wrong = np.flatnonzero((diagonal != 0) & ~balances_outflow)
    if len(wrong):
        trait = wrong[0]
        raise ModelError(
            f"rates[{trait}, {trait}] is {diagonal[trait]}, but the outflow of {names[trait]!r} is "
            f"{outflow[trait]}; the diagonal must be zero or minus the outflow. Check source={source!r}."
        )


def _is_sparse(matrix: object) -> bool:
    return hasattr(matrix, "tocsr")


def _nonzero_entries(matrix: Any) -> tuple[Index, Index, NDArray[Any]]:
    """List the rows, columns and values of the entries that are not zero, row by row."""
    if not _is_sparse(matrix):
        rows, columns = np.nonzero(matrix)
        return rows.astype(np.int32), columns.astype(np.int32), matrix[rows, columns]
    compressed = matrix.tocsr(copy=True)
    compressed.sum_duplicates()
    compressed.eliminate_zeros()
    rows = np.repeat(np.arange(compressed.shape[0], dtype=np.int32), np.diff(compressed.indptr))
    return rows, compressed.indices.astype(np.int32), _real_array(compressed.data, "rates")


def edges_of_births(
    birth: ArrayLike, death: ArrayLike, offspring: ArrayLike, source: str, traits: Sequence[str] | None
) -> tuple[list[str], list[Any], list[tuple[str, str, Any]]]:
    """Read the traits' names, their growth rates and the edges. Rates become expressions, to stay exact."""
    traits, (birth, death, offspring) = _align_by_labels(
        traits, {"birth": birth, "death": death, "offspring": offspring}
    )
    births, deaths = _real_array(birth, "birth"), _real_array(death, "death")
    if births.ndim != 1 or births.shape != deaths.shape:
        raise ModelError(f"birth and death have the shapes {births.shape} and {deaths.shape}; give one rate a trait.")
    names = trait_names(traits, len(births))
    chances = _with_sources_as_rows(offspring, len(names), source, "offspring")
    for place, values in (("birth", births), ("death", deaths), ("offspring", chances)):
        invalid = np.argwhere(~(np.isfinite(values) & (values >= 0)))
        if len(invalid):
            index = tuple(invalid[0])
            raise ModelError(
                f"{place} of {names[index[0]]!r} holds {values[index]}; it must be finite and not negative."
            )
    for name, total in zip(names, chances.sum(axis=1), strict=True):
        if abs(total - 1) > DIAGONAL_SLACK:
            raise ModelError(
                f"the offspring probabilities of {name!r} add up to {total:.6g}, not 1. Check source={source!r}."
            )
    growth = [f"{birth_rate!s} - {death_rate!s}" for birth_rate, death_rate in zip(births, deaths, strict=True)]
    edges = [
        (names[parent], names[child], f"{chances[parent, child]!s} * {births[parent]!s}")
        for parent, child in np.argwhere(chances)
        if parent != child
    ]
    return names, growth, edges
