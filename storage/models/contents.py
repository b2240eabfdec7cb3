"""What a large model file says that it holds, so that damage does not pass for another model.

The statement stands first, where it survives a cut, and promises a last line. It leaves out the values, which people
edit on purpose.
"""

import zlib
from typing import Any

import numpy as np

from loopforest.engine.errors import ModelError
from loopforest.engine.models.model import Model
from loopforest.storage.models.block_faults import last_line

ENDING = "[end]\n"
_REMEDY = "Copy or import the file again. If you changed it on purpose, delete its line `contents = ...`."


def opening_lines(model: Model, genotypes: str | None) -> str:
    """Write the statement. `genotypes` is the reference or the lines of changes, if a rule gives the mutations."""
    counts = "".join(f"{key} = {count}, " for key, count in _counts(model).items())
    return (
        "# Values may be edited. To add, remove, rename or reorder anything, delete the next line.\n"
        f'contents = {{ {counts}checksum = "{_checksum(model, genotypes)}" }}\n'
    )


def check_end(document: dict[str, Any], text: str) -> None:
    """Refuse a file that lacks the last line that it promises, or that goes on after it."""
    if "contents" in document and "end" not in document:
        raise ModelError(f"line {last_line(text)}: the file stops here without its [end], so it is cut off. {_REMEDY}")
    if document.get("end", {}) != {}:
        raise ModelError("[end] closes the file and holds nothing; move what stands under it to its own table.")


def check_contents(stated: object, model: Model, genotypes: str | None) -> None:
    """Refuse a model that differs from what its file states."""
    counts = _counts(model)
    if not isinstance(stated, dict) or stated.keys() != {*counts, "checksum"}:
        raise ModelError(f"contents is not as it was written. {_REMEDY}")
    same_genotypes = stated["checksum"] == _checksum(model, genotypes)
    for key, count in counts.items():
        # Under a rule, a mistyped genotype changes the number of mutations too, which would mislead.
        follows_from_genotypes = key == "mutations" and genotypes is not None and not same_genotypes
        if stated[key] != count and not follows_from_genotypes:
            raise ModelError(
                f"the file was written with {stated[key]} {key.replace('_', ' ')}, but holds {count}. {_REMEDY}"
            )
    if not same_genotypes:
        what = "trait's name or an end of a mutation" if genotypes is None else "genotype"
        raise ModelError(f"a {what} was mistyped, changed or moved since the file was written. {_REMEDY}")


def _counts(model: Model) -> dict[str, int]:
    return {
        "traits": len(model.traits),
        "mutations": len(model.edges),
        "parameters": len(model.settings),
        "conditions": len(model.condition_settings),
        "condition_values": sum(len(settings) for _, settings in model.condition_settings),
        "errors": len(model.errors) + sum(map(len, model.condition_errors.values())),
    }


def _checksum(model: Model, genotypes: str | None) -> str:
    """Compute the CRC-32 of the traits' names, and then of the genotypes or of the mutations' ends."""
    checksum = zlib.crc32("\n".join(model.traits).encode())
    if genotypes is None:
        for ends in (model.graph.sources, model.graph.targets):
            checksum = zlib.crc32(np.ascontiguousarray(ends, "<i4").data, checksum)
    else:
        checksum = zlib.crc32(genotypes.strip("\n").encode(), checksum)
    return f"{checksum:08x}"
