"""Grow the core, move δ and raise the precision, until the bound meets the tolerance or nothing more can be done."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from flint import arb

from loopforest.engine.errors import ModelError
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.engine.numbers.precision import NeedsPrecision, working_precision
from loopforest.engine.numerics.spectrum import tied_classes
from loopforest.engine.sparse.column import Column
from loopforest.engine.sparse.core import Core, Enclosure
from loopforest.engine.sparse.guess import TINY, Guess, guess
from loopforest.engine.sparse.linear import Equations, NotDominant, is_narrow
from loopforest.engine.sparse.residuals import Arithmetic, Double, ladder
from loopforest.engine.sparse.system import Stuck, System

_SPARE_BITS = 192
_MOST_CORE, _MOST_CORE_ENTRIES = 128, 2**25
_MOST_NEWTON_STEPS = 80
_TIE_BITS = 256
# From the residual, through δ and both vectors, to a response; and some room.
_GROWTH_OF_ERRORS = 40


@dataclass(frozen=True)
class Steady:
    found: Enclosure
    anchor: int
    direct: bool


class _Search:
    def __init__(self, system: System, tolerance: float, start: Doubles | None) -> None:
        self.tolerance = tolerance
        self.system, self.direct = system, is_narrow(system.right.flows)
        self.traits: list[int] = []
        self.raised, self.margin = 1e-9, np.inf
        self.modest: Arithmetic = Double(system)
        first = guess(system, self.free, self.direct, start)
        self.excess = arb(max(first.excess, TINY))
        if first.excess <= TINY:
            self._check_lone_ties()
        self._extend(first.traits, first)

    @property
    def free(self) -> Mask:
        found = np.ones(self.system.n, dtype=np.bool_)
        found[self.traits] = False
        return found

    def _extend(self, traits: list[int], first: Guess | None = None) -> None:
        system = self.system
        self.traits += traits
        if len(self.traits) > min(_MOST_CORE, _MOST_CORE_ENTRIES // system.n):
            raise Stuck("too many peaks nearly tie")
        blocked, starts = ~self.free, (first.right, first.left) if first else (None, None)
        self.rights = [Column(system, system.right, blocked, trait, self.direct, starts[0]) for trait in self.traits]
        self.lefts = self.rights
        if not system.symmetric:
            self.lefts = [Column(system, system.left, blocked, trait, self.direct, starts[1]) for trait in self.traits]

    def _recover(self) -> None:
        """Either δ is too low, or another peak rivals the core's. Provide for both."""
        system, free = self.system, self.free
        if not self.direct and len(self.traits) > 1 and is_narrow(system.right.flows, generous=True):
            self.direct = True
        if not free.any():
            raise Stuck("its eigenvalues are too close")
        rival = guess(system, free, self.direct)
        self.excess = arb(max(float(self.excess), rival.excess, TINY) * (1 + self.raised))
        self.raised = min(30 * self.raised, 1)
        self._extend(rival.traits)

    def _settled(self, arithmetic: Arithmetic, loosely: float) -> Core:
        for column in self.rights:
            column.settle(self.excess, arithmetic, loosely)
        for column in self.lefts if self.lefts is not self.rights else ():
            # They only weigh residuals, and need never be finer than the result.
            column.settle(self.excess, arithmetic if arithmetic.bits <= 128 else self.modest, loosely)
        return Core(self.system, self.traits, self.excess, self.rights, self.lefts)

    def _needed(self, arithmetic: Arithmetic) -> float:
        """The residual that the tolerance allows. It is 0 where corrections are cheap, or where that is not known."""
        if len(self.traits) > 1 or arithmetic.bits > 120 or self.direct:
            return 0.0
        columns = (self.rights[0], self.lefts[0])
        if self.rights[0].amplification is None:
            self._certify()
        most = max(float(np.max(column.amplification)) for column in columns if column.amplification is not None)
        return self.tolerance / (_GROWTH_OF_ERRORS * max(most, 1)) if any(column.slow for column in columns) else 0.0

    def converge(self, arithmetic: Arithmetic) -> Core | None:
        """Newton's method on δ, with columns solved no better than δ is known. None if a finer arithmetic is needed."""
        system, failures = self.system, 0
        rough, needed = not self.direct and arithmetic.bits <= 120, 0.0
        safe, last = None, np.inf
        for _ in range(_MOST_NEWTON_STEPS):
            try:
                core = self._settled(arithmetic, 1e-7 if rough else needed)
                change, better = core.newton()
                if better is not None:
                    self._extend([better])
                    needed = 0.0
                    continue
                size = 0.0 if change.is_zero() else float(abs(change) / self.excess) if self.excess > 0 else np.inf
                stalled = size > last / 2 and size < 1e6 * arithmetic.unit
                if not rough and (size <= max(2 * arithmetic.unit, needed / 4) or stalled):
                    self._certify()
                    return core
                safe, last = self.excess, np.inf if rough else size
                if rough and (size < 1e-5 or not self.excess + change > 0):
                    rough, needed = False, self._needed(arithmetic) if size < 1e-5 else 0.0
                self.excess = max((self.excess + change).mid(), arb(0))
                if type(arithmetic) is Double and 0 < needed < 4 * arithmetic.unit:
                    return None
            except (NotDominant, NeedsPrecision):
                failures, needed = failures + 1, 0.0
                if safe is not None and safe > self.excess * (1 + 1e-12) and failures % 4:
                    # From above, a step may overshoot to where the other traits outgrow the core.
                    self.excess = ((safe + self.excess) / 2).mid()
                    self._extend([])
                else:
                    self.excess, safe = self.excess if safe is None else max(safe, self.excess), None
                    self._recover()
                if type(arithmetic) is not Double:
                    self.converge(Double(system))
        raise Stuck("mean fitness does not settle")

    def _certify(self) -> None:
        columns = self.rights if self.lefts is self.rights else [*self.rights, *self.lefts]
        rest = self.free
        for column in columns:
            column.certify()
            rest &= ~column.reached
        self.margin = _margin(self.system, rest, float(self.excess), self.direct) if rest.any() else np.inf

    def _check_lone_ties(self) -> None:
        tops = np.flatnonzero(self.system.gaps + self.system.gap_errors == 0)
        if len(tops) > 1 and (np.bincount(self.system.classes)[self.system.classes[tops]] == 1).all():
            raise self.tie(tops.tolist())

    def tie(self, traits: list[int]) -> ModelError:
        system, names = self.system, self.system.model.traits
        members = (np.flatnonzero(system.classes == own) for own in dict.fromkeys(system.classes[traits].tolist()))
        return tied_classes(
            [[names[trait] for trait in own] for own, _ in zip(members, range(50), strict=False)],
            float(system.top) + float(self.excess),
        )


def _margin(system: System, rest: Mask, excess: float, direct: bool) -> float:
    """How much lower δ could be before the traits that the core never meets would keep up with it."""
    chosen = np.flatnonzero(rest)
    flows, diagonal = system.right.flows[chosen][:, chosen], excess + system.gaps[chosen]
    equations, ones = Equations(flows, diagonal, rest[chosen], system.work, direct), np.ones(len(chosen))
    found = ones
    for attempt in range(3):
        if attempt:
            found = found * (1 + equations.solve(found, equations.step(found) / found - 1 + 1 / found, 0.01, 30)[0])
        if not (found > 0).all():
            break
        slack = 2 * Double(system).slack(system.right, excess + system.gaps)[chosen]
        if (margin := float((diagonal * (1 - slack) - flows @ found / found * (1 + slack)).min())) > 0:
            return margin
    raise NotDominant


def steady(
    system: System, error: Callable[[Enclosure], float], tolerance: float, start: Doubles | None = None
) -> Steady:
    """The first enclosure whose `error` meets the tolerance, or else the best. Raises `Stuck` if there is none."""
    best: Steady | None = None
    try:
        with np.errstate(all="ignore"):
            search = _Search(system, tolerance, start)
            for arithmetic in ladder(system):
                if arithmetic.bits <= 128:
                    search.modest = arithmetic
                with working_precision(arithmetic.bits + _SPARE_BITS):
                    if (core := search.converge(arithmetic)) is None:
                        continue
                    found = core.enclosure()
                    if found is not None and not found.excess.rad() < search.margin:
                        found = None
                    if found is not None:
                        own = Steady(found, search.traits[core.anchor], search.direct)
                        if error(found) <= tolerance:
                            return own
                        if best is not None and found.error > best.found.error / 2 and arithmetic.bits > 128:
                            break
                        best = own
                    elif arithmetic.bits >= _TIE_BITS and len(core.roots) > 1:
                        lead, close = core.roots[0][0], (search.excess + abs(core.roots[0][0])) * 1e12 * arithmetic.unit
                        if len(tied := [own[0] for root, own in core.roots if lead - root <= close]) > 1:
                            raise search.tie([search.traits[number] for number in tied])
    except Stuck:
        if best is None:
            raise
    if best is None:
        raise Stuck("its leading eigenvalues are too close")
    return best
