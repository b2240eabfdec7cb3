"""The cells of a file, as one Arrow array of text. Rows may still differ in width."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Mask

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


class Row(NamedTuple):
    line: int
    cells: list[str]


def clean(cell: str) -> str:
    """Remove stray space, and the wrapping that makes a spreadsheet keep a cell as text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    cell = cell.strip()
    if cell[:1] in ("=", "'", '"', "“"):
        wrapped = re.fullmatch(r"""=?"(.*)"|“(.*)”|'(.*)'|'([-+=@\d].*)""", cell)
        if wrapped:
            cell = wrapped[wrapped.lastindex or 0].strip()
    return " ".join(cell.split())


def string_array(texts: Iterable[str | None]) -> pa.Array:
    return pa.array(texts, pa.string())


def array_of(values: pa.Array) -> NDArray[Any]:
    return np.asarray(values.to_numpy(zero_copy_only=False))


def encode_distinct(texts: pa.Array) -> tuple[list[str], Index]:
    """Give the distinct texts in order of appearance, and each cell's number among them."""
    encoding = texts.dictionary_encode()
    return encoding.dictionary.to_pylist(), array_of(encoding.indices)


def rewrite_where(texts: pa.Array, chosen: Mask, rewrite: Callable[[str], str | None]) -> pa.Array:
    """Rewrite the chosen cells. For speed, `rewrite` is called once for each distinct text."""
    if not np.any(chosen):
        return texts
    distinct, codes = encode_distinct(texts.filter(chosen))
    return pc.replace_with_mask(texts, chosen, string_array(map(rewrite, distinct)).take(codes))


def buffers(texts: pa.Array) -> tuple[Index, NDArray[np.uint8]]:
    """Give the offsets at which the texts start and the last one ends, and the bytes of all texts."""
    if not len(texts):
        return np.zeros(1, dtype=np.int32), np.zeros(0, dtype=np.uint8)
    offsets = np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1, 4 * texts.offset)
    letters = np.frombuffer(texts.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]
    return offsets - offsets[0] if offsets[0] else offsets, letters


def of_buffers(offsets: Index, letters: NDArray[np.uint8]) -> pa.Array:
    return pa.StringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(letters))


def nonempty(texts: pa.Array) -> Mask:
    offsets = buffers(texts)[0]
    return np.asarray(offsets[1:] != offsets[:-1])


def clean_all(texts: pa.Array) -> pa.Array:
    """Apply `clean` to each cell that may need it.

    Those are the cells with an unusual byte, a wrapping, or a space at an edge or beside another. They are found among
    the bytes, so that Python never sees the others.
    """
    offsets, letters = buffers(texts)
    # Unsigned bytes wrap around, so one comparison finds those on both sides of the range from ( to ~.
    odd = letters - np.uint8(ord("(")) > ord("~") - ord("(")
    odd |= letters == ord("=")
    places = np.flatnonzero(odd)
    edges = np.zeros(len(letters) + 1, dtype=np.bool_)
    edges[offsets] = True
    odd_bytes = letters[places]
    opens_cell = edges[places]
    stray_space = (odd_bytes == ord(" ")) & (edges[places + 1] | odd.take(places + 1, mode="clip"))
    places = places[opens_cell | stray_space | (odd_bytes < ord(" ")) | (odd_bytes > ord("~"))]
    if not len(places):
        return texts
    chosen = np.zeros(len(texts), dtype=np.bool_)
    chosen[np.searchsorted(offsets, places.astype(np.int32), side="right") - 1] = True
    return rewrite_where(texts, chosen, clean)


@dataclass(frozen=True)
class Cells:
    """Row k has `widths[k]` texts from `starts[k]` on. `typed` marks those that were stored as numbers."""

    texts: pa.Array
    starts: Index
    widths: Index
    lines: Index
    typed: Sequence[bool] | Mask = ()

    @classmethod
    def of(cls, texts: pa.Array, widths: Index, lines: Index, typed: Sequence[bool] | Mask = ()) -> "Cells":
        """Make cells from clean texts, row after row. Rows that hold nothing are left out."""
        ends = np.cumsum(widths, dtype=np.int32)
        kept = widths > 0
        has_text = nonempty(texts)
        if not has_text.all():
            before = np.append(0, has_text).cumsum(dtype=np.int32)
            kept = before[ends] > before[ends - widths]
        return cls(texts, (ends - widths)[kept], widths[kept], lines[kept], typed)

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[str]], typed: Sequence[bool] | Mask = ()) -> "Cells":
        texts = clean_all(string_array([cell for row in rows for cell in row]))
        return cls.of(texts, np.array(list(map(len, rows)), dtype=np.int32), np.arange(1, len(rows) + 1), typed)

    @classmethod
    def concatenate(cls, parts: Sequence["Cells"]) -> "Cells":
        """Put the parts one under another, and end the texts with an empty one for padding."""
        offsets = np.cumsum([0, *(len(part.texts) for part in parts)]).tolist()
        return cls(
            pa.concat_arrays([*(part.texts for part in parts), string_array([""])]),
            np.concatenate([part.starts + offset for part, offset in zip(parts, offsets, strict=False)]),
            np.concatenate([part.widths for part in parts]),
            np.concatenate([part.lines for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.starts)

    def row(self, number: int) -> Row:
        return Row(int(self.lines[number]), self.texts.slice(self.starts[number], self.widths[number]).to_pylist())
