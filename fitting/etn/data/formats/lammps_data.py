"""LAMMPS data files, through ASE, as one periodic structure without labels."""

from __future__ import annotations

import io
import re

import numpy as np
from ase.data import atomic_masses
from ase.io.lammpsdata import read_lammps_data

from etn.data._source import PERIODIC, Frame, Source
from etn.data._text import ends_inside_number, shorten

_TITLE = re.compile(r"\s*([A-Z][A-Za-z ]*?)\s*(?:#.*)?")
_STYLES_WITH_MOLECULES = ("full", "molecular", "bond", "angle")
_STYLE_BY_COLUMNS = {5: "atomic", 8: "atomic", 7: "full", 10: "full"}
_MASS_TOLERANCE = 0.02  # u; cobalt and nickel differ by 0.24, argon and calcium by 0.13
_LAST_NATURAL_ELEMENT = 96  # the masses of heavier ones repeat


def read(source: Source) -> list[Frame]:
    """The elements come from the type map, or else from the type labels or the masses."""
    lines = source.lines()
    stated = re.search(r"units *= *(\w+)", lines[0])
    if stated and stated[1] not in ("metal", "real") and not source.options.length_unit:
        raise source.error(f"the unit style is {stated[1]}; give --length-unit", line=0)
    sections: dict[str, list[list[str]]] = {"header": []}
    rows, style = sections["header"], ""
    for line in lines[1:]:
        content, _, remark = line.partition("#")
        if title := _TITLE.fullmatch(content):
            name = " ".join(title[1].split())
            rows = sections.setdefault(name, [])
            style = "".join(remark.split()[:1]).partition("/")[0] if name == "Atoms" else style
        elif content.strip():
            rows.append(content.split())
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
    with source.library("not a LAMMPS data file, or damaged", 0):
        sites.sort(key=lambda row: int(row[0]))
        column = 2 if style in _STYLES_WITH_MOLECULES else 1
        numbers = _numbers(source, sections, [row[column] for row in sites])
        # ASE gets only the geometry, since it takes labels in some sections and not in others.
        table = [" ".join([*row[:column], "1", *row[column + 1 :]]) for row in sites]
        text = "\n".join(["", *header, "", "Atoms", "", *table, ""])
        atoms = read_lammps_data(io.StringIO(text), atom_style=style, read_image_flags=False)
    return [Frame(0, numbers, atoms.positions, atoms.cell.array, PERIODIC)]


def _numbers(source: Source, sections: dict[str, list[list[str]]], kinds: list[str]) -> np.ndarray:
    """Each of `kinds` is the number or the label of a type."""
    labels = {int(number): label for number, label in sections.get("Atom Type Labels", [])}
    by_label = {label: number for number, label in labels.items()}
    for kind in set(kinds) - set(by_label):
        if not kind.isdecimal():
            raise source.error(f"the type {shorten(kind)} is not under Atom Type Labels", 0)
    types = [by_label.get(kind) or int(kind) for kind in kinds]
    stated: dict[int, int] | None = None
    if source.options.elements_by_type(1) is None:
        if set(types) <= set(labels):
            return source.elements_of_names([labels[t] for t in types], 0, "Atom Type Labels")
        stated = {}
        for kind, mass in sections.get("Masses", []):
            misses = np.abs(atomic_masses[1 : _LAST_NATURAL_ELEMENT + 1] - float(mass))
            # A mass of exactly 1 is a common placeholder.
            if misses.min() < _MASS_TOLERANCE and float(mass) != 1:
                stated[by_label.get(kind) or int(kind)] = int(misses.argmin()) + 1
        if set(types) <= set(stated):
            source.note("the elements are those that have the masses in the file")
        else:
            stated = None
    return source.elements_of_types(np.array(types), 1, 0, stated)
