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
from loopforest.engine.options import Option

MAX_FILE_BYTES = 128 * 2**20

PathLike = str | os.PathLike[str]

_GZIP_MAGIC = b"\x1f\x8b"
_SAMPLE_BYTES = 400
# Three bytes beyond ASCII in a row, an accented letter in UTF-8, or a byte that Windows-1252 leaves undefined.
_NOT_WINDOWS_1252 = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")
# UTF-32 stands first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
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
    """Read a file of at most `most` bytes. One that is packed with gzip is unpacked."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            is_gzip = file.peek(2).startswith(_GZIP_MAGIC)
            if size and not is_gzip:
                data = file.read() if size <= most else None
            elif size:
                data = _decompress(file, most)
            else:
                # A pipe or a device does not tell its size, and may never end.
                most = min(most, MAX_FILE_BYTES)
                data = (gzip.open(file) if is_gzip else file).read(most + 1)  # noqa: SIM115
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


def _decompress(file: BinaryIO, most: int) -> bytes | None:
    """Unpack a file, or return None if it holds over `most` bytes. Measuring first spares the memory for those."""
    with gzip.open(file) as stream:
        size = stream.seek(most + 1)
        if size > most:
            return None
        stream.seek(0)
        return stream.read(size)


def decode(data: bytes, place: str, encoding: str | None = None) -> str:
    """Decode a file's bytes to text with plain line ends and no byte-order mark. Messages call the file `place`."""
    known_encoding = encoding or _detect_wide_encoding(data)
    try:
        text = data.decode(known_encoding or "utf-8")
    except LookupError:
        raise ModelError(f"encoding is {encoding!r}, which is unknown; try utf-8, cp1252 or mac-roman.") from None
    except UnicodeError as error:
        if known_encoding:
            raise ModelError(f"{place}: not valid {known_encoding} ({error}). Save it again as UTF-8.") from None
        text = _decode_windows_1252(data, place)
    if "\0" in text:
        raise ModelError(f"{place}: not a text file. Check the path, or save it again as UTF-8 text.")
    # DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _detect_wide_encoding(data: bytes) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return name
    # Without a mark, UTF-16 shows itself by a zero byte beside each ASCII letter.
    sample = data[:_SAMPLE_BYTES]
    even_zeros = sample[::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) / 4 > 10 * min(even_zeros, odd_zeros):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _decode_windows_1252(data: bytes, place: str) -> str:
    """Decode text that is not UTF-8 as Windows-1252, if it looks like that.

    Western text has an accent here and there. Runs of such bytes mean another script, or damaged UTF-8.
    """
    text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        return text
    remedy = f"save it as UTF-8; for a table, {Option('encoding')} names its code page, such as cp1251 or gbk."
    if misfit := _NOT_WINDOWS_1252.search(data):
        line = len(data[: misfit.end()].splitlines())
        raise ModelError(f"{place}, line {line}: the text is neither UTF-8 nor Windows-1252, so {remedy}")
    word = re.findall(r"\w*[^\x00-\x7f]\w*", text)[0]
    notify(f"{place} is not UTF-8 and was read as Windows-1252, which gives {word!r}. If that is wrong, {remedy}")
    return text
