"""How the command line spells the options that messages name."""

from collections.abc import Mapping

from loopforest.engine.options import Call, Option

# Any other flag is the argument's name, with hyphens for underscores.
_FLAGS = {
    "Filter(where=...)": "--where",
    "Model.at": "--set",
    "Model.at(condition=...)": "--condition",
    "errors": "--error",
    "locus_rates": "--locus-rate",
    "phases": "--phase",
    "roots": "--root",
    "source": "--from",
}
_COMMANDS = {"read_edges": "import edges", "read_landscape": "import landscape", "read_matrix": "import matrix"}


class FlagSpelling:
    """Options as flags, and functions as commands."""

    def option(self, option: Option) -> str:
        flag = _FLAGS.get(option.name, "--" + option.name.replace("_", "-"))
        if isinstance(option.value, list):
            return " ".join(f"{flag} {text!r}" for text in option.value)
        value = _typed_value(option)
        return flag if value is None else f"{flag} {value}"

    def call(self, call: Call) -> str:
        words = [_COMMANDS.get(call.function, call.function), *map(self.option, call.options)]
        return f"`{' '.join(words)}`"


def _typed_value(option: Option) -> str | None:
    """What is typed after the flag, if anything."""
    if option.choice is not None:
        return option.choice
    if isinstance(option.placeholder, tuple):
        return " ".join(option.placeholder)
    if option.placeholder is not None:
        return option.placeholder
    if option.value is None or option.value is True:
        return None
    if isinstance(option.value, Mapping):
        [(key, value)] = option.value.items()
        return repr(f"{key}={value}")
    return repr(option.value)
