"""Check what users give for a model. Long lists are checked at once, and one by one only to name a fault."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from loopforest.engine.errors import ModelError, unknown_name
from loopforest.engine.models.edges import ListedEdges, Mutation
from loopforest.engine.models.expression import NAME, Expression, Rate, parse
from loopforest.engine.models.graph import BasicGraph, first_repeat
from loopforest.engine.models.rates import NO_SETTINGS, Rates, Settings, checked_value, plain_doubles
from loopforest.engine.numbers.precision import Number

_NAMES = re.compile(rf"(?:{NAME.pattern}\n)*+")
_RATIO = re.compile(r"-?[0-9]{1,200}(\.[0-9]{1,200}|/[1-9][0-9]{0,200})?")


def mapping(given: Any, place: str) -> dict[Any, Any]:
    """A mapping, a pandas series or None as a dict."""
    if given is not None and not hasattr(given, "items"):
        raise ModelError(f"{place} is {given!r:.60}; it must map names to values.")
    return {} if given is None else dict(given) if isinstance(given, dict) else dict(given.items())


def constant(value: object, place: str) -> Expression:
    """Read a number, which may be written as an expression without parameters, such as 2/3."""
    return _checked_constant(value, place)[0]


def constant_value(value: object, place: str) -> Number:
    """The value of such a number, at the working precision."""
    return _checked_constant(value, place)[1]


def _checked_constant(value: object, place: str) -> tuple[Expression, Number]:
    expression = parse(value, place)
    if expression.tree.names:
        raise ModelError(f"{place} is {expression.text!r}; it must be a number, such as 0.5, 1e-8 or 2/3.")
    return expression, checked_value(expression, place, NO_SETTINGS)


def label(value: object, place: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | np.integer):
        raise ModelError(f"{place} is {value!r}; it must be text.")
    text = str(value)
    if not text.strip() or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text):
        raise ModelError(f"{place} is {text!r}; it cannot be empty or hold control characters.")
    return text


def _all_text(values: Iterable[object]) -> bool:
    return set(map(type, values)) == {str}


def trait_labels(given: Sequence[Any]) -> tuple[str, ...]:
    quick = _all_text(given) and "".join(given).isprintable() and all(map(str.strip, given))
    names = tuple(given if quick else (label(name, "a trait's name") for name in given))
    if len(set(names)) < len(names):
        seen: set[str] = set()
        for name in names:
            if name in seen:
                raise ModelError(f"the trait {name!r} is named twice; give each trait its own name.")
            seen.add(name)
    return names


def _are_names(texts: Sequence[Any]) -> bool:
    joined = "\n".join(texts) + "\n" if _all_text(texts) else "?"
    return joined.count("\n") == len(texts) and bool(_NAMES.fullmatch(joined))


def rate_texts(values: Mapping[Any, Any], place: str, constants: bool) -> list[str]:
    given = list(values.values())
    if set(map(type, given)) <= {float, int}:
        given = list(map(str, given))
    if _all_text(given) and plain_doubles(given) is not None:
        return given
    read = constant if constants else parse
    return [
        value if isinstance(value, str) and _RATIO.fullmatch(value) else read(value, f"{place}{name}").text
        for name, value in values.items()
    ]


def checked_settings(given: Mapping[str, Rate] | None, place: str, defaults: Settings | None) -> Settings:
    values = mapping(given, place.rstrip(".") or "parameters")
    if not (_are_names(list(values)) if defaults is None else values.keys() <= defaults.texts.keys()):
        for name in values:
            if defaults is not None and name not in defaults.texts:
                raise ModelError((place and f"{place[:-1]}: ") + unknown_name("parameter", name, defaults.texts))
            if not isinstance(name, str) or not NAME.fullmatch(name):
                raise ModelError(
                    f"{place}{name}: a parameter's name is a letter or _ and then letters, digits or _. Rename it."
                )
    return Settings(dict(zip(values, rate_texts(values, place or "parameter ", True), strict=True)))


def listed_edges(mutations: Iterable[Mutation | Sequence[Any]], traits: tuple[str, ...]) -> ListedEdges:
    numbers = {trait: number for number, trait in enumerate(traits)}
    rows: list[tuple[int, int, int, int]] = []
    rates: dict[str, int] = {}
    tags: dict[str | None, int] = {}
    for number, given in enumerate(mutations):
        place = f"mutations[{number}]"
        if not isinstance(given, Mutation):
            if not isinstance(given, tuple | list) or len(given) not in (3, 4):
                raise ModelError(f"{place} is {given!r}; give (source, target, rate) and, if you like, a tag.")
            given = Mutation(*given)
        ends = []
        for key, trait in (("from", given.source), ("to", given.target)):
            if (
                not (isinstance(trait, str) and trait in numbers)
                and (trait := label(trait, f"{place}.{key}")) not in numbers
            ):
                raise ModelError(f"{place}.{key}: {unknown_name('trait', trait, traits)}")
            ends.append(numbers[trait])
        rate, tag = (
            parse(given.rate, f"{place}.rate").text,
            None if given.tag is None else label(given.tag, f"{place}.tag"),
        )
        rows.append((ends[0], ends[1], rates.setdefault(rate, len(rates)), tags.setdefault(tag, len(tags))))
    sources, targets, codes, tag_codes = np.array(rows, dtype=np.int32).reshape(-1, 4).T.copy()
    return ListedEdges(BasicGraph(len(traits), sources, targets), Rates(list(rates), codes), list(tags), tag_codes)


def check_listed(edges: ListedEdges, traits: Sequence[str]) -> None:
    sources, targets = edges.graph.sources, edges.graph.targets
    for number in np.flatnonzero(sources == targets)[:1].tolist():
        raise ModelError(
            f"mutations[{number}] leads from {traits[sources[number]]!r} to itself; such a mutation changes nothing, "
            "so remove it."
        )
    if (twice := first_repeat(sources.astype(np.int64) * len(traits) + targets)) is not None:
        first, again = twice
        raise ModelError(
            f"mutations[{again}] is a duplicate of mutations[{first}], {traits[sources[first]]} -> "
            f"{traits[targets[first]]}; list each edge once, with the sum of its rates."
        )
    folded: dict[str, str] = {}
    for code, tag in enumerate(edges.tags):
        if tag is None:
            continue
        place = f"mutations[{np.argmax(edges.tag_codes == code)}].tag"
        if folded.setdefault(label(tag, place).lower(), tag) != tag:
            raise ModelError(
                f"{place} is {tag!r}, which SQL cannot tell from {folded[tag.lower()]!r}; spell them alike or apart."
            )
        if tag.lower() in ("loops", "edges"):
            raise ModelError(f"{place} is {tag!r}; the column n_{tag} is taken, so choose another tag.")
