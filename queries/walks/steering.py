"""The result of `steer`, and the sentence that gives its answer."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from loopforest.engine.errors import count_text, counted
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.serialization import Serializable
from loopforest.queries.tabular import Tables, Tabular

# A sentence names no more conditions than this.
_MAX_NAMED = 12
_MAX_GOALS_NAMED = 4


@dataclass(frozen=True)
class RankedSequence:
    """Conditions in order, and the chance of being at a goal after them.

    A `chance` below the range of doubles is 0, and `log10_chance` then gives its size.
    """

    sequence: tuple[str, ...]
    chance: float
    log10_chance: float

    @property
    def is_impossible(self) -> bool:
        return self.log10_chance == -math.inf

    def chance_text(self, digits: int) -> str:
        """Write the chance with so many digits, even if it is below the range of doubles."""
        if self.chance > 0 or self.is_impossible:
            return f"{self.chance:.{digits}g}"
        exponent = math.floor(self.log10_chance)
        return f"{10 ** (self.log10_chance - exponent):.{min(digits, 6)}g}e{exponent}"


@dataclass(frozen=True, eq=False)
class Steering(Tabular, Serializable):
    """The sequence of conditions that is likeliest to leave a population at a goal, as `steer` gives it.

    With `minimize`, the best sequence is the least likely to. `to_arrow` and `to_pandas` take `by="sequence"` (the
    default) for the ranking, and `by="stage"` for the course.

    Attributes
    ----------
    summary : str
        The answer in words.
    sequence : tuple of str
        The best conditions, in order. The fixed condition `last` is not among them.
    last : str or None
        The fixed condition that follows them, if one was given.
    chance : float
        The chance of being at a goal in the end.
    log10_chance : float
        Its logarithm, which holds also where the chance is too small for a double.
    ranking : tuple
        The best sequences, each with the attributes `sequence`, `chance` and `log10_chance`. Those that tie are given
        the same chance, and follow the order of the model's conditions.
    ties : int
        How many sequences are as good as the best, within `relative_error`. The best itself is counted.
    searched : int
        How many sequences there are.
    course : ndarray
        The chance of being at a goal at the start, after each condition of `sequence`, and after `last`.
    relative_error : float
        A bound on the rounding error of every chance, as a share of its size.
    notices : tuple of str
        What to know before relying on the answer.

    Examples
    --------
    Which antibiotic, given before ampicillin, best keeps a population off ampicillin's highest peak?

    >>> import loopforest as lf
    >>> path = lf.examples()["mira-2015"]
    >>> model = lf.read_landscape(path, value_column="*", mutation_rate=1e-8)
    >>> result = lf.steer(model, "1111", 1, last="AMP", minimize=True, rule="equal")
    >>> for row in result.ranking[:3]:
    ...     print(*row.sequence, round(row.chance, 3))
    CPR 0.247
    CTX 0.28
    CAZ 0.351
    """

    model: Model = field(repr=False)
    goals: tuple[str, ...]
    minimize: bool
    last: str | None
    rule: str
    steps: int | None
    ranking: tuple[RankedSequence, ...]
    ties: int
    searched: int
    course: Doubles
    relative_error: float
    notices: tuple[str, ...]

    _json_keys = (
        "sequence",
        "last",
        "chance",
        "log10_chance",
        "ties",
        "searched",
        "course",
        "summary",
        "relative_error",
        "ranking",
        "notices",
    )

    @property
    def sequence(self) -> tuple[str, ...]:
        """The best conditions, in order."""
        return self.ranking[0].sequence

    @property
    def chance(self) -> float:
        """The chance of being at a goal after the best sequence."""
        return self.ranking[0].chance

    @property
    def log10_chance(self) -> float:
        """The logarithm of `chance`, which holds also where that is too small for a double."""
        return self.ranking[0].log10_chance

    @property
    def summary(self) -> str:
        """The answer in a sentence or two."""
        best = self.ranking[0]
        goal = " or ".join(self.goals) if len(self.goals) <= _MAX_GOALS_NAMED else f"one of {len(self.goals):,} goals"
        length = counted(len(self.sequence), "condition")
        ending = "" if self.last is None else f", followed by {self.last},"
        if self.ties == self.searched and best.is_impossible:
            return f"No sequence of {length}{ending} can end with the population at {goal}: the chance is exactly 0."
        chance = best.chance_text(6)
        if self.ties == self.searched:
            return f"Every sequence of {length}{ending} ends at {goal} with the same chance, which is {chance}."
        extreme = "lowest" if self.minimize else "highest"
        answer = (
            f"Of {count_text(self.searched)} sequences, {self._sequence_text()}{ending} gives the {extreme} chance "
            f"of ending at {goal}. That chance is {chance}."
        )
        if self.ties == 1:
            return answer
        if self.ties == 2:
            return f"{answer} One other sequence ties with it."
        return f"{answer} It ties with {count_text(self.ties - 1)} others."

    def _sequence_text(self) -> str:
        named = " then ".join(self.sequence[:_MAX_NAMED])
        if len(self.sequence) > _MAX_NAMED:
            return f"{named} and {len(self.sequence) - _MAX_NAMED:,} more"
        return named

    def _tables(self) -> Tables:
        return {"sequence": self._ranking_columns, "stage": self._course_columns}

    def _ranking_columns(self) -> Mapping[str, object]:
        conditions_by_place = zip(*(row.sequence for row in self.ranking), strict=True)
        return {
            **{f"condition_{place}": list(names) for place, names in enumerate(conditions_by_place, start=1)},
            "chance": [row.chance for row in self.ranking],
            "log10_chance": [None if row.is_impossible else row.log10_chance for row in self.ranking],
        }

    def _course_columns(self) -> Mapping[str, object]:
        conditions = [None, *self.sequence]
        if self.last is not None:
            conditions.append(self.last)
        return {"stage": range(len(conditions)), "condition": conditions, "chance": self.course}
