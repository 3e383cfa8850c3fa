"""From a file as people save it to clean text, and from that text to numbers."""

from __future__ import annotations

import bz2
import codecs
import functools
import gzip
import itertools
import lzma
import os
import re
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from etn._files import PathLike
from etn.errors import EtnError

# By suffix, the first bytes of such a file and the function that opens it.
COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    ".gz": (b"\x1f\x8b", functools.partial(gzip.open, compresslevel=6)),
    ".bz2": (b"BZh", bz2.open),
    ".xz": (b"\xfd7zXZ\x00", lzma.open),
}
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)
_STRAY_BYTES = re.compile("[\udc80-\udcff]")
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)


def plain_name(path: Path) -> str:
    """The file's name without the suffix of a compression."""
    return path.stem if path.suffix.lower() in COMPRESSIONS else path.name


def beside(path: Path, name: str) -> Path | None:
    """The file with this name in the folder of `path`, compressed or not, if there is one."""
    paths = (path.parent / f"{name}{suffix}" for suffix in ("", *COMPRESSIONS))
    return next((found for found in paths if os.path.isfile(found)), None)


def is_compressed(path: PathLike) -> bool:
    """Whether `read_bytes` unpacks this file."""
    with open(path, "rb") as file:
        return file.read(6).startswith(tuple(mark for mark, _ in COMPRESSIONS.values()))


def read_bytes(path: PathLike, size: int = -1) -> bytes:
    """The content of a file, or its first `size` bytes, unpacked if it is compressed."""
    try:
        with open(path, "rb") as file:
            magic = file.peek(6)
            for mark, opener in COMPRESSIONS.values():
                if magic.startswith(mark):
                    with opener(file) as unpacked:
                        return unpacked.read(size)
            return file.read(size)
    except EOFError:
        raise EtnError(f"{path}: the compressed file is cut short") from None
    except (zlib.error, lzma.LZMAError) as error:
        raise EtnError(f"{path}: the compressed file is damaged: {error}") from None
    except OSError as error:
        raise EtnError(f"{path}: cannot read: {error.strerror or error}") from None


def decode(data: bytes, errors: str = "strict") -> str:
    """Text with Unix line ends and without byte-order marks."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None:
        even, odd = data[0:64:2], data[1:64:2]
        if odd.count(0) > len(odd) // 2 and 0 not in even:
            encoding = "utf-16-le"
        elif even.count(0) > len(even) // 2 and 0 not in odd:
            encoding = "utf-16-be"
    text = data.decode(encoding or "utf-8", errors)
    if not text.isascii():
        # Joining files with `cat` leaves marks in the middle.
        text = text.replace("\ufeff", "")
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    return text


def decode_text(path: PathLike) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, compressed or not, with Unix line ends."""
    data = read_bytes(path)
    try:
        return decode(data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise EtnError(
            f"{path}, line {line}: byte 0x{error.object[error.start]:02X} is not valid "
            f"{error.encoding.upper()}; save the file as UTF-8"
        ) from None


def decode_data(path: PathLike) -> str:
    """Like `decode_text`, but a byte that is not UTF-8 is taken as Windows-1252 or Latin-1.

    Such bytes are met in comments. In a number or an element, they are refused later.
    """
    data = read_bytes(path)
    try:
        return decode(data)
    except UnicodeDecodeError as error:
        if error.encoding != "utf-8":
            return decode_text(path)
    return _STRAY_BYTES.sub(_western, decode(data, "surrogateescape"))


def _western(match: re.Match[str]) -> str:
    byte = match[0].encode("utf-8", "surrogateescape")
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1")


def to_float(word: str) -> float:
    """A number, also in Fortran's spellings 1.0D-3 and 1.0-100. Raises ValueError."""
    match = _NUMBER.fullmatch(word.replace("\u2212", "-"))
    if match:
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    if _NOT_FINITE.fullmatch(word):
        return float(word)
    hint = ""
    if re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", word):
        hint = " (write a decimal point, not a comma)"
    elif "***" in word:
        hint = " (it overflowed its Fortran field)"
    raise ValueError(f"{shorten(word)} is not a number{hint}")


def to_floats(words: Sequence[str], count: int | None = None) -> np.ndarray:
    """A vector of numbers, `count` of them if that is given. Raises ValueError."""
    if count is not None and len(words) != count:
        raise ValueError(f"expected {count} numbers, found {len(words)}")
    try:
        if "_" not in "".join(words):
            return np.array(words, dtype=float)
    except ValueError:
        pass
    return np.array([to_float(word) for word in words], dtype=float)


def shorten(text: str) -> str:
    """A piece of a user's file, quoted for a message."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def split_at(pattern: re.Pattern[str], text: str) -> list[str]:
    """The text before the first match, then a piece that starts with each."""
    cuts = [0, *(match.start() for match in pattern.finditer(text)), len(text)]
    return [text[start:stop] for start, stop in itertools.pairwise(cuts)]


def split_before(start: str, text: str) -> list[str]:
    """`split_at` the lines that begin with the pattern `start`."""
    return split_at(re.compile(f"^[ \t]*(?:{start})", re.MULTILINE), text)


def ends_inside_number(lines: Sequence[str]) -> bool:
    """Whether the last of some table rows, which has no line end, lost digits."""
    *others, last = (len(line.split()[-1].partition(".")[2]) for line in lines if line.strip())
    return bool(others) and min(others) >= 4 and last < min(others)
