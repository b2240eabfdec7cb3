"""Read a user's file as text, however it was saved."""

import codecs
import gzip
import os
import re
import zlib
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from loopforest.engine.errors import ModelError, notify

MAX_FILE_BYTES = 128 * 2**20

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_duckdb(path: PathLike) -> bool:
    with suppress(OSError, ValueError), Path(path).open("rb") as file:
        return file.read(12)[8:] == b"DUCK"
    return False


def read_bytes(path: PathLike, most: int = MAX_FILE_BYTES) -> bytes:
    """A file packed with gzip is unpacked."""
    try:
        with Path(path).open("rb") as file:
            size, packed = os.fstat(file.fileno()).st_size, file.peek(2)[:2] == b"\x1f\x8b"
            if size and not packed:
                data = file.read() if size <= most else None
            elif size:
                data = _unpacked(file, most)
            else:
                # A pipe or a device does not tell its size, and may never end.
                most = min(most, MAX_FILE_BYTES)
                data = (gzip.open(file) if packed else file).read(most + 1)  # noqa: SIM115
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ModelError(f"{path}: not a whole gzip file ({error}). Download or pack it again.") from None
    except ValueError as error:
        raise ModelError(f"{str(path)!a}: this system cannot spell that name ({error}). Use a UTF-8 locale.") from None
    except FileNotFoundError:
        raise ModelError(f"{path}: no such file. Check the path; `loopforest examples` lists bundled files.") from None
    except OSError as error:
        raise ModelError(f"{path}: cannot be read ({error.strerror}). Give the path of a readable file.") from None
    if data is None or len(data) > most:
        raise ModelError(f"{path}: larger than {most // 2**20} MiB, the most that is read. Cut it down.")
    return data


def _unpacked(file: BinaryIO, most: int) -> bytes | None:
    """None if there is more than `most`. It is measured first, so that a file that is refused takes no memory."""
    with gzip.open(file) as unpacking:
        size = unpacking.seek(most + 1)
        if size > most:
            return None
        unpacking.seek(0)
        return unpacking.read(size)


def decode(data: bytes, place: str, encoding: str | None = None) -> str:
    """Text with plain line ends and no byte-order mark."""
    chosen = encoding or _marked_encoding(data)
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise ModelError(f"encoding is {encoding!r}, which is unknown; try utf-8, cp1252 or mac-roman.") from None
    except UnicodeError as error:
        if chosen:
            raise ModelError(f"{place}: not valid {chosen} ({error}). Save it again as UTF-8.") from None
        text = _legacy(data, place)
    if "\0" in text:
        raise ModelError(f"{place}: not a text file. Check the path, or save it again as UTF-8 text.")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _marked_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # Without a mark, UTF-16 shows itself by a zero byte beside each ASCII letter.
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy(data: bytes, place: str) -> str:
    """Western text has an accent here and there. Runs of such bytes mean another script, or damaged UTF-8."""
    text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        return text
    remedy = "save it as UTF-8; for a table, --encoding names its code page, such as cp1251 or gbk."
    if odd := re.search(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]", data):
        line = len(data[: odd.end()].splitlines())
        raise ModelError(f"{place}, line {line}: the text is neither UTF-8 nor Windows-1252, so {remedy}")
    word = re.findall(r"\w*[^\x00-\x7f]\w*", text)[0]
    notify(f"{place} is not UTF-8 and was read as Windows-1252, which gives {word!r}. If that is wrong, {remedy}")
    return text
