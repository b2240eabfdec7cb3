"""What an importer made, and what it understood on the way."""

from dataclasses import dataclass, field

from loopforest.engine.models.model import Model


@dataclass(frozen=True)
class Imported:
    """`columns` has the name and the role of each. `facts` are further lines of the summary."""

    model: Model
    columns: list[tuple[str, str]] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
