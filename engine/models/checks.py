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

_NAME_PER_LINE = re.compile(rf"(?:{NAME.pattern}\n)*+")
# A short decimal or fraction is sure to be a valid rate, and needs no parsing.
_DECIMAL_OR_FRACTION = re.compile(r"-?[0-9]{1,200}(\.[0-9]{1,200}|/[1-9][0-9]{0,200})?")


def checked_mapping(value: Any, place: str) -> dict[Any, Any]:
    """Copy a mapping or a pandas series into a dict. None gives an empty one."""
    if value is None:
        return {}
    if isinstance(value, dict):
        return dict(value)
    if not hasattr(value, "items"):
        raise ModelError(f"{place} is {value!r:.60}; it must map names to values.")
    return dict(value.items())


def checked_constant(value: object, place: str) -> Expression:
    """Read a number, which may be written as an expression without parameters, such as 2/3."""
    return _checked_constant(value, place)[0]


def constant_value(value: object, place: str) -> Number:
    """Read a number as `checked_constant` does, and give its value at the working precision."""
    return _checked_constant(value, place)[1]


def _checked_constant(value: object, place: str) -> tuple[Expression, Number]:
    expression = parse(value, place)
    if expression.tree.names:
        raise ModelError(f"{place} is {expression.text!r}; it must be a number, such as 0.5, 1e-8 or 2/3.")
    return expression, checked_value(expression, place, NO_SETTINGS)


def checked_label(value: object, place: str) -> str:
    """Read a name, which is text or a whole number."""
    if isinstance(value, bool) or not isinstance(value, str | int | np.integer):
        raise ModelError(f"{place} is {value!r}; it must be text.")
    text = str(value)
    if not text.strip() or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text):
        raise ModelError(f"{place} is {text!r}; it cannot be empty or hold control characters.")
    return text


def _all_text(values: Iterable[object]) -> bool:
    return set(map(type, values)) == {str}


def trait_labels(values: Sequence[Any]) -> tuple[str, ...]:
    """Read the traits' names, which must be distinct."""
    if _all_text(values) and "".join(values).isprintable() and all(map(str.strip, values)):
        names = tuple(values)
    else:
        names = tuple(checked_label(value, "a trait's name") for value in values)
    if len(set(names)) < len(names):
        seen: set[str] = set()
        for name in names:
            if name in seen:
                raise ModelError(f"the trait {name!r} is named twice; give each trait its own name.")
            seen.add(name)
    return names


def _are_parameter_names(values: Sequence[Any]) -> bool:
    if not _all_text(values):
        return False
    lines = "\n".join(values) + "\n"
    return lines.count("\n") == len(values) and bool(_NAME_PER_LINE.fullmatch(lines))


def rate_texts(values: Mapping[Any, Any], place: str, constants: bool) -> list[str]:
    """Check each rate, and give it as text. With `constants`, no rate may name a parameter."""
    rates = list(values.values())
    if set(map(type, rates)) <= {float, int}:
        rates = list(map(str, rates))
    if _all_text(rates) and plain_doubles(rates) is not None:
        return rates
    read = checked_constant if constants else parse
    return [
        rate if isinstance(rate, str) and _DECIMAL_OR_FRACTION.fullmatch(rate) else read(rate, f"{place}{name}").text
        for name, rate in values.items()
    ]


def checked_settings(parameters: Mapping[str, Rate] | None, place: str, defaults: Settings | None) -> Settings:
    """Read values of parameters. With `defaults`, only parameters of those may be set.

    `place` stands before a parameter's name in a message. It ends in a point, or is empty.
    """
    values = checked_mapping(parameters, place.rstrip(".") or "parameters")
    if defaults is None:
        _check_new_names(values, place)
    else:
        _check_known_names(values, place, defaults)
    texts = rate_texts(values, place or "parameter ", constants=True)
    return Settings(dict(zip(values, texts, strict=True)))


def _check_new_names(values: Mapping[Any, Any], place: str) -> None:
    if _are_parameter_names(list(values)):
        return
    for name in values:
        if not isinstance(name, str) or not NAME.fullmatch(name):
            raise ModelError(
                f"{place}{name}: a parameter's name is a letter or _ and then letters, digits or _. Rename it."
            )


def _check_known_names(values: Mapping[Any, Any], place: str, defaults: Settings) -> None:
    if values.keys() <= defaults.texts.keys():
        return
    name = next(name for name in values if name not in defaults.texts)
    prefix = f"{place[:-1]}: " if place else ""
    raise ModelError(prefix + unknown_name("parameter", name, defaults.texts))


def listed_edges(mutations: Iterable[Mutation | Sequence[Any]], traits: tuple[str, ...]) -> ListedEdges:
    """Read mutations into arrays, keeping each distinct rate and tag once."""
    trait_numbers = {trait: number for number, trait in enumerate(traits)}
    rows: list[tuple[int, int, int, int]] = []
    rates: dict[str, int] = {}
    tags: dict[str | None, int] = {}
    for number, entry in enumerate(mutations):
        place = f"mutations[{number}]"
        mutation = entry if isinstance(entry, Mutation) else _mutation_of_tuple(entry, place)
        source = _trait_number(mutation.source, trait_numbers, place, "from")
        target = _trait_number(mutation.target, trait_numbers, place, "to")
        rate = parse(mutation.rate, f"{place}.rate").text
        tag = None if mutation.tag is None else checked_label(mutation.tag, f"{place}.tag")
        rows.append((source, target, rates.setdefault(rate, len(rates)), tags.setdefault(tag, len(tags))))
    sources, targets, rate_codes, tag_codes = np.array(rows, dtype=np.int32).reshape(-1, 4).T.copy()
    return ListedEdges(BasicGraph(len(traits), sources, targets), Rates(list(rates), rate_codes), list(tags), tag_codes)


def _mutation_of_tuple(entry: object, place: str) -> Mutation:
    if not isinstance(entry, tuple | list) or len(entry) not in (3, 4):
        raise ModelError(f"{place} is {entry!r}; give (source, target, rate) and, if you like, a tag.")
    return Mutation(*entry)


def _trait_number(trait: object, trait_numbers: Mapping[str, int], place: str, key: str) -> int:
    if isinstance(trait, str) and trait in trait_numbers:
        return trait_numbers[trait]
    name = checked_label(trait, f"{place}.{key}")
    if name not in trait_numbers:
        raise ModelError(f"{place}.{key}: {unknown_name('trait', name, trait_numbers)}")
    return trait_numbers[name]


def check_listed(edges: ListedEdges, traits: Sequence[str]) -> None:
    """Refuse an edge from a trait to itself, an edge listed twice, and a tag that cannot name a column."""
    sources, targets = edges.graph.sources, edges.graph.targets
    self_edges = np.flatnonzero(sources == targets)
    if len(self_edges):
        number = self_edges[0]
        raise ModelError(
            f"mutations[{number}] leads from {traits[sources[number]]!r} to itself; such a mutation changes nothing, "
            "so remove it."
        )
    repeat = first_repeat(sources.astype(np.int64) * len(traits) + targets)
    if repeat is not None:
        first, again = repeat
        raise ModelError(
            f"mutations[{again}] is a duplicate of mutations[{first}], {traits[sources[first]]} -> "
            f"{traits[targets[first]]}; list each edge once, with the sum of its rates."
        )
    _check_tags(edges)


def _check_tags(edges: ListedEdges) -> None:
    spellings: dict[str, str] = {}
    for code, tag in enumerate(edges.tags):
        if tag is None:
            continue
        place = f"mutations[{np.argmax(edges.tag_codes == code)}].tag"
        first_spelling = spellings.setdefault(checked_label(tag, place).lower(), tag)
        if first_spelling != tag:
            raise ModelError(
                f"{place} is {tag!r}, which SQL cannot tell from {first_spelling!r}; spell them alike or apart."
            )
        if tag.lower() in ("loops", "edges"):
            raise ModelError(f"{place} is {tag!r}; the column n_{tag} is taken, so choose another tag.")
