"""The namelists and cards of an input of pw.x, with the place of each setting in the text."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from etn.data._text import shorten, to_float
from etn.data.formats.geometries._atoms import readings, spelt

_STRING = r"'(?:[^']|'')*'|\"(?:[^\"]|\"\")*\""
_NAME = r"(?P<name>[A-Za-z]\w*)\s*(?:\((?P<index>[^()]*)\))?\s*="
_TOKEN = re.compile(
    rf"[\s,;]+|[!#].*|(?P<end>/|[&$]end\b)|{_NAME}|(?P<value>(?:\d+\*)?(?:{_STRING})|[^\s,;/!&'\"=]+)",
    re.IGNORECASE,
)
_START = re.compile(r"^[ \t]*[&$](?!end\b)(\w+)", re.IGNORECASE | re.MULTILINE)
_CARD = re.compile(
    r"^[ \t]*(ATOMIC_(?:SPECIES|POSITIONS|FORCES|VELOCITIES)|(?:REF_)?CELL_PARAMETERS|CONSTRAINTS"
    r"|(?:ADDITIONAL_)?K_POINTS|OCCUPATIONS|HUBBARD|SOLVENTS|TOTAL_CHARGE)\b(.*)",
    re.IGNORECASE | re.MULTILINE,
)


class Setting(NamedTuple):
    """An assignment, with its name in lower case."""

    name: str
    subscript: str
    values: list[str]  # as written; empty where a value is skipped
    start: int
    end: int


class Namelist(NamedTuple):
    """It begins at `start`, its closing slash is at `close`, and it ends at `end`."""

    settings: list[Setting]
    start: int
    close: int
    end: int


class Card(NamedTuple):
    """`option` is the word after its name, and `rows` the words of its lines."""

    option: str
    rows: list[list[str]]
    start: int
    end: int


class PwText:
    """Of namelists with one name, pw.x reads the first. Raises ValueError."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.namelists: dict[str, Namelist] = {}
        at = 0
        while head := _START.search(text, at):
            namelist = self._namelist(head)
            self.namelists.setdefault(head[1].lower(), namelist)
            at = namelist.end
        if "system" not in self.namelists:
            raise ValueError("it has no namelist &SYSTEM")
        spans = [(each.start, each.end) for each in self.namelists.values()]
        heads = [h for h in _CARD.finditer(text) if not any(a <= h.start() < b for a, b in spans)]
        starts = [*(head.start() for head in heads), *(a for a, _ in spans), len(text)]
        self.cards: dict[str, Card] = {}
        for head in heads:
            end = min(start for start in starts if start > head.start())
            option, *lines = re.sub("[!#].*", "", text[head.end(1) : end]).split("\n")
            rows = [line.replace(",", " ").split() for line in lines if line.strip(" \t/")]
            if head[1].upper() in self.cards:
                raise ValueError(f"it has two cards {head[1].upper()}")
            option = option.strip(" \t{}()=").lower()
            self.cards[head[1].upper()] = Card(option, rows, head.start(), end)

    def _namelist(self, head: re.Match[str]) -> Namelist:
        settings: list[Setting] = []
        at = head.end()
        while (token := _TOKEN.match(self.text, at)) and not token["end"]:
            at = token.end()
            if token["name"]:
                index = "".join((token["index"] or "").split())
                settings.append(Setting(token["name"].lower(), index, [], token.start(), at))
            elif token["value"] and settings:
                last = settings[-1]
                gap = re.sub("[!#].*", "", self.text[last.end : token.start()])
                last.values.extend([""] * (gap.count(",") - bool(last.values)))
                repeat = re.fullmatch(r"(?s)(\d{1,4})\*(.*)", token["value"])
                last.values.extend([repeat[2]] * int(repeat[1]) if repeat else [token["value"]])
                settings[-1] = last._replace(end=at)
            elif token["value"]:
                break
        if not (token and token["end"]):
            line = self.text.count("\n", 0, at) + 1
            rest = shorten(self.text[at:].partition("\n")[0])
            raise ValueError(f"&{head[1]} does not end with a slash: line {line} has {rest}")
        return Namelist(settings, head.start(), at, token.end())

    def settings(self, name: str) -> list[Setting]:
        """The assignments to a name, in any namelist."""
        return [s for each in self.namelists.values() for s in each.settings if s.name == name]

    def word(self, name: str) -> str:
        """The last value that is given to a name, without quotes. Empty if there is none."""
        values = [value for setting in self.settings(name) for value in setting.values[:1]]
        return values[-1].strip("'\"").strip() if values else ""

    def is_true(self, name: str) -> bool:
        """Of a logical."""
        return self.word(name).lstrip(".").lower().startswith("t")

    def number(self, name: str) -> float:
        """0 if it is not given."""
        if not math.isfinite(value := to_float(self.word(name) or "0")):
            raise ValueError(f"{name} is not finite")
        return value

    def array(self, name: str) -> dict[int, float]:
        """The elements that are given, by their index from 1."""
        return {
            int(setting.subscript.partition(":")[0] or 1) + offset: to_float(value)
            for setting in self.settings(name)
            for offset, value in enumerate(setting.values)
            if value
        }

    def species(self) -> list[list[str]]:
        """The name, mass and pseudopotential of each."""
        card = self.cards.get("ATOMIC_SPECIES")
        return card.rows[: int(self.number("ntyp")) or None] if card else []

    def elements(self) -> dict[str, int]:
        """Of the species whose name may mean the element that its pseudopotential is named for."""
        named = ((row[0], spelt(row[-1])) for row in self.species())
        return {name: z for name, z in named if z and z in (readings(name) or [z])}
