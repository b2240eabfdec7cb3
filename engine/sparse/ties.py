"""Find the ties and near ties that leave a large model without an answer, and put them into words.

Whether strongly connected classes tie for the lead is found by solving each rival alone. A class grows no faster than
the largest net growth rate of its traits, which is growth less the mutations that leave the class. It grows no more
slowly than the least, nor than any of its diagonal entries. That leaves few rivals. Where the net rates of a class are
all equal they are its root, and the other rivals are solved as models of their own.
"""

from collections.abc import Callable
from decimal import ROUND_UP, Context, Decimal, localcontext

import numpy as np
from flint import arb

from loopforest.engine.errors import join_names
from loopforest.engine.models.edges import LandscapeEdges, ListedEdges
from loopforest.engine.models.graph import BasicGraph, Index, component_numbers
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import DECIMALS, Rates
from loopforest.engine.numbers.balls import ROUNDING
from loopforest.engine.numbers.precision import ZERO_BITS, working_precision
from loopforest.engine.numerics.ties import TiedClasses, tied_classes_error
from loopforest.engine.options import Call, Option
from loopforest.engine.sparse.system import System

# This encloses the excess of a system, to a share of its size.
ExcessOf = Callable[[System, float], arb]

# Roots are compared to the first share of their excess, and tie if they still agree to the last.
_TOLERANCES = (1e-9, 1e-60)
_MAX_SOLVED_RIVALS = 64
_NAMES_SHOWN = 4
# A model takes numbers of up to 300 characters.
_MODEL_DECIMALS = Context(prec=280, Emin=DECIMALS.Emin, Emax=DECIMALS.Emax)


def tie_error(system: System, traits: Index, rate: float) -> TiedClasses:
    """Make the error which says that the classes of these traits tie for the lead, each growing at `rate`."""
    classes = _members(system, system.classes[traits])
    return tied_classes_error(system.model, [members.tolist() for members in classes], rate)


def rounded_rate(root: arb) -> float:
    return 0.0 if root.contains(0) else float(root)


def find_tie(system: System, excess_of: ExcessOf) -> TiedClasses | None:
    """Make the error for a tie, if there is one. With very many rivals, none is looked for."""
    if not system.classes.any():
        return None
    labels = _rival_labels(system)
    if len(labels) < 2:
        return None
    net_rates = _net_rates(system, np.flatnonzero(np.isin(system.classes, labels)))
    rivals = [_Rival(system, members, net_rates) for members in _members(system, labels)]
    if sum(not rival.has_closed_form for rival in rivals) > _MAX_SOLVED_RIVALS:
        return None
    for tolerance in _TOLERANCES:
        with working_precision(ZERO_BITS):
            roots = [rival.root(excess_of, tolerance) for rival in rivals]
            lead = max(roots, key=arb.mid)
            rivals = [rival for rival, root in zip(rivals, roots, strict=True) if not root < lead]
        if len(rivals) == 1:
            return None
    return tied_classes_error(system.model, [rival.members.tolist() for rival in rivals], rounded_rate(lead))


def explain_obstacle(system: System) -> str:
    """Say which near tie holds up the method, if there is one, and what would give an answer."""
    return f"{_describe_near_tie(system)} {_remedy(system)}".lstrip()


def _describe_near_tie(system: System) -> str:
    """Count the peaks, which are the groups of neighbours that selection favours less than mutation moves them."""
    model = system.model
    growth = model.growth_rates()
    is_high = growth >= growth.max() - system.outflow[growth.argmax()]
    sources, targets = _edges(system)
    joins = is_high[sources] & is_high[targets]
    fittest_first = np.argsort(-growth, kind="stable")[: np.count_nonzero(is_high)]
    groups = component_numbers(system.n, sources[joins], targets[joins])[fittest_first]
    peaks = fittest_first[np.sort(np.unique(groups, return_index=True)[1])]
    if len(peaks) > 1:
        names = join_names((model.traits[trait] for trait in peaks.tolist()), _NAMES_SHOWN)
        return f"The model has {len(peaks):,} peaks of equal or nearly equal fitness, at {names}."
    if not joins.any():
        return ""
    return (
        f"The model has {np.count_nonzero(is_high):,} fittest traits that differ by less than their mutation rates, "
        f"and are joined at rates as low as {system.left.flows.data[joins].min():.3g}."
    )


def _remedy(system: System) -> str:
    """Advise a lead that is sure to be enough.

    Raised by twice the largest outflow, the fittest trait's diagonal entry lies that outflow above every other growth
    rate, and so above the root of all other traits together.
    """
    model = system.model
    fittest = model.traits[model.growth_rates().argmax()]
    lead = Context(prec=1, rounding=ROUND_UP).create_decimal(f"{2 * system.outflow.max():.3g}")
    remedy = f"Set one trait apart: raising the growth rate of {fittest} by {float(lead):g} is enough, and less may do."
    if isinstance(model.edges, LandscapeEdges):
        cut_out = Call("read_landscape", (Option("between", placeholder=("A", "B")),))
        remedy += f" Or take a piece of at most 256 genotypes, as {cut_out} cuts out."
    return remedy


def _members(system: System, labels: Index) -> list[Index]:
    """List the traits of each of these classes, in the order of their first traits."""
    traits = np.flatnonzero(np.isin(system.classes, labels))
    traits = traits[np.argsort(system.classes[traits], kind="stable")]
    starts = np.flatnonzero(np.diff(system.classes[traits])) + 1
    return sorted(np.split(traits, starts), key=lambda members: members[0])


def _edges(system: System) -> tuple[Index, Index]:
    """Give the source and the target of each edge of the left side."""
    return np.repeat(np.arange(system.n), system.left.terms), system.left.flows.indices


def _rival_labels(system: System) -> Index:
    """Find the classes that bounds in doubles do not rule out of the lead."""
    classes = system.classes
    sources, targets = _edges(system)
    stays = classes[sources] == classes[targets]
    outflow_within = np.bincount(sources[stays], system.left.flows.data[stays], system.n)
    net_rates = outflow_within - system.gaps
    errors = system.gap_errors + (system.left.terms + 4) * ROUNDING * (outflow_within + system.gaps)
    least_by_class = np.full(classes.max() + 1, np.inf)
    np.minimum.at(least_by_class, classes, net_rates - errors)
    # The largest diagonal entry is 0 on this scale.
    return np.unique(classes[net_rates + errors >= max(0, least_by_class.max())])


def _net_rates(system: System, traits: Index) -> dict[int, Decimal]:
    """Compute the growth rates of these traits, less the mutations that leave their classes."""
    model = system.model
    net_rates = dict(zip(traits.tolist(), model.growth.decimals(model.settings, traits), strict=True))
    sources, targets = _edges(system)
    exits = np.flatnonzero((system.classes[sources] != system.classes[targets]) & np.isin(sources, traits))
    with localcontext(DECIMALS):
        for source, rate in zip(sources[exits].tolist(), system.decimal_rates(system.left.kinds[exits]), strict=True):
            net_rates[source] -= rate
    return net_rates


class _Rival:
    """A class that may lead."""

    def __init__(self, whole: System, members: Index, net_rates: dict[int, Decimal]) -> None:
        self.members = members
        self._whole = whole
        self._net_rates = [net_rates[member] for member in members.tolist()]
        self.has_closed_form = len(set(self._net_rates)) == 1

    def root(self, excess_of: ExcessOf, tolerance: float) -> arb:
        """Enclose the rate at which the class grows by itself."""
        if self.has_closed_form:
            return _ball(self._net_rates[0])
        system = System(self._model(), self._whole.work)
        return _ball(system.largest_diagonal) + excess_of(system, tolerance)

    def _model(self) -> Model:
        whole, members = self._whole, self.members
        sources, targets = _edges(whole)
        label = whole.classes[members[0]]
        edges = np.flatnonzero((whole.classes[sources] == label) & (whole.classes[targets] == label))
        ends = (np.searchsorted(members, traits[edges]).astype(np.int32) for traits in (sources, targets))
        kinds, codes = np.unique(whole.left.kinds[edges], return_inverse=True)
        rates = Rates(_texts(whole.decimal_rates(kinds)), codes)
        names = [whole.model.traits[member] for member in members.tolist()]
        return Model.of_columns(names, _texts(self._net_rates), ListedEdges(BasicGraph(len(members), *ends), rates))


def _texts(numbers: list[Decimal]) -> list[str]:
    return [str(_MODEL_DECIMALS.plus(number)) for number in numbers]


def _ball(number: Decimal) -> arb:
    """Enclose a decimal, widely enough to cover the rounding of `_texts`."""
    return arb(str(number)) * arb(1, f"1e-{_MODEL_DECIMALS.prec - 10}")
