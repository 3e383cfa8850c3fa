"""The items of a CIF, by gemmi's parser, after mending what editors and people do to one."""

from __future__ import annotations

import re
from typing import Any

from gemmi import cif

from etn.data._source import Source
from etn.data._text import to_float

_TYPOGRAPHY = str.maketrans("‘’“”−–\u00a0\x1a", "''\"\"--  ")
_BARE_PHRASE = re.compile(r"^([ \t]*_\S+[ \t]+)([^\s'\"#][^\s#]*(?:[ \t]+[^\s_#]\S*)+)", re.M)
# An item or a loop, with its text fields. Those that say nothing of the structure are not parsed.
_ENTRY = re.compile(
    r"^[ \t]*(?:loop_.*\n(?:[ \t]*(?:[_#].*)?\n)*|_.*\n)"
    r"(?:;(?s:.*?)\n;.*\n|(?![ \t]*(?:[_;]|loop_|data_)).*\n)*",
    re.M | re.I,
)
_WANTED = re.compile(r"(?i)(?<!\S)_(cell|atom_site(?!.aniso)|symm|space_g|chemical_f|exptl_crys)")
_BARE_OPERATION = re.compile(
    r"^([ \t]*-?\d+[ \t]+)?((?:[-+xyz\d/. \t]+,){2}[-+xyz\d/. \t]+)$", re.M | re.I
)


class Items:
    """One data block. Tags are in lower case, without the first underscore, and have no dots."""

    def __init__(self, source: Source, block: cif.Block) -> None:
        self.source = source
        self._columns: dict[str, list[str]] = {}
        for item in block:
            pair: Any = item.pair or ()
            for tag in item.loop.tags if item.loop else pair[:1]:
                values = [cif.as_string(value).strip() for value in block.find_values(tag)]
                self._columns.setdefault(tag[1:].lower().replace(".", "_"), values)

    def column(self, *tags: str) -> list[str]:
        """The values of the first of these tags that has any. An unknown value is empty."""
        return next((found for tag in tags if any(found := self._columns.get(tag, []))), [])

    def text(self, *tags: str) -> str:
        """The first value."""
        return "".join(self.column(*tags)[:1])

    def numbers(self, tag: str, default: float | None = None) -> list[float]:
        """Without their uncertainties. Raises EtnError; without a default, also for a gap."""
        if not self.column(tag) and default is None:
            raise self.source.error(f"it has no value for _{tag}")
        try:
            return [_number(word, default) for word in self.column(tag)]
        except ValueError as error:
            raise self.source.error(f"_{tag}: {error}") from None

    def stated(self, tag: str) -> float:
        """A number that only serves as a check. 0 if there is none."""
        try:
            return _number(self.text(tag), 0.0)
        except ValueError:
            return 0.0


def _number(word: str, default: float | None) -> float:
    if not word and default is not None:
        return default
    if fraction := re.fullmatch(r"([-+]?\d+)/([1-9]\d*)", word):
        return int(fraction[1]) / int(fraction[2])
    return to_float(re.sub(r"\([\d.]*\)?$", "", word) or "?")


def blocks(source: Source) -> list[Items]:
    """Raises EtnError."""
    text = re.sub(r"[^\t\n -~]", "?", source.text().translate(_TYPOGRAPHY)) + "\n"
    text = _ENTRY.sub(lambda m: m[0] if _WANTED.search(m[0]) else "\n" * m[0].count("\n"), text)
    text = _BARE_PHRASE.sub(lambda match: f'{match[1]}"{match[2]}"', text)
    text = _BARE_OPERATION.sub(lambda match: (match[1] or "") + "".join(match[2].split()), text)
    # Whatever stands above the first block or item is a title. Its lines still count.
    if start := re.search(r"^[ \t]*(?:(data_)|_\w|loop_)", text, re.M | re.I):
        title = "\n" * text.count("\n", 0, start.start())
        text = title + ("" if start[1] else "data_ ") + text[start.start() :]
    try:
        document = cif.read_string(text, check_level=0)
    except (ValueError, RuntimeError) as error:
        place = re.match(r"\w+:(\d+)\S*(?: in \S+)? (.*)", str(error))
        cause, line = (place[2], int(place[1]) - 1) if place else (error, None)
        raise source.error(f"this is not valid CIF: {cause}", line=line) from None
    return [Items(source, block) for block in document]
