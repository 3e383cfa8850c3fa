"""The input.data of n2p2 and RuNNer. It states no units, and both Bohr and Å are in use."""

from __future__ import annotations

from typing import Any

import numpy as np

from etn.data._source import FREE, PERIODIC, Frame, Source
from etn.data._text import shorten


def read(source: Source) -> list[Frame]:
    """The whole structures of the file. The options must name its units."""
    if not (source.options.energy_unit and source.options.length_unit):
        raise source.error(
            "n2p2 files do not state their units; give either --energy-unit Hartree "
            "--length-unit Bohr, or --energy-unit eV --length-unit Angstrom"
        )
    lines = source.lines()
    firsts = ("".join(line.split(None, 1)[:1]).lower() for line in lines)
    keys = ["" if word.startswith("#") else word for word in firsts]
    return [
        _frame(source, [(at, lines[at].split()) for at in block[:-1]], index)
        for index, block in enumerate(source.blocks(lines, keys, "begin", "end", quote="'"))
    ]


def _frame(source: Source, block: list[tuple[int, list[str]]], index: int) -> Frame:
    info: dict[str, Any] = {}
    lattice, symbols, rows = [], [], []
    for at, (first, *words) in block:
        keyword = first.lower()
        if keyword == "atom":
            # x y z element charge (unused) fx fy fz
            if len(words) != 9:
                raise source.error(f"expected 9 items after 'atom', found {len(words)}", index, at)
            symbols.append(words.pop(3))
            rows.append(source.floats(words, 8, index, at))
        elif keyword == "lattice":
            lattice.append(source.floats(words, 3, index, at))
        elif keyword in ("energy", "charge"):
            info[keyword] = source.floats(words, 1, index, at).item()
        elif keyword == "comment":
            info["comment"] = " ".join([info.get("comment", ""), *words]).strip()
        elif keyword == "begin":
            if any(not word.lower().startswith("set=") for word in words):
                raise source.error("only set=train or set=test may follow 'begin'", index, at)
            if words:
                info["set"] = words[-1][4:]
        else:
            raise source.error(f"unknown keyword {shorten(first)}", index, at)
    start = block[0][0]
    if len(lattice) not in (0, 3):
        raise source.error(f"expected 3 lattice lines, found {len(lattice)}", index, start)
    table = np.reshape(rows, (-1, 8))
    arrays = {"forces": table[:, 5:].copy()}
    if table[:, 3].any():
        arrays["atomic_charges"] = table[:, 3].copy()
    cell, pbc = (np.array(lattice), PERIODIC) if lattice else (np.zeros((3, 3)), FREE)
    numbers = source.elements(symbols, index)
    return Frame(index, numbers, table[:, :3].copy(), cell, pbc, info, arrays)
