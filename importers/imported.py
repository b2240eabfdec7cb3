"""What an importer made, and what it understood on the way."""

from collections import Counter
from dataclasses import dataclass, field

from loopforest.engine.models.model import Model


@dataclass(frozen=True)
class Imported:
    """A model, with the name and role of each of the table's `columns`, and `facts` for the summary.

    A landscape also has the `evidence` for each column's role, and the `keywords` that state those roles.
    """

    model: Model
    columns: list[tuple[str, str]] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
    evidence: list[str] = field(default_factory=list)
    keywords: dict[str, object] = field(default_factory=dict)


def row_summary(counts: Counter[str]) -> str:
    """Give the number of rows and what became of them, as in "5: 4 used, 1 in the header"."""
    return f"{counts.total():,}: " + ", ".join(f"{count:,} {fate}" for fate, count in counts.items() if count)
