"""Turn a refusal for size into an offer of a sample, for the commands that can draw one."""

from collections.abc import Iterator
from contextlib import contextmanager

from loopforest.engine.errors import TooLarge
from loopforest.engine.models.model import Model
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.engine.options import Option
from loopforest.queries.filters import Filter

_SUGGESTED_SIZE = 10_000


@contextmanager
def offering_sample(model: Model, filter: Filter, *, takes_filter: bool, as_shards: bool = False) -> Iterator[None]:
    """End a refusal for size with the options that draw a sample.

    `takes_filter` says whether that sample could have any filter but roots, and `as_shards` that Parquet was asked for.
    """
    try:
        yield
    except TooLarge as error:
        raise type(error)(error.refusal, _offer(model, filter, takes_filter, as_shards)) from None


def _offer(model: Model, filter: Filter, takes_filter: bool, as_shards: bool) -> str:
    options = str(Option("sample", _SUGGESTED_SIZE))
    if len(model.traits) > MAX_TRAITS and filter.roots is None:
        options += f" and {Option('roots', placeholder='TRAIT')}"
    if not takes_filter and chooses_more_than_roots(filter):
        options += f", and keep no filter but {Option('roots')}"
    if as_shards:
        options += f", and leave out {Option('format')} and {Option('shards')}"
    return f"To draw a random sample by weight instead, add {options}."


def chooses_more_than_roots(filter: Filter) -> bool:
    # `slow_below` only tags edges.
    return bool(filter.to_dict().keys() - {"roots", "slow_below"})
