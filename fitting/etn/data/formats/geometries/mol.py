"""MDL molfiles, V2000 and V3000, and the records of an SD file."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
from ase import Atoms

from etn.data._source import Frame, Source
from etn.data.formats.geometries import _atoms

_VALENCES = {5: 3, 6: 4, 7: 3, 8: 2, 14: 4, 15: 3, 16: 2}  # the least, of a neutral atom
_ORDERS = {2: 2.0, 3: 3.0, 4: 1.5}  # by the type of a bond; 4 is aromatic


class _Table(NamedTuple):
    symbols: list[str]
    positions: list[np.ndarray]
    bonds: list[list[int]]  # two atoms, from 1, and a type
    stated: dict[str, dict[int, int]]  # CHG, RAD and ISO by atom, from 1


def read(source: Source) -> list[Frame]:
    """Charges, radicals and isotopes are kept."""
    lines, frames = source.lines(), list[Frame]()
    ends = [at for at, line in enumerate(lines) if line.startswith("$$$$")]
    for top, end in zip([0, *(at + 1 for at in ends)], [*ends, len(lines)], strict=True):
        if any(map(str.strip, lines[top:end])):
            with source.library("not a molfile, or cut short", len(frames)):
                parse = _v3000 if "V3000" in lines[top + 3].upper() else _v2000
                atoms = _molecule(source, parse(source, lines[:end], top + 3))
            if lines[top + 1][20:22] == "2D" and not atoms.positions[:, 2].any():
                source.caution("its coordinates are those of a flat drawing, not of the molecule")
            frames.append(_atoms.frame(atoms, len(frames)))
    return frames


def _v2000(source: Source, lines: list[str], top: int) -> _Table:
    table = _Table([], [], [], {"CHG": {}, "RAD": {}, "ISO": {}})
    n_atoms, n_bonds = int(lines[top][:3]), int(lines[top][3:6])
    for at in range(top + 1, top + 1 + n_atoms):
        words = re.sub(r"(?<=\d)-", " -", lines[at]).split()
        table.positions.append(source.floats(words[:3], 3, None, at))
        table.symbols.append(words[3])
        if code := int("".join(words[5:6]) or 0):
            table.stated["RAD" if code == 4 else "CHG"][at - top] = 2 if code == 4 else 4 - code
    rest = top + 1 + n_atoms
    for at in range(rest, rest + n_bonds):
        table.bonds.append([int(lines[at][a : a + 3]) for a in (0, 3, 6)])
    for words in map(str.split, lines[rest + n_bonds :]):
        if words[:1] == ["M"] and words[3:] and words[1] in table.stated:
            table.stated[words[1]] |= zip(map(int, words[3::2]), map(int, words[4::2]), strict=True)
    return table


def _v3000(source: Source, lines: list[str], top: int) -> _Table:
    table = _Table([], [], [], {"CHG": {}, "RAD": {}, "ISO": {}})
    text, places = "\n".join(lines[top:]).replace("-\nM  V30 ", ""), dict[str, int]()
    for kind, block in re.findall(r"(?s)BEGIN (ATOM|BOND)\s(.*?)M +V30 +END \1", text):
        for words in (line.split()[2:] for line in block.splitlines() if line.strip()):
            if kind == "BOND":
                table.bonds.append([places[words[2]], places[words[3]], int(words[1])])
                continue
            table.symbols.append(words[1])
            table.positions.append(source.floats(words[2:5], 3, None, None))
            places[words[0]] = len(table.symbols)
            for key, value in re.findall(r"\b(CHG|RAD|MASS)=(-?\d+)", " ".join(words)):
                table.stated[key.replace("MASS", "ISO")][len(table.symbols)] = int(value)
    return table


def _molecule(source: Source, table: _Table) -> Atoms:
    if not table.symbols:
        raise source.error("it has no atoms")
    heavy, count = _atoms.HEAVY_HYDROGEN, len(table.symbols)
    atoms = Atoms(source.elements(["H" if s in heavy else s for s in table.symbols], 0))
    atoms.positions = table.positions
    charges, radicals, isotopes = (
        np.array([table.stated[key].get(i + 1, 0) for i in range(count)]) for key in table.stated
    )
    _atoms.set_masses(atoms, list(map(heavy.get, table.symbols, isotopes)))
    unpaired = np.maximum(radicals - 1, 0)  # the file has each atom's multiplicity
    _atoms.set_moments(atoms, unpaired)
    if charges.any():
        atoms.set_initial_charges(charges)
        atoms.info["charge"] = int(charges.sum())
    if unpaired.any():
        atoms.info["spin"] = int(unpaired.sum()) + 1
    bonded = np.abs(charges) + np.where(radicals == 1, 2.0, unpaired)
    for first, second, kind in table.bonds:
        bonded[[first - 1, second - 1]] += _ORDERS.get(kind, 1.0)
    short = np.flatnonzero(bonded + 0.75 < [_VALENCES.get(z, 0) for z in atoms.numbers])
    if table.bonds or count == 1:  # some programs write no bonds at all
        _atoms.lacks_hydrogen(source, [f"{atoms.symbols[i]}{i + 1}" for i in short])
    return atoms
