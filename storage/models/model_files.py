"""Read and write model files, which are in TOML. `compact_parts` has the forms that only large models use."""

from __future__ import annotations

import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any

import tomli_w

from loopforest.engine.errors import ModelError, unknown_name
from loopforest.engine.models.checks import checked_mapping, listed_edges, rate_texts
from loopforest.engine.models.edges import Edges, LandscapeEdges, Mutation, check_model_size
from loopforest.engine.models.expression import NUMBER
from loopforest.engine.models.measurement_errors import Errors
from loopforest.engine.models.model import Model
from loopforest.storage.models import contents
from loopforest.storage.models.block_faults import block_fault, syntax_fault
from loopforest.storage.models.compact_parts import (
    RULE_KEYS,
    block_text,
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
_MAX_LISTED_TRAITS = 256
_MAX_TABLE_ENTRIES = 4096
_MAX_LISTED_MUTATIONS = 100_000
# TOML's integers have 64 bits, which is enough for any of this length.
_LONGEST_INTEGER = 17
_REQUIRED_MUTATION_KEYS = ("from", "to", "rate")
_MUTATION_KEYS = (*_REQUIRED_MUTATION_KEYS, "tag")


@track_share("Writing the model")
def save_model(model: Model, path: PathLike, *, force: bool = False) -> None:
    """Write a model file, which `load_model` and the command line can read.

    The file keeps the expressions, conditions and errors, and loads as an equal model. The model's present parameter
    values become the file's defaults.

    Parameters
    ----------
    model : Model
        The model.
    path : path
        The file to write, usually ending in .toml.
    force : bool, default False
        Replace the file if it exists.

    Raises
    ------
    LoopforestError
        If the file exists and `force` is not set, or it cannot be written.

    See Also
    --------
    load_model : Read a model file.

    Examples
    --------
    Keep the two-drug model at a higher dose of drug `a`:

    >>> import loopforest as lf
    >>> model = lf.load_model(lf.examples()["therapy"])
    >>> lf.save_model(model.at({"a": 3}), "high-dose.toml")
    >>> lf.load_model("high-dose.toml").parameters
    {'a': 3.0, 'b': 1.0, 'eps': 0.001}
    """
    write_text(path, model_text(model), force)


def parse_model(text: str) -> Model:
    """Read a model from the text of its file."""
    try:
        document = _normalize_keys(_parse_toml(text), _KEYS + _KEYS_OF_LARGE_FILES, "")
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise ModelError(syntax_fault(text, str(error))) from None
    contents.check_end(document, text)
    try:
        model = _read_model(document)
    except ModelError as error:
        raise ModelError(block_fault(document, text, str(error))) from None
    if "contents" in document:
        contents.check_contents(document["contents"], model, _genotypes_text(document))
    return model


def _genotypes_text(document: dict[str, Any]) -> str | None:
    """Return the reference or the lines of changes, if a rule gives the mutations."""
    if "landscape" not in document:
        return None
    rule = _normalize_keys(document["landscape"], RULE_KEYS, "landscape: ")
    return str(rule.get("reference", rule.get("changes")))


def _read_model(document: dict[str, Any]) -> Model:
    _check_tables(document)
    traits = document["traits"]
    if _is_block(traits):
        names, growth = read_pairs(traits, "traits")
    else:
        names = list(traits)
        growth = rate_texts(traits, "traits.", False)
    check_model_size(len(names))
    conditions = {
        name: _read_settings(settings, f"conditions.{name}")
        for name, settings in document.get("conditions", {}).items()
    }
    parameters = _read_settings(document.get("parameters"), "parameters")
    edges = _read_edges(document, names, growth)
    model = Model.of_columns(
        names,
        growth,
        edges,
        parameters,
        conditions,
        name=document.get("name", ""),
        time=document.get("time", "continuous"),
    )
    return _with_errors(model, document)


def _check_tables(document: dict[str, Any]) -> None:
    if "traits" not in document:
        raise ModelError("[traits] is missing; list each trait there with its growth rate.")
    for key in ("parameters", "traits", "conditions", "landscape"):
        value = document.get(key, {})
        is_allowed_block = key in ("parameters", "traits") and _is_block(value)
        if not isinstance(value, dict) and not is_allowed_block:
            raise ModelError(f"{key} is {value!r:.60}; it must be a table, as in [{key}].")
    for key in ("traits", "parameters"):
        if isinstance(document.get(key), dict):
            _check_entries(document[key])


def _check_entries(table: dict[str, Any]) -> None:
    """Refuse what TOML has put into a table of rates against its writer's intent."""
    for name, value in table.items():
        if name.lower() == "mutations" and isinstance(value, list):
            raise ModelError("the mutations list stands under a [table]; move it above the first one.")
        if name.lower() == "time" and value in ("discrete", "continuous"):
            raise ModelError(f'time = "{value}" stands under a [table]; move it above the first one.')
        if isinstance(value, dict):
            raise ModelError(f'{name} is a table, not a rate; a name with a dot goes in quotes, as in "1.5" = 2.')


def _with_errors(model: Model, document: dict[str, Any]) -> Model:
    by_condition = checked_mapping(document.get("condition_errors"), "condition_errors")
    for condition, errors in [(None, document.get("errors")), *by_condition.items()]:
        if errors is not None:
            model = model.with_errors(read_errors(errors) if _is_block(errors) else errors, condition)
    return model


def _is_block(value: object) -> bool:
    return isinstance(value, str) and "\t" in value


def _read_settings(value: Any, place: str) -> Any:
    """Turn a block of settings into a table. Anything else is left for the model to check."""
    if not _is_block(value):
        return value
    names, texts = read_pairs(value, place)
    settings = dict(zip(names, texts, strict=True))
    if len(settings) < len(names):
        [(repeated, _)] = Counter(names).most_common(1)
        raise ModelError(f"{place}: {repeated} is given twice; keep one.")
    return settings


def _read_edges(document: dict[str, Any], traits: list[str], growth: list[str]) -> Edges:
    mutations = document.get("mutations", [])
    if "landscape" in document:
        if mutations:
            raise ModelError("there are both mutations and a [landscape] that gives them by rule; keep one.")
        return read_rule(_normalize_keys(document["landscape"], RULE_KEYS, "landscape: "), traits, growth)
    if _is_block(mutations):
        return read_edge_lines(mutations, len(traits))
    if not isinstance(mutations, list):
        raise ModelError("mutations must be a list, as in mutations = [{ from = ..., to = ..., rate = ... }].")
    entries = (_read_mutation(entry, f"mutations[{number}]") for number, entry in enumerate(mutations))
    return listed_edges(entries, tuple(traits))


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError:
        # Text copied from a web page has spaces that do not break.
        return tomllib.loads(text.replace("\xa0", " "), parse_float=Decimal)


def model_text(model: Model) -> str:
    """Write the text of a model's file."""
    genotypes = None
    if isinstance(model.edges, LandscapeEdges) and len(model.traits) > _MAX_LISTED_TRAITS:
        genotypes = model.edges.reference or change_lines(model.edges)
    text = _body_text(model, genotypes)
    # A small file is there to be edited, and a glance shows whether it is whole.
    if len(model.traits) <= _MAX_LISTED_TRAITS and len(model.settings) <= _MAX_TABLE_ENTRIES:
        return text
    return "\n".join([contents.opening_lines(model, genotypes), text, contents.ENDING])


def _body_text(model: Model, genotypes: str | None) -> str:
    """Write the model itself. `genotypes` is the reference or the lines of changes, if a rule gives the mutations."""
    # What is no table stands first, in `parts`, or the table above would claim it.
    parts = []
    tables: dict[str, Any] = {}
    if model.name:
        parts.append(tomli_w.dumps({"name": model.name}))
    if model.time == "discrete":
        parts.append('time = "discrete"\n')
    if genotypes is None:
        parts.append(_mutations_text(model))
    settings = model.settings.texts
    for key, names, texts in (
        ("parameters", settings, settings.values()),
        ("traits", model.traits, model.growth.texts),
    ):
        if len(names) > _MAX_TABLE_ENTRIES:
            parts.append(block_text(key, pair_lines(names, texts)))
        elif names:
            tables[key] = _rate_table(names, texts)
    if len(model.errors) > _MAX_TABLE_ENTRIES:
        parts.append(block_text("errors", error_lines(model.errors)))
    if isinstance(model.edges, LandscapeEdges) and genotypes is not None:
        parts.append(rule_text(model.edges, genotypes))
    if _has_large_condition(model):
        parts.extend(_condition_blocks(model))
    elif model.condition_settings:
        tables["conditions"] = _condition_tables(model)
    if tables:
        parts.append(tomli_w.dumps(tables))
    parts.extend(_error_tables(model))
    return "\n".join(parts)


def _rate_table(names: Iterable[str], texts: Iterable[str]) -> dict[str, object]:
    return dict(zip(names, map(_toml_value, texts), strict=True))


def _has_large_condition(model: Model) -> bool:
    return any(len(settings) > _MAX_TABLE_ENTRIES for _, settings in model.condition_settings)


def _condition_tables(model: Model) -> dict[str, object]:
    return {name: _rate_table(settings.texts, settings.texts.values()) for name, settings in model.condition_settings}


def _condition_blocks(model: Model) -> Iterator[str]:
    yield "[conditions]\n"
    for name, settings in model.condition_settings:
        if settings:
            yield block_text(_toml_key(name), pair_lines(settings.texts, settings.texts.values()))
        else:
            yield f"{_toml_key(name)} = {{}}\n"


def _toml_key(name: str) -> str:
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _error_tables(model: Model) -> Iterator[str]:
    """Write the errors that stand under a heading: all but a block of the model's own, which has none."""
    if 0 < len(model.errors) <= _MAX_TABLE_ENTRIES:
        yield f"[errors]\n{_error_entries(model.errors)}"
    by_condition = {_toml_key(name): errors for name, errors in model.condition_errors.items() if errors}
    if any(len(errors) > _MAX_TABLE_ENTRIES for errors in by_condition.values()):
        blocks = (block_text(key, error_lines(errors)) for key, errors in by_condition.items())
        yield "[condition_errors]\n" + "".join(blocks)
    else:
        for key, errors in by_condition.items():
            yield f"[condition_errors.{key}]\n{_error_entries(errors)}"


def _error_entries(errors: Errors) -> str:
    lines = []
    for name, measured in errors.items():
        fields = ", ".join(f"{key} = {value!r}" for key, value in measured.to_dict().items())
        lines.append(f"{_toml_key(name)} = {{ {fields} }}\n")
    return "".join(lines)


def _mutations_text(model: Model) -> str:
    if len(model.edges) > _MAX_LISTED_MUTATIONS:
        return block_text("mutations", edge_lines(model.edges))
    return "mutations = [\n" + "".join(map(_mutation_line, model.mutations)) + "]\n"


def _mutation_line(mutation: Mutation) -> str:
    fields = {"from": mutation.source, "to": mutation.target, "rate": _toml_value(str(mutation.rate))}
    if mutation.tag:
        fields["tag"] = mutation.tag
    pairs = tomli_w.dumps(fields).rstrip("\n").split("\n")
    return "  { " + ", ".join(pairs) + " },\n"


def _toml_value(text: str) -> object:
    """Turn a rate into a number if TOML would write that without changing its value. Any other stays text."""
    if not NUMBER.fullmatch(text.removeprefix("-")):
        return text
    if text.removeprefix("-").isdigit() and len(text) <= _LONGEST_INTEGER:
        return int(text)
    return float(text) if Decimal(repr(float(text))) == Decimal(text) else text


def _normalize_keys(table: dict[str, Any], keys: tuple[str, ...], place: str) -> dict[str, Any]:
    """Return the table with its keys trimmed and in lower case. Refuse any that is not among `keys`, or repeats."""
    normalized: dict[str, Any] = {}
    for typed_key, value in table.items():
        key = typed_key.strip().lower()
        if key not in keys:
            raise ModelError(place + unknown_name("key", typed_key, keys))
        if key in normalized:
            raise ModelError(f"{place}{key} is given twice; keep one.")
        normalized[key] = value
    return normalized


def _read_mutation(entry: object, place: str) -> Mutation:
    if not isinstance(entry, dict):
        raise ModelError(f'{place} is {entry!r}; write it as {{ from = "a", to = "b", rate = 0.1 }}.')
    fields = _normalize_keys(entry, _MUTATION_KEYS, f"{place}: ")
    for key in _REQUIRED_MUTATION_KEYS:
        if key not in fields:
            raise ModelError(f"{place} has no {key!r}; each mutation needs from, to and rate.")
    return Mutation(fields["from"], fields["to"], fields["rate"], fields.get("tag"))
