"""What becomes of all walks from one start, whatever the rule of their steps."""

from collections.abc import Callable
from dataclasses import dataclass

from flint import arb

from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.engine.numbers.wide import Wide


@dataclass(frozen=True)
class WalkOutcome:
    """The ends, visits and paths of all walks. Arrays follow the traits of the model, and zeros in them are exact."""

    ends: Wide
    """The chance of ending at each trait."""
    visits: Wide
    """The expected number of times at each trait, the start included. It has no meaning where `endless` is set."""
    endless: Mask
    """The traits that some walk visits for ever."""
    never: Wide
    """One entry: the chance that the walk never ends."""
    mean_steps: Wide | None
    """One entry, or None if some walks never end."""
    mean_time: Wide | None
    """One entry, or None if some walks never end or the rule has no time."""
    is_end: Mask
    """Where a walk stops, whether or not one gets there."""
    pathways: tuple[tuple[tuple[int, ...], arb], ...]
    """The traits of the likeliest paths, each with its chance among all walks."""
    pathways_proven: bool
    """Whether no path that is left out is likelier than one that is listed."""
    accessible_paths: int | None
    """Uphill from one start: how many paths lead to the targets, or else to any end. None past 2^53."""
    long_run: Wide | None
    """With a population: the stationary distribution of the chain with no ends, if it is unique."""
    relative_error: float
    """A proven bound for all these numbers. For a number beyond doubles, it is that of the logarithm."""
    flows: Callable[[], Doubles]
    """By edge of the model: the expected number of times that the step is taken."""
    notices: tuple[str, ...]
    """What only the engine knows, such as plateaus, or why there are no pathways."""
