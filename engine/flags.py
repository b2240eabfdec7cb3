"""How the command line spells the options that messages name."""

import re
import shlex
from collections.abc import Mapping, Sequence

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
        flag = _flag(option.name)
        if isinstance(option.value, list):
            return " ".join(f"{flag} {text!r}" for text in option.value)
        value = _typed_value(option)
        return flag if value is None else f"{flag} {value}"

    def call(self, call: Call) -> str:
        words = [_COMMANDS.get(call.function, call.function), *map(self.option, call.options)]
        return f"`{' '.join(words)}`"


def _flag(keyword: str) -> str:
    return _FLAGS.get(keyword, "--" + keyword.replace("_", "-"))


def command_line(words: Sequence[str], keywords: Mapping[str, object]) -> str:
    """Write the command that passes these keywords, quoted for a shell."""
    flags = [word for keyword, value in keywords.items() for word in _words(_flag(keyword), value)]
    return shlex.join(["loopforest", *words, *flags])


def _words(flag: str, value: object) -> list[str]:
    if value is None or value is False:
        return []
    if value is True:
        return [flag]
    if isinstance(value, Mapping):
        value = [f"{key}={entry}" for key, entry in value.items()]
    if isinstance(value, list):
        return [word for entry in value for word in (flag, str(entry))]
    if isinstance(value, tuple):
        return [flag, *map(str, value)]
    return [flag, str(value)]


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
    if isinstance(option.value, str) and "'" in option.value:
        # Python would put a backslash before a single quote, which a shell does not take for an escape.
        return '"' + re.sub(r'(["$`\\])', r"\\\1", option.value) + '"'
    return repr(option.value)
