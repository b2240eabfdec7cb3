"""What the head of a column says, without its unit."""

import re
from collections.abc import Iterable
from functools import lru_cache

_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_PER = re.compile(r"( per |/| 1/| ?,).*| in (h|hours?|min|days?|1/.*)$| (h|hr|min|d|s|day)\^?-1$")
_BOUND = re.compile(r"(?P<lower>q?2[.,]5 ?%?)(?<=%)|(?P<upper>q?97[.,]5 ?%?)|(?P<other>min(imum)?|max(imum)?|q[13])")
_SCALE = re.compile(r"(?i)(?<![a-z])[x×*] ?10\b|[(\[][^)\]]*(10\^|1e-?\d)")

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
            "stabw",
        ]
    ),
    "se": frozenset(["se", "sem", "stderr", "sterr", "err", "error", "errors", "uncertainty", "±"]),
    "variance": frozenset(["var", "variance"]),
    "lower": frozenset(["lower", "lwr", "lcl", "lci", "lo"]),
    "upper": frozenset(["upper", "upr", "ucl", "uci", "hi"]),
    "interval": frozenset(["ci", "confidence", "conf", "interval", "hdi", "hpd"]),
    "other": frozenset(["cv", "mad", "iqr", "range", "spread"]),
}
ERROR_WORDS = frozenset().union(*ERRORS.values())


@lru_cache(maxsize=4096)
def all_words(head: str) -> tuple[str, ...]:
    """In lower case, with numbers apart: meanFitness_rep1 gives mean, fitness, rep, 1."""
    spaced = (
        re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|SD$|SE$)|(?:(?<=^sd)|(?<=^se)|(?<=^sem)|(?<=^mean))(?=[A-Z])", " ", head)
        .lower()
        .replace("#", " n ")
        .replace("+/-", "±")
    )
    return tuple(re.findall(r"[^\W\d_]+|\d+|±", re.sub(r"\bs\.([de])\.?(m?)\b", r"s\1\2", spaced)))


def words(head: str) -> tuple[str, ...]:
    """Without what stands in brackets or after "per"."""
    return all_words(_PER.sub("", _BRACKETS.sub(" ", head).replace("_per_", " per ").replace("+/-", "±"))) or all_words(
        head
    )


def error_kind(head: str) -> str | None:
    """Which of `ERRORS` the head names. "mean ± sd" heads cells that hold both, and names none."""
    if bound := _BOUND.fullmatch(head.lower()):
        return bound.lastgroup
    own = set(all_words(head))
    if "±" in own and all_words(head)[0] != "±" and own & ERROR_WORDS != {"±"}:
        return None
    if own & ERRORS["interval"]:
        own |= {"lower"} if own & {"low", "min", "l"} else {"upper"} if own & {"high", "max", "u", "up"} else set()
    return next((kind for kind, known in ERRORS.items() if own & known), None)


def scale_doubts(heads: Iterable[str]) -> list[str]:
    return [f"the factor in the head {head!r} is not applied to its numbers." for head in heads if _SCALE.search(head)]
