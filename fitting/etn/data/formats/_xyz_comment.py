"""The key=value line of extended XYZ."""

from __future__ import annotations

import functools
import json
import re
from typing import Any

import numpy as np

from etn.data._text import shorten, to_float

_QUOTED = r'"[^"\\]*(?:\\.[^"\\]*)*"'
_ITEMS = rf'(?:[^\[\]"=]|{_QUOTED})'  # in brackets; only a quoted item can hold ] or =
# No group here is repeated with ++, which Python before 3.11.5 matches wrongly.
_PAIR = re.compile(
    rf"""({_QUOTED}|(?>(?:[^\s="\\]+|\\.?)+))
         (?:\s*(=)(?:\s*({_QUOTED}|'[^']*'(?!\S)|\{{(?:[^{{}}"]|{_QUOTED})*\}}
                         |\[(?:{_ITEMS}|\[{_ITEMS}*\])*\])
                    |((?>(?:[^\s\\]+|\\\ (?![^\s=]*=)|\\)+))|\s+([^\s=]+)(?!\S|\s*=))?)?""",
    re.VERBOSE,
)
# The usual line, for speed: each key has a value, and nothing is escaped or in brackets.
_PLAIN_PAIR = re.compile(r'(\w+)=(?:"([^"]*)"|(\S+))')
_PLAIN_LINE = re.compile(r'(?:\w++=(?:"(?!_JSON)[^"\\]*+"|[-+.:/\w]++)(?: ++|\Z))+', re.ASCII)
_ITEM = re.compile(rf'{_QUOTED}|[^\s,"\[\]{{}}]+')
_ESCAPED = re.compile(r'\\([ =",\[\]{}])')  # in a bare string; other backslashes are its own
_INTEGER = re.compile(r"[+-]?(?:0|[1-9]\d{0,17})", re.ASCII)
# Not 001 and not 3d5, which are names.
_REAL = re.compile(
    r"[+-]?(?:(?:\d+\.\d*|\.\d+)(?:[ed][+-]?\d+)?|\d+(?:e[+-]?|d[+-])\d+|nan|inf)",
    re.ASCII | re.IGNORECASE,
)
_PLAIN_REAL = r"-?[0-9]+\.[0-9]+(?:[eE][+-]?[0-9]+)?"
_PLAIN_REALS = re.compile(f"{_PLAIN_REAL}(?: {_PLAIN_REAL})*")  # the usual case, for speed
LOGICALS = {"t": True, "true": True, ".true.": True, "f": False, "false": False, ".false.": False}
# Keys with a meaning of their own, which some programs spell in another letter case.
_LOWER_CASE = {"lattice", "properties", "pbc", "config_type", "weight", "free_energy", "etn_split"}
_TEXT_KEYS = {"properties", "config_type", "pbc", "lattice"}


def parse_comment(line: str) -> dict[str, Any]:
    """The keys and values. Those of `_TEXT_KEYS` stay text. Raises ValueError."""
    if "=" not in line:
        return {"comment": line.strip()} if line.strip() else {}
    info: dict[str, Any] = {}
    if _PLAIN_LINE.fullmatch(line):
        pairs = _PLAIN_PAIR.findall(line)
        for raw_key, quoted, bare in pairs:
            key, text = _key(raw_key), quoted or bare
            info[key] = text if key in _TEXT_KEYS else parse_value(key, text)
        if len(info) == len(pairs):
            return info
        info = {}
    for raw_key, equals, enclosed, bare, spaced in _PAIR.findall(line):
        key = _key(raw_key)
        text = enclosed or bare or spaced
        if enclosed[:1] in ('"', "'"):
            text = _unescape(text[1:-1])
        elif bare[:1] == '"':
            raise ValueError(f"the quotation mark after {key}= is not closed")
        elif bare[:1] in ("\u201c", "\u201d", "\u201e"):
            raise ValueError(f'{key}= is followed by a typographic quotation mark; use a plain "')
        elif "\\" in text and not enclosed:
            text = _ESCAPED.sub(r"\1", text)
        value: Any
        if not equals:
            value = True
        elif key in _TEXT_KEYS and not text.startswith("_JSON "):
            value = text
        else:
            value = parse_value(key, text)
            if value is text and enclosed[:1] in ("[", "{"):
                value = _strings(text)
        if key in info and equals and not np.array_equal(info[key], value):
            raise ValueError(f"the key {key} occurs twice, with different values")
        info[key] = value
    return info


def words(text: str) -> list[str]:
    """The items of an array in any of its spellings: "1 2", {1 2} or [[1, 2]]."""
    if "," in text or "[" in text or "{" in text:
        return re.sub(r"[\[\]{},]", " ", text).split()
    return text.split()


@functools.lru_cache(maxsize=1024)
def _key(raw: str) -> str:
    key = _unescape(raw[1:-1]) if raw[0] == '"' else _ESCAPED.sub(r"\1", raw)
    return key.lower() if key.lower() in _LOWER_CASE else key


def _unescape(text: str) -> str:
    if "\\" not in text:
        return text
    return re.sub(r"\\(.)", lambda match: "\n" if match[1] == "n" else match[1], text)


def _strings(text: str) -> Any:
    """An array of strings as a list, or a list of rows. What is no such array stays text."""
    items = [_unescape(item[1:-1]) if item[0] == '"' else item for item in _ITEM.findall(text)]
    outline = _ITEM.sub("", text)
    rows = outline.count("[") - 1
    if not items or ":" in re.sub(_QUOTED, "", text):
        return text
    if rows > 0 and len(items) % rows == 0:
        width = len(items) // rows
        return [items[start : start + width] for start in range(0, len(items), width)]
    return items[0] if text[0] == "{" and len(items) == 1 else items


def parse_value(key: str, text: str) -> Any:
    """A number, a flag or an array of them, or else the text."""
    if _PLAIN_REALS.fullmatch(text):
        return np.array(text.split(), dtype=float) if " " in text else float(text)
    if text.startswith("_JSON "):
        return _from_json(key, text[6:])
    # A lone comma may be a decimal comma, so it does not make a list.
    is_list = text[:1] in "[{" or ", " in text or (" " not in text and text.count(",") > 1)
    items = words(text) if is_list else text.split()
    array: Any
    if not items:
        return text
    if all(map(_INTEGER.fullmatch, items)):
        array = [int(item) for item in items]
    elif all(_REAL.fullmatch(item) or _INTEGER.fullmatch(item) for item in items):
        array = [to_float(item) for item in items]
    elif all(item.lower() in LOGICALS and item not in "tf" for item in items):
        array = [LOGICALS[item.lower()] for item in items]
    else:
        return text
    if len(array) == 1:
        return array[0]
    rows = text.count("[") - 1
    return np.reshape(array, (rows, -1) if rows > 1 and len(array) % rows == 0 else -1)


def _from_json(key: str, text: str) -> Any:
    try:
        value = json.loads(text, strict=False)
    except (ValueError, RecursionError):
        raise ValueError(f"{key}: {shorten(text)} is not valid JSON") from None
    if isinstance(value, list):
        try:
            array = np.array(value)
        except ValueError:
            return value
        return array if array.dtype.kind in "ifb" else value
    return value
