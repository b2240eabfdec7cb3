"""What the head of a column says, without its unit."""

import re
from collections.abc import Iterable
from functools import lru_cache

_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_PER = re.compile(r"( per |/| 1/| ?,).*| in (h|hours?|min|days?|1/.*)$| (h|hr|min|d|s|day)\^?-1$")
_BOUND = re.compile(r"(?P<lower>q?2[.,]5 ?%?)(?<=%)|(?P<upper>q?97[.,]5 ?%?)|(?P<other>min(imum)?|max(imum)?|q[13])")
_STANDARD_ERROR = re.compile(r"(?<![a-z])(std?[ ._-]*err(ors?)?|(sd|std|stdev)[ ._]+of[ _](the[ _])?mean)(?![a-z])")
_SCALE = re.compile(r"(?i)(?<![a-z])[x×*] ?10\b|[(\[][^)\]]*(10\^|1e-?\d)")

_WORDS_BY_ERROR = {
    "sd": "sd std stdev stddev stdv stdeviation stdeviations dev deviation deviations sigma stabw",
    "se": "se sem stderr sterr err error errors uncertainty ±",
    "variance": "var variance",
    "lower": "lower lwr lcl lci lo",
    "upper": "upper upr ucl uci hi",
    "interval": "ci confidence conf interval hdi hpd",
    "other": "cv mad iqr range spread",
}
ERRORS = {kind: frozenset(text.split()) for kind, text in _WORDS_BY_ERROR.items()}
ERROR_WORDS = frozenset().union(*ERRORS.values())


@lru_cache(maxsize=4096)
def all_words(head: str) -> tuple[str, ...]:
    """Split a head into words in lower case, with numbers apart: meanFitness_rep1 gives mean, fitness, rep, 1."""
    spaced = (
        re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|SD$|SE$)|(?:(?<=^sd)|(?<=^se)|(?<=^sem)|(?<=^mean))(?=[A-Z])", " ", head)
        .lower()
        .replace("#", " n ")
        .replace("+/-", "±")
    )
    spaced = _STANDARD_ERROR.sub("stderr", spaced)
    return tuple(re.findall(r"[^\W\d_]+|\d+|±", re.sub(r"\bs\.([de])\.?(m?)\b", r"s\1\2", spaced)))


def words(head: str) -> tuple[str, ...]:
    """Give a head's words without its unit, which stands in brackets or after "per"."""
    unbracketed = _BRACKETS.sub(" ", head).replace("_per_", " per ").replace("+/-", "±")
    return all_words(_PER.sub("", unbracketed)) or all_words(head)


def error_kind(head: str) -> str | None:
    """Say which of `ERRORS` the head names. "mean ± sd" heads cells that hold both, and names none."""
    if bound := _BOUND.fullmatch(head.lower()):
        return bound.lastgroup
    head_words = set(all_words(head))
    if "±" in head_words and all_words(head)[0] != "±" and head_words & ERROR_WORDS != {"±"}:
        return None
    if head_words & ERRORS["interval"]:
        if head_words & {"low", "min", "l"}:
            head_words.add("lower")
        elif head_words & {"high", "max", "u", "up"}:
            head_words.add("upper")
    return next((kind for kind, known in ERRORS.items() if head_words & known), None)


def scale_notices(heads: Iterable[str]) -> list[str]:
    return [f"the factor in the head {head!r} is not applied to its numbers." for head in heads if _SCALE.search(head)]
