"""Model files, in TOML."""

import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any

import tomli_w

from loopforest.engine.errors import ModelError, unknown_name
from loopforest.engine.models.checks import listed_edges, mapping, rate_texts
from loopforest.engine.models.edges import Edges, LandscapeEdges, Mutation, check_model_size
from loopforest.engine.models.expression import NUMBER
from loopforest.engine.models.measured import Errors
from loopforest.engine.models.model import Model
from loopforest.storage.models import contents
from loopforest.storage.models.block_faults import block_fault, syntax_fault
from loopforest.storage.models.compact_parts import (
    RULE_KEYS,
    block,
    change_lines,
    edge_lines,
    error_lines,
    pair_lines,
    read_edge_lines,
    read_errors,
    read_pairs,
    read_rule,
    rule_text,
)
from loopforest.storage.progress import track_share
from loopforest.storage.staging import write_text
from loopforest.storage.text import PathLike

_KEYS = ("name", "time", "mutations", "parameters", "traits", "conditions", "landscape", "errors", "condition_errors")
_KEYS_OF_LARGE_FILES = ("contents", "end")
# Past these sizes a file states the rule of its landscape, and has blocks of lines in place of tables and lists.
_MOST_LISTED_TRAITS, _MOST_TABLE_ENTRIES, _MOST_LISTED_MUTATIONS = 256, 4096, 100_000
_MUTATION_KEYS = ("from", "to", "rate", "tag")


@track_share("Writing the model")
def save_model(model: Model, path: PathLike, *, force: bool = False) -> None:
    """Write a model file that loads as an equal model. An existing file is replaced only with `force`."""
    write_text(path, model_text(model), force)


def parse_model(text: str) -> Model:
    try:
        document = _known_keys(_toml(text), _KEYS + _KEYS_OF_LARGE_FILES, "")
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise ModelError(syntax_fault(text, str(error))) from None
    contents.check_end(document, text)
    try:
        model = _model_of(document)
    except ModelError as error:
        raise ModelError(block_fault(document, text, str(error))) from None
    if "contents" in document:
        contents.check(document["contents"], model, _genotypes_text(document))
    return model


def _genotypes_text(document: dict[str, Any]) -> str | None:
    if "landscape" not in document:
        return None
    rule = _known_keys(document["landscape"], RULE_KEYS, "landscape: ")
    return str(rule.get("reference", rule.get("changes")))


def _model_of(document: dict[str, Any]) -> Model:
    if "traits" not in document:
        raise ModelError("[traits] is missing; list each trait there with its growth rate.")
    for key in ("parameters", "traits", "conditions", "landscape"):
        if not isinstance(document.get(key, {}), dict) and not (
            key in ("parameters", "traits") and _is_block(document[key])
        ):
            raise ModelError(f"{key} is {document[key]!r:.60}; it must be a table, as in [{key}].")
    for table in (document[key] for key in ("traits", "parameters") if isinstance(document.get(key), dict)):
        for name, value in table.items():
            if name.lower() == "mutations" and isinstance(value, list):
                raise ModelError("the mutations list stands under a [table]; move it above the first one.")
            if name.lower() == "time" and value in ("discrete", "continuous"):
                raise ModelError(f'time = "{value}" stands under a [table]; move it above the first one.')
            if isinstance(value, dict):
                raise ModelError(f'{name} is a table, not a rate; a name with a dot goes in quotes, as in "1.5" = 2.')
    if _is_block(given := document["traits"]):
        names, growth = read_pairs(given, "traits")
    else:
        names, growth = list(given), rate_texts(given, "traits.", False)
    check_model_size(len(names))
    conditions = {name: _settings(own, f"conditions.{name}") for name, own in document.get("conditions", {}).items()}
    parameters = _settings(document.get("parameters"), "parameters")
    edges, about = _edges(document, names, growth), (document.get("name", ""), document.get("time", "continuous"))
    model = Model.of_columns(names, growth, edges, parameters, conditions, *about)
    by_condition = mapping(document.get("condition_errors"), "condition_errors")
    for condition, own in [(None, document.get("errors")), *by_condition.items()]:
        if own is not None:
            model = model.with_errors(read_errors(own) if _is_block(own) else own, condition)
    return model


def _is_block(value: object) -> bool:
    return isinstance(value, str) and "\t" in value


def _settings(given: Any, place: str) -> Any:
    if not _is_block(given):
        return given
    names, texts = read_pairs(given, place)
    if len(found := dict(zip(names, texts, strict=True))) < len(names):
        raise ModelError(f"{place}: {Counter(names).most_common(1)[0][0]} is given twice; keep one.")
    return found


def _edges(document: dict[str, Any], traits: list[str], growth: list[str]) -> Edges:
    mutations = document.get("mutations", [])
    if "landscape" in document:
        if mutations:
            raise ModelError("there are both mutations and a [landscape] that gives them by rule; keep one.")
        return read_rule(_known_keys(document["landscape"], RULE_KEYS, "landscape: "), traits, growth)
    if _is_block(mutations):
        return read_edge_lines(mutations, len(traits))
    if not isinstance(mutations, list):
        raise ModelError("mutations must be a list, as in mutations = [{ from = ..., to = ..., rate = ... }].")
    entries = (_mutation(entry, f"mutations[{number}]") for number, entry in enumerate(mutations))
    return listed_edges(entries, tuple(traits))


def _toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError:
        # Text copied from a web page has spaces that do not break.
        return tomllib.loads(text.replace("\xa0", " "), parse_float=Decimal)


def model_text(model: Model) -> str:
    genotypes = None
    if isinstance(model.edges, LandscapeEdges) and len(model.traits) > _MOST_LISTED_TRAITS:
        genotypes = model.edges.reference or change_lines(model.edges)
    text = _body(model, genotypes)
    # A small file is there to be edited, and a glance shows whether it is whole.
    if len(model.traits) <= _MOST_LISTED_TRAITS and len(model.settings) <= _MOST_TABLE_ENTRIES:
        return text
    return "\n".join([contents.opening(model, genotypes), text, contents.ENDING])


def _body(model: Model, genotypes: str | None) -> str:
    """`genotypes` is the reference or the lines of changes, if a rule is to give the mutations."""

    def table(names: Iterable[str], texts: Iterable[str]) -> dict[str, object]:
        return dict(zip(names, map(_written, texts), strict=True))

    # What is no table stands first, or the table above would claim it.
    parts = [tomli_w.dumps({"name": model.name}) if model.name else ""]
    parts.append('time = "discrete"\n' * (model.time == "discrete"))
    if genotypes is None:
        parts.append(_mutations_text(model))
    tables: dict[str, Any] = {}
    settings = model.settings.texts
    for key, names, texts in (
        ("parameters", settings, settings.values()),
        ("traits", model.traits, model.growth.texts),
    ):
        if len(names) > _MOST_TABLE_ENTRIES:
            parts.append(block(key, pair_lines(names, texts)))
        elif names:
            tables[key] = table(names, texts)
    if len(model.errors) > _MOST_TABLE_ENTRIES:
        parts.append(block("errors", error_lines(model.errors)))
    if isinstance(model.edges, LandscapeEdges) and genotypes is not None:
        parts.append(rule_text(model.edges, genotypes))
    if any(len(own) > _MOST_TABLE_ENTRIES for _, own in model.condition_settings):
        parts.append("[conditions]\n")
        for name, own in model.condition_settings:
            key = _key(name)
            parts.append(block(key, pair_lines(own.texts, own.texts.values())) if own else f"{key} = {{}}\n")
    elif model.condition_settings:
        tables["conditions"] = {name: table(own.texts, own.texts.values()) for name, own in model.condition_settings}
    return "\n".join(filter(None, [*parts, tomli_w.dumps(tables), *_error_tables(model)]))


def _key(name: str) -> str:
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _error_tables(model: Model) -> Iterator[str]:
    def lines(errors: Errors) -> str:
        inline = (", ".join(f"{key} = {value!r}" for key, value in own.to_dict().items()) for own in errors.values())
        return "".join(f"{_key(name)} = {{ {text} }}\n" for name, text in zip(errors, inline, strict=True))

    if 0 < len(model.errors) <= _MOST_TABLE_ENTRIES:
        yield f"[errors]\n{lines(model.errors)}"
    filled = {_key(name): own for name, own in model.condition_errors.items() if own}
    if any(len(own) > _MOST_TABLE_ENTRIES for own in filled.values()):
        yield "[condition_errors]\n" + "".join(block(key, error_lines(own)) for key, own in filled.items())
    else:
        yield from (f"[condition_errors.{key}]\n{lines(own)}" for key, own in filled.items())


def _mutations_text(model: Model) -> str:
    if len(model.edges) > _MOST_LISTED_MUTATIONS:
        return block("mutations", edge_lines(model.edges))

    def inline(edge: Mutation) -> str:
        pairs = {"from": edge.source, "to": edge.target, "rate": _written(str(edge.rate))}
        lines = tomli_w.dumps(pairs | ({"tag": edge.tag} if edge.tag else {})).rstrip("\n").split("\n")
        return "  { " + ", ".join(lines) + " },\n"

    return "mutations = [\n" + "".join(map(inline, model.mutations)) + "]\n"


def _written(text: str) -> object:
    if not NUMBER.fullmatch(text.removeprefix("-")):
        return text
    if text.removeprefix("-").isdigit() and len(text) < 18:
        return int(text)
    return float(text) if Decimal(repr(float(text))) == Decimal(text) else text


def _known_keys(table: dict[str, Any], keys: tuple[str, ...], place: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in table.items():
        if (plain := key.strip().lower()) not in keys:
            raise ModelError(place + unknown_name("key", key, keys))
        if plain in found:
            raise ModelError(f"{place}{plain} is given twice; keep one.")
        found[plain] = value
    return found


def _mutation(entry: object, place: str) -> Mutation:
    if not isinstance(entry, dict):
        raise ModelError(f'{place} is {entry!r}; write it as {{ from = "a", to = "b", rate = 0.1 }}.')
    fields = _known_keys(entry, _MUTATION_KEYS, f"{place}: ")
    for key in _MUTATION_KEYS[:3]:
        if key not in fields:
            raise ModelError(f"{place} has no {key!r}; each mutation needs from, to and rate.")
    return Mutation(fields["from"], fields["to"], fields["rate"], fields.get("tag"))
