"""Turn a refusal for size into an offer of a sample, for the commands that can draw one."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from loopforest.engine.errors import TooLarge
from loopforest.engine.models.model import Model
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.engine.options import Call, Option
from loopforest.queries.filters import Filter
from loopforest.queries.question import SolverOptions

_SUGGESTED_SIZE = 10_000


@contextmanager
def offering_sample(
    model: Model, filter: Filter, *, takes_filter: bool, obstacles: Sequence[Option] = ()
) -> Iterator[None]:
    """End a refusal for size with the options that draw a sample.

    `takes_filter` says whether that sample could have any filter but roots. `obstacles` are options that it refuses.
    """
    try:
        yield
    except TooLarge as error:
        raise type(error)(error.refusal, _offer(model, filter, takes_filter, obstacles)) from None


def _offer(model: Model, filter: Filter, takes_filter: bool, obstacles: Sequence[Option]) -> str:
    options = str(Option("sample", _SUGGESTED_SIZE))
    if len(model.traits) > MAX_TRAITS and filter.roots is None:
        options += f" and {Option('roots', placeholder='TRAIT')}"
    if not takes_filter and chooses_more_than_roots(filter):
        options += f", and keep no filter but {Option('roots')}"
    if obstacles:
        options += f", and leave out {' and '.join(map(str, obstacles))}"
    offer = f"To draw a random sample by weight instead, add {options}."
    if len(model.traits) > MAX_TRAITS:
        cut = Call("read_landscape", (Option("between", placeholder=("A", "B")),))
        offer = f"{cut} cuts out the piece between two genotypes. {offer}"
    return offer


def obstacles_to_sample(model: Model, options: SolverOptions) -> list[Option]:
    """List the options of a query that a sample of this model does not take."""
    if options.mean_fitness is not None and len(model.traits) > MAX_TRAITS:
        return [Option("mean_fitness")]
    return []


def chooses_more_than_roots(filter: Filter) -> bool:
    # `slow_below` only tags edges.
    return bool(filter.to_dict().keys() - {"roots", "slow_below"})
