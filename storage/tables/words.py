"""What the head of a column says, without its unit."""

import re
from functools import lru_cache

_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_PER = re.compile(r"( per | in |/| 1/| ?,).*| (h|hr|min|d|s|day)\^?-1$")

ERRORS = {
    "sd": frozenset(
        [
            "sd",
            "std",
            "stdev",
            "stddev",
            "stdv",
            "stdeviation",
            "stdeviations",
            "dev",
            "deviation",
            "deviations",
            "sigma",
        ]
    ),
    "se": frozenset(["se", "sem", "stderr", "sterr", "err", "error", "errors", "uncertainty", "±"]),
    "variance": frozenset(["var", "variance"]),
    "lower": frozenset(["lower", "lwr", "lcl", "lci", "lo"]),
    "upper": frozenset(["upper", "upr", "ucl", "uci", "hi"]),
    "interval": frozenset(["ci", "confidence", "conf", "interval"]),
    "other": frozenset(["cv", "mad", "iqr", "range", "spread"]),
}
ERROR_WORDS = frozenset().union(*ERRORS.values())


@lru_cache(maxsize=4096)
def all_words(head: str) -> tuple[str, ...]:
    """In lower case, with numbers apart: meanFitness_rep1 gives mean, fitness, rep, 1."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|SD$|SE$)", " ", head).lower().replace("#", " n ").replace("+/-", "±")
    return tuple(re.findall(r"[^\W\d_]+|\d+|±", re.sub(r"\bs\.([de])\.?(m?)\b", r"s\1\2", spaced)))


def words(head: str) -> tuple[str, ...]:
    """Without what stands in brackets or after "per"."""
    return all_words(_PER.sub("", _BRACKETS.sub(" ", head).replace("_per_", " per ").replace("+/-", "±"))) or all_words(
        head
    )


def error_kind(head: str) -> str | None:
    """Which of `ERRORS` the head names. "mean ± sd" heads cells that hold both, and names none."""
    own = set(all_words(head))
    if "±" in own and all_words(head)[0] != "±" and own & ERROR_WORDS != {"±"}:
        return None
    if own & ERRORS["interval"]:
        own |= {"lower"} if own & {"low", "min", "l"} else {"upper"} if own & {"high", "max", "u", "up"} else set()
    return next((kind for kind, known in ERRORS.items() if own & known), None)
