"""CASTEP's .cell file."""

from __future__ import annotations

import re

import numpy as np
from ase import units
from ase.data import chemical_symbols

from etn.data._source import Frame, Source
from etn.data.formats.geometries import _atoms
from etn.data.formats.geometries._symmetry import cell_of
from etn.data.formats.geometries.pw_input import value_of

BLOCK = re.compile(r"^[ \t]*%block[ \t]+(\w+)(.*?)^[ \t]*%endblock[^\n]*\n?", re.I | re.M | re.S)
_LENGTHS = {"ang": 1.0, "bohr": units.Bohr, "a0": units.Bohr, "nm": 10.0, "cm": 1e8, "m": 1e10}


def blocks(text: str) -> dict[str, list[list[str]]]:
    """The words of each line of each block, by its name in lower case."""
    bare = re.sub(r"[!#;].*", "", text)
    return {
        name.lower(): [line.split() for line in body.splitlines() if line.strip()]
        for name, body in BLOCK.findall(bare)
    }


def read(source: Source) -> list[Frame]:
    """With its species, such as Fe:1, and their spins and masses."""
    found = blocks(source.text())

    def block(*names: str) -> tuple[str, float, list[list[str]]]:
        name = next((name for name in names if found.get(name)), None)
        if name is None:
            raise source.error(f"it has no block {' or '.join(names).upper()}")
        unit = _LENGTHS.get(found[name][0][0].lower().removesuffix("strom"))
        return name, unit or 1.0, found[name][bool(unit) :]

    name, unit, rows = block("lattice_cart", "lattice_abc")
    words = [word for row in rows for word in row]
    values = source.floats(words, 9 if name == "lattice_cart" else 6, None, None)
    if name == "lattice_cart":
        cell = values.reshape(3, 3) * unit
    else:
        cell = np.array(cell_of(source, [*values[:3] * unit, *values[3:]]) or np.zeros((3, 3)))
    name, unit, rows = block("positions_frac", "positions_abs")
    if any("mixture" in word.lower() for row in rows for word in row):
        raise source.error("some sites are shared, as MIXTURE says")
    with source.library("expected a species and three numbers for each atom"):
        names = [chemical_symbols[int(row[0])] if row[0].isdecimal() else row[0] for row in rows]
        table = np.array([list(map(value_of, row[1:4])) for row in rows]).reshape(len(rows), 3)
    atoms = _atoms.of_species(source, names)
    atoms.cell, atoms.pbc = cell, True
    atoms.positions = table @ cell if name == "positions_frac" else table * unit
    moments = np.zeros((len(rows), 3))
    for moment, row in zip(moments, rows, strict=True):
        if spin := re.search(r"(?:spin|magmom)[ =:]*((?:[-+.\d]\S* ?)+)", " ".join(row[4:]), re.I):
            moment[:] = source.floats(["0", "0", *spin[1].split()][-3:], 3, None, None)
    _atoms.set_moments(atoms, moments)
    masses = {row[0].lower(): row[-1] for row in found.get("species_mass", [])}
    words = [masses.get(row[0].lower(), "0") for row in rows]
    _atoms.set_masses(atoms, source.floats(words, None, None, None))
    return [_atoms.frame(atoms)]
