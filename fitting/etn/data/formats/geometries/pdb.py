"""PDB: a structure for each model, with the symmetry that CRYST1 names."""

from __future__ import annotations

import re
from itertools import pairwise

import gemmi
import numpy as np
from ase import Atoms
from ase.cell import Cell

from etn.data._source import Frame, Source
from etn.data._text import shorten
from etn.data.formats.geometries import _atoms
from etn.data.formats.geometries._symmetry import cell_of, expand, named_groups

_IONS = {"SOD": 11, "POT": 19, "CAL": 20, "CLA": 17, "LIT": 3, "CES": 55}  # as CHARMM calls them


def read(source: Source) -> list[Frame]:
    """Of alternative locations, the first is taken."""
    lines = [line.ljust(80) for line in source.lines()]
    frames: list[Frame] = []
    rows: list[int] = []
    cell, name, scale = None, "", np.zeros((3, 3))
    for at, line in enumerate([*lines, "END"]):
        record = line[:6].upper()
        if record == "CRYST1":
            words = [line[a:b].strip() for a, b in pairwise((6, 15, 24, 33, 40, 47, 54, 66))]
            if not all(len(word.split()) == 1 for word in words[:6]):  # typed without the columns
                words = line[6:].split(None, 6)
            cell = cell_of(source, source.floats(words[:6], 6, None, at))
            name = re.sub(r"  +\d+\s*$|(?<=^P 1) 1\s*$", "", "".join(words[6:])).strip()
        elif record in ("SCALE1", "SCALE2", "SCALE3"):
            scale[int(record[5]) - 1] = source.floats(line[6:].split()[:3], 3, None, at)
            turned = Cell(np.linalg.pinv(np.nan_to_num(scale)).T)
            if cell is not None and np.allclose(turned.cellpar(), cell.cellpar(), rtol=1e-3):
                cell = cell if np.allclose(turned, cell, atol=0.1) else turned
        elif record.startswith(("ATOM ", "HETATM")):
            rows.append(at)
        elif record.startswith(("END", "MODEL")) and rows:
            atoms = _model(source, lines, rows)
            frames.append(_atoms.frame(_crystal(source, atoms, cell, name), len(frames)))
            rows = []
    if not frames:
        raise source.error("it has no ATOM or HETATM records")
    return frames


def _model(source: Source, lines: list[str], rows: list[int]) -> Atoms:
    first: dict[str, str] = {}  # the first alternative location in each residue
    kept = [
        at
        for at in rows
        if (place := lines[at][16]) == " " or place == first.setdefault(lines[at][21:27], place)
    ]
    shares = (lines[at][54:60].strip() for at in rows)
    if len(kept) < len(rows):
        source.caution("some atoms have alternative locations, of which the first is used")
    elif any(re.fullmatch(r"0?\.\d+", word) and 0 < float(word) < _atoms.FULL for word in shares):
        source.caution("some sites are partly occupied, and are read as filled")
    known, guesses = source.options.elements_by_name(), dict[str, int]()
    numbers, positions, names, charges = [], [], [], []
    for at in kept:
        line = lines[at]
        name, symbol = line[12:16].strip(), line[76:78].strip()
        words = [line[a : a + 8].strip() for a in (30, 38, 46)]
        positions.append(source.floats(words, 3, None, at))
        stated = _atoms.spelt(symbol)
        numbers.append(known.get(name) or stated or _element(source, line, at, guesses))
        names.append(symbol if stated else name)
        charge = re.fullmatch(r"(\d)([+-])", line[78:80])
        charges.append(int(charge[2] + charge[1]) if charge else 0)
    _atoms.doubt(source, guesses)
    atoms = Atoms(numbers, positions)
    _atoms.mark_deuterium(atoms, names)
    if any(charges):
        atoms.set_initial_charges(charges)
    if sum(charges):
        source.caution(f"its formal charges add up to {sum(charges):+}, but it is taken as neutral")
    if 1 not in numbers:
        residues = (lines[at][17:20].strip() for at in kept)
        _atoms.lacks_hydrogen(source, [name for name in residues if _is_biological(name)])
    return atoms


def _is_biological(residue: str) -> bool:
    kind = gemmi.find_tabulated_residue(residue.upper())
    is_known = kind and (kind.is_amino_acid() or kind.is_nucleic_acid() or kind.is_water())
    # Builders call any molecule UNK, and a lone atom's residue after its element.
    return bool(is_known and residue[1:] and residue.upper() != "UNK") or residue in ("SOL", "TIP")


def _element(source: Source, line: str, at: int, guesses: dict[str, int]) -> int:
    """From the atom's name. A symbol of one letter belongs in column 14, one of two in 13."""
    name, residue = line[12:16].strip(), line[17:21].strip()
    if name == residue and name in _IONS:
        return _IONS[name]
    bare = name.lstrip("0123456789")
    if not (options := _atoms.readings(bare)):
        raise _atoms.unknown(source, name, at)
    source.note("the elements are taken from the names of the atoms")
    if _is_biological(residue[:3]) and options[-1] in (1, 6, 7, 8, 15, 16) and name != "SE":
        return options[-1]
    is_ion = name.rstrip("+-0123456789").upper() == residue.rstrip("+-0123456789").upper()
    if is_ion or re.match("[A-Z][a-z]", bare) or len(options) == 1:
        number = options[0]
    else:
        is_long = line[12].isalpha() and not (len(name) == 4 and name[0] == "H")
        number = guesses[name] = options[0 if is_long else -1]
    if not _atoms.is_spelt(bare, number):
        guesses[name] = number
    return number


def _crystal(source: Source, atoms: Atoms, cell: Cell | None, name: str) -> Atoms:
    if cell is None:
        return atoms
    atoms.cell, atoms.pbc = cell, True
    if not (groups := named_groups(name or "P 1", cell)):
        raise source.error(f"the space group {shorten(name)} is unknown or does not fit the cell")
    if len(groups[0].shifts) == 1 or not np.isfinite(atoms.positions).all():
        return atoms
    if len(groups) > 1:
        source.caution(f"the origin of the space group is a guess: {groups[0].name} is used")
    images = expand(cell.scaled_positions(atoms.positions), groups[0], cell)
    for a, b in images.coincident:
        if atoms.numbers[a] != atoms.numbers[b]:
            raise source.error(f"atoms {a} and {b} share a site in the space group {name}")
    whole = atoms[images.sites]
    whole.set_scaled_positions(images.fractions)
    source.note(f"the space group {name} makes {len(whole)} atoms of the {len(atoms)} listed")
    return whole
