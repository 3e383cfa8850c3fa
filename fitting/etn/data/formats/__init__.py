"""The formats, and telling them apart by content. Each module has one `read(source)`."""

from __future__ import annotations

import importlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from etn.data._source import Frame, Source
from etn.data._text import COMPRESSED_SUFFIXES, decode, read_bytes
from etn.errors import EtnError

_HEAD_BYTES = 16384


@dataclass(frozen=True)
class Format:
    module: str
    title: str
    signature: str | None = None  # a pattern for the start of the text
    suffixes: tuple[str, ...] = ()  # decide when no signature fits, to get a precise error
    states_units: bool = False
    # What the format calls each label. Empty where the keys are the user's own.
    fields: Mapping[str, str] = field(default_factory=dict)

    def read(self, source: Source) -> list[Frame]:
        return importlib.import_module(f"{__name__}.{self.module}").read(source)


FORMATS = {
    "extxyz": Format(
        "extxyz",
        "extended XYZ",
        r"\A\s*\d+[ \t]*\n(?:.*(?:properties|lattice)[ \t]*=|.*\n[ \t]*[a-z]{1,2}(?:[ \t]+[-+.\d]\S*){3})",
        (".xyz", ".extxyz"),
    ),
}


def named(name: str) -> Format:
    key = {"xyz": "extxyz"}.get(name.lower(), name.lower())
    if key not in FORMATS:
        raise EtnError(f"unknown format {name!r}; choose from {', '.join(FORMATS)}")
    return FORMATS[key]


def suffix(path: Path) -> str:
    """The suffix in lower case, behind that of any compression."""
    packed = path.suffix.lower() in COMPRESSED_SUFFIXES
    return (path.with_suffix("") if packed else path).suffix.lower()


def detect(path: Path) -> Format | None:
    text = decode(read_bytes(path, _HEAD_BYTES), "replace")
    for form in FORMATS.values():
        if form.signature and re.search(form.signature, text, re.IGNORECASE | re.MULTILINE):
            return form
    return next((form for form in FORMATS.values() if suffix(path) in form.suffixes), None)


def refusal(path: Path) -> str | None:
    """Why a file will not be read, and what to do instead."""
    head = read_bytes(path, 8)
    if not head:
        return "the file is empty"
    if re.match(rb"\x80[\x02-\x05]", head) or suffix(path) in (".pkl", ".pickle", ".pckl"):
        return "this is a Python pickle, which can run code when it is loaded, so it is not read"
    return None
