"""LAMMPS data files, through ASE, as one periodic structure without labels."""

from __future__ import annotations

import io
import re

import numpy as np
from ase import Atoms
from ase.data import atomic_masses, chemical_symbols
from ase.io.lammpsdata import read_lammps_data

from etn.data._source import Frame, Source
from etn.data._text import ends_inside_number, shorten, to_float, to_floats
from etn.data.formats.geometries import _atoms

_Sections = dict[str, list[list[str]]]

_TITLE = re.compile(r"\s*([A-Z][A-Za-z ]*?)\s*(?:#.*)?")
# The columns of each atom style: id, molecule, type, charge, position, spin, and others.
_COLUMNS = {
    "atomic": "itxxx",
    "hybrid": "itxxx",
    "charge": "itqxxx",
    "dipole": "itqxxx",
    "full": "imtqxxx",
    "spin": "itxxxssss",
    "template": "im..txxx",
    **dict.fromkeys(("molecular", "bond", "angle"), "imtxxx"),
    **dict.fromkeys(("sphere", "ellipsoid"), "it..xxx"),
}
_STYLE_BY_COLUMNS = {5: "atomic", 8: "atomic", 7: "full", 10: "full"}
_LAST_NATURAL_ELEMENT = 96  # the masses of heavier ones repeat


def read(source: Source) -> list[Frame]:
    """The elements come from the type map, or else from the type labels, or the masses."""
    lines = source.lines()
    stated = re.search(r"units *= *(\w+)", lines[0])
    if stated and stated[1] not in ("metal", "real") and not source.options.length_unit:
        raise source.error(f"the unit style is {stated[1]}; give --length-unit", line=0)
    sections: _Sections = {"header": []}
    remarks: dict[str, str] = {}
    rows, style = sections["header"], ""
    for line in lines[1:]:
        content, _, remark = line.partition("#")
        if title := _TITLE.fullmatch(content):
            name = " ".join(title[1].split())
            rows = sections.setdefault(name, [])
            style = "".join(remark.split()[:1]).partition("/")[0] if name == "Atoms" else style
        elif content.strip():
            rows.append(content.split())
            if rows is sections.get("Masses"):
                remarks[rows[-1][0]] = "".join(remark.split()[:1])
    header, sites = [" ".join(row) for row in sections["header"]], sections.get("Atoms", [])
    declared = next((row[0] for row in sections["header"] if row[1:] == ["atoms"]), "")
    count = source.atom_count(declared, 0, None)
    if not count or len(sites) != count or len(set(map(len, sites))) > 1:
        raise source.error(f"expected {count} lines of equal length under Atoms", 0)
    if rows is sites and lines[-1].strip() and ends_inside_number([" ".join(r) for r in sites]):
        source.cut_short(0)
        return []
    if not any(row.endswith(("zlo zhi", "cvec")) for row in header):
        raise source.error("the header has no box", 0)
    style = style or _STYLE_BY_COLUMNS.get(len(sites[0]), "")
    if not style:
        raise source.error("the atom style is unclear; name it, as in 'Atoms # charge'", 0)
    if style not in _COLUMNS:
        raise source.error(f"the atom style {shorten(style)} is none of {', '.join(_COLUMNS)}", 0)
    # Three image flags may follow, and in some styles columns that are not read.
    more = len(sites[0]) - len(layout := _COLUMNS[style])
    if more < 0 or (more not in (0, 3) and style not in ("hybrid", "dipole")):
        found = f"{len(layout)} columns under Atoms, not {len(sites[0])}"
        raise source.error(f"the atom style {style} needs {found}", 0)
    with source.library("not a LAMMPS data file, or damaged", 0):
        sites.sort(key=lambda row: int(row[0]))
        atoms = _elements(source, sections, [row[layout.index("t")] for row in sites], remarks)
        positions, charges, spins = (
            to_floats([w for row in sites for w, c in zip(row, layout, strict=False) if c == code])
            for code in "xqs"
        )
        # ASE gets only the box, since it takes labels in some sections and not in others.
        box = [row for row in header if not row.endswith(" atoms")]
        text = "\n".join(["", "1 atoms", *box, "", "Atoms", "", "1 1 0 0 0", ""])
        cell = read_lammps_data(io.StringIO(text), atom_style="atomic", read_image_flags=False).cell
    atoms.positions, atoms.cell, atoms.pbc = positions.reshape(-1, 3), cell, True
    if charges.any():
        atoms.set_initial_charges(charges)
    if spins.any():  # a direction, and then a size
        directions, sizes = np.hsplit(spins.reshape(-1, 4), [3])
        lengths = np.linalg.norm(directions, axis=1, keepdims=True)
        _atoms.set_moments(atoms, sizes * directions / np.where(lengths, lengths, 1))
    return [_atoms.frame(atoms)]


def _elements(
    source: Source, sections: _Sections, kinds: list[str], remarks: dict[str, str]
) -> Atoms:
    """Each of `kinds` is the number or the label of a type. `remarks` are those under Masses."""
    labels = {int(number): label for number, label in sections.get("Atom Type Labels", [])}
    by_label = {label: number for number, label in labels.items()}
    for word in set(kinds) - set(by_label):
        if not word.isdecimal():
            raise source.error(f"the type {shorten(word)} is not under Atom Type Labels", 0)
    types = [by_label.get(kind) or int(kind) for kind in kinds]
    masses = {by_label.get(k) or int(k): to_float(m) for k, m in sections.get("Masses", [])}
    comments = {by_label.get(kind) or int(kind): text for kind, text in remarks.items()}
    weighed = {kind: _of_mass(masses.get(kind, 0.0)) for kind in sorted(set(types))}
    names: dict[int, str] = {}
    if source.options.elements_by_type(1):
        numbers = source.elements_of_types(np.array(types), 1, 0)
    elif set(types) <= set(labels):
        names = labels
        numbers = source.elements_of_names([labels[t] for t in types], 0, "Atom Type Labels")
    else:
        stated = {
            kind: _guess(source, kind, z, comments.get(kind, "")) for kind, z in weighed.items()
        }
        numbers = source.elements_of_types(
            np.array(types), 1, 0, stated if all(stated.values()) else None
        )
        source.note("the elements are those of the masses in the file, and of their comments")
    atoms = Atoms(numbers)
    for kind, number in dict(zip(types, numbers.tolist(), strict=True)).items():
        is_heavy_hydrogen = number == 1 and weighed[kind] == 2  # whose mass passes for that of He
        if weighed[kind] not in (0, number) and not is_heavy_hydrogen:
            source.caution(
                f"type {kind} is read as {chemical_symbols[number]}, but has the mass of"
                f" {chemical_symbols[weighed[kind]]}; that mass is not used"
            )
            masses[kind] = 0.0
    _atoms.set_masses(atoms, [masses.get(kind, 0.0) for kind in types])
    if any(name not in chemical_symbols for name in names.values()):
        atoms.new_array(_atoms.SPECIES, np.array([names[kind] for kind in types]))
    return atoms


def _of_mass(mass: float) -> int:
    """The element, or 0. A mass of exactly 1 is a common placeholder."""
    table = [*atomic_masses[1 : _LAST_NATURAL_ELEMENT + 1], *_atoms.HEAVY_HYDROGEN.values()]
    misses = np.abs(np.array(table) - mass)
    if not misses.min() < _atoms.MASS_TOLERANCE or mass == 1:
        return 0
    return int(misses.argmin()) + 1 if misses.argmin() < _LAST_NATURAL_ELEMENT else 1


def _guess(source: Source, kind: int, weighed: int, comment: str) -> int:
    """A comment that is a symbol beats the mass, unless it is a force field's name, as CA is."""
    options = _atoms.readings(comment)
    if weighed in options:
        return weighed
    for number in options:
        if _atoms.is_spelt(comment, number) and comment.startswith(chemical_symbols[number]):
            return number
    if weighed and (options or weighed == 2):
        cause = f"its comment is {shorten(comment)}" if options else "it may be heavy hydrogen"
        source.caution(
            f"type {kind} is a guess: it has the mass of {chemical_symbols[weighed]}, but {cause}."
            " State the elements with --type-map"
        )
    return weighed
