"""Load a model file, and say so when the file is a table that must be imported first."""

from __future__ import annotations

import re
from pathlib import Path

from loopforest.engine.errors import ModelError
from loopforest.engine.models.model import Model
from loopforest.engine.options import Option
from loopforest.storage.models.model_files import parse_model
from loopforest.storage.progress import track_share
from loopforest.storage.text import PathLike, decode, is_duckdb, read_bytes

ModelLike = Model | PathLike

# What only a model file has at the start of a line, perhaps after a byte-order mark.
_MODEL_LINE = re.compile(
    rb"(?:^|[\r\n])[\x80-\xff \t]*(?:(?:contents|mutations|parameters|traits) *=|\[(?:parameters|traits)\])", re.I
)
_MAX_BYTES = 2047 * 2**20


@track_share("Reading the model")
def load_model(path: PathLike) -> Model:
    """Read a model file.

    Functions such as `solve` also take the path itself. Load the model when you want to set its parameters, or to use
    it more than once.

    Parameters
    ----------
    path : path
        A model file in TOML, written by hand, by `save_model` or by `loopforest import`.

    Returns
    -------
    Model
        The model, at the file's default parameter values.

    Raises
    ------
    ModelError
        If the file cannot be read or is not a valid model. If it is a table, the message says how to import it.

    See Also
    --------
    save_model : Write a model file.
    read_landscape, read_edges, read_matrix : Make a model from a table.

    Examples
    --------
    >>> import loopforest as lf
    >>> model = lf.load_model(lf.examples()["therapy"])
    >>> model
    <Model 'Two-drug combination therapy': 4 traits, 8 mutations>
    >>> model.parameters
    {'a': 1.0, 'b': 1.0, 'eps': 0.001}
    """
    if Path(path).is_file() and is_duckdb(path):
        raise ModelError(
            f"{path} is a DuckDB file, not a model file. Give the model, and a catalog as {Option('catalog')}."
        )
    data = read_bytes(path, _MAX_BYTES)
    try:
        return parse_model(decode(data, str(path)))
    except ModelError as error:
        from loopforest.importers.table_hint import import_advice

        # Blocks of lines would pass for a table. UTF-16 has a zero byte beside each letter.
        is_model = _MODEL_LINE.search(data[: 2**16].replace(b"\0", b""))
        advice = None if is_model else import_advice(Path(path))
        text = advice or str(error)
        raise ModelError(text if text.startswith((f"{path}: ", f"{path}, ")) else f"{path}: {text}") from None


def as_model(model: ModelLike) -> Model:
    """Return a model as it is, or load it from its path."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str) and not hasattr(model, "__fspath__"):
        raise ModelError(f"model is a {type(model).__name__}; give a Model, or the path of a model file.")
    return load_model(model)
