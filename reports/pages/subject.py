"""The values of the parameters that a section of a report is about."""

from collections.abc import Collection
from dataclasses import dataclass

from loopforest.engine.errors import join_names
from loopforest.engine.models.model import Model
from loopforest.reports.figures.kinds import Kind
from loopforest.reports.pages.markup import capitalized, number

_MAX_PARAMETERS_NAMED = 6


def free_parameters(model: Model) -> dict[str, float]:
    """Give the parameters, without those that are just a trait's growth rate, which the traits' tables show."""
    growth_texts = set(model.growth.texts)
    return {name: value for name, value in model.parameters.items() if name not in growth_texts}


@dataclass(frozen=True)
class Subject:
    """A `model` at the values that the report follows. `given` is the model as it came, and as the report holds it.

    `start` is the trait from which walks and time courses set out.
    `compared` are the parameters to which some part of the report gives other values, so that each must say its own.
    """

    model: Model
    given: Model
    kind: Kind
    start: str
    compared: Collection[str] = ()

    def circumstances(self, varied: Collection[str] = ()) -> str:
        """Say under which condition and at which values, with a space in front, or nothing if that is in no doubt."""
        parts = []
        if condition := self.model.current_condition:
            parts.append(f" under {condition}")
        values = [
            f"{name} = {number(value)}"
            for name, value in self.model.parameters.items()
            if name in self.compared and name not in varied
        ]
        if values:
            parts.append(f" at {join_names(values, _MAX_PARAMETERS_NAMED)}")
        if not parts and self.model.condition_names:
            return " at the model's own values"
        return "".join(parts)

    def sentence(self, clause: str) -> str:
        """Open a clause with the circumstances. It must start with a word of ours."""
        circumstances = self.circumstances().lstrip()
        return capitalized(f"{circumstances}, {clause}" if circumstances else clause)

    def flags(self, varied: Collection[str] = ()) -> list[str]:
        """Give the flags that take a command from the given model to this one. A varied parameter cannot be set."""
        flags = []
        settings = self.given.settings
        if condition := self.model.current_condition:
            flags.append(f"--condition={condition}")
            settings = self.given.settings_at(None, condition)
        changed = {name: text for name, text in self.model.settings.texts.items() if text != settings.texts[name]}
        return flags + [f"--set={name}={text}" for name, text in changed.items() if name not in varied]
