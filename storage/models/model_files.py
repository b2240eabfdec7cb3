"""Model files, in TOML."""

import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

import tomli_w

from loopforest.engine.errors import ModelError, unknown
from loopforest.engine.models.expression import NUMBER, Expression
from loopforest.engine.models.model import Model, Mutation, Settings
from loopforest.storage.staging import write_text
from loopforest.storage.text import PathLike, decode, is_duckdb, read_bytes

ModelLike = Model | PathLike

_KEYS = ("name", "mutations", "parameters", "traits", "conditions")
_MUTATION_KEYS = ("from", "to", "rate", "tag")


def load_model(path: PathLike) -> Model:
    """Read a model file."""
    if Path(path).is_file() and is_duckdb(path):
        raise ModelError(f"{path} is a DuckDB file, not a model file. Give the model, and a catalog as --catalog.")
    data = read_bytes(path)
    try:
        return parse_model(decode(data, str(path)))
    except ModelError as error:
        from loopforest.storage.models.table_hint import import_advice

        raise ModelError(f"{path}: {import_advice(Path(path)) or str(error).removeprefix(f'{path}: ')}") from None


def save_model(model: Model, path: PathLike, *, force: bool = False) -> None:
    """Write a model file that loads as an equal model. An existing file is replaced only with `force`."""
    write_text(path, model_text(model), force)


def as_model(model: ModelLike) -> Model:
    if isinstance(model, Model):
        return model
    if not isinstance(model, str) and not hasattr(model, "__fspath__"):
        raise ModelError(f"model is a {type(model).__name__}; give a Model, or the path of a model file.")
    return load_model(model)


def parse_model(text: str) -> Model:
    try:
        document = _known_keys(_toml(text), _KEYS, "")
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise ModelError(f"not valid TOML: {error}. Mend it there; names and expressions go in quotes.") from None
    if "traits" not in document:
        raise ModelError("[traits] is missing; list each trait there with its growth rate.")
    for key in ("parameters", "traits", "conditions"):
        if not isinstance(document.get(key, {}), dict):
            raise ModelError(f"{key} is {document[key]!r}; it must be a table, as in [{key}].")
    for name, value in (*document["traits"].items(), *document.get("parameters", {}).items()):
        if name.lower() == "mutations" and isinstance(value, list):
            raise ModelError("the mutations list stands under a [table]; move it above the first one.")
        if isinstance(value, dict):
            raise ModelError(f'{name} is a table, not a rate; a name with a dot goes in quotes, as in "1.5" = 2.')
    if not isinstance(mutations := document.get("mutations", []), list):
        raise ModelError("mutations must be a list, as in mutations = [{ from = ..., to = ..., rate = ... }].")
    return Model(
        document["traits"],
        [_mutation(entry, f"mutations[{number}]") for number, entry in enumerate(mutations)],
        document.get("parameters"),
        document.get("conditions"),
        document.get("name", ""),
    )


def _toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError:
        # Text copied from a web page has spaces that do not break.
        return tomllib.loads(text.replace("\xa0", " "), parse_float=Decimal)


def model_text(model: Model) -> str:
    def table(settings: Settings) -> dict[str, object]:
        return {name: _written(value) for name, value in settings}

    def inline(pairs: dict[str, object]) -> str:
        return "{ " + ", ".join(tomli_w.dumps(pairs).rstrip("\n").split("\n")) + " }"

    # One mutation a line, and before the tables, which would otherwise claim them.
    lines = [
        inline(
            {"from": edge.source, "to": edge.target, "rate": _written(rate)} | ({"tag": edge.tag} if edge.tag else {})
        )
        for edge, rate in zip(model.mutations, model.rates, strict=True)
    ]
    tables = {
        "parameters": table(model.settings),
        "traits": table(tuple(zip(model.traits, model.growth, strict=True))),
        "conditions": {name: table(settings) for name, settings in model.condition_settings},
    }
    parts = [
        tomli_w.dumps({"name": model.name}) if model.name else "",
        "mutations = [\n" + "".join(f"  {line},\n" for line in lines) + "]\n",
        tomli_w.dumps({key: value for key, value in tables.items() if value}),
    ]
    return "\n".join(filter(None, parts))


def _written(rate: Expression) -> object:
    if not NUMBER.fullmatch(rate.text.removeprefix("-")):
        return rate.text
    if rate.text.removeprefix("-").isdigit() and len(rate.text) < 18:
        return int(rate.text)
    return float(rate.text) if Decimal(repr(float(rate.text))) == Decimal(rate.text) else rate.text


def _known_keys(table: dict[str, Any], keys: tuple[str, ...], place: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in table.items():
        if (plain := key.strip().lower()) not in keys:
            raise ModelError(place + unknown("key", key, keys))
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
