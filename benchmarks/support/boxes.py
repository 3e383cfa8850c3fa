"""The periodic boxes on which costs are measured."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import bulk

import etn

RATTLE = 0.08  # Å per component

# name: lattice, its constant in Å, cubic cells along each axis, elements
CRYSTALS = {
    "Mo": ("bcc", 3.168, 10, ["Mo"]),
    "Cu": ("fcc", 3.621, 8, ["Cu"]),
    "Ni": ("fcc", 3.508, 8, ["Ni"]),
    "Si": ("diamond", 5.469, 6, ["Si"]),
    "NbMoTaW": ("bcc", 3.24, 10, ["Nb", "Mo", "Ta", "W"]),
}
# Their boxes are the first test frame of a data set, doubled along each axis.
COMPOUNDS = {"LLZO": ["La", "Li", "O", "Zr"], "PbTe": ["Pb", "Te"]}
ELEMENTS = {name: crystal[3] for name, crystal in CRYSTALS.items()} | COMPOUNDS


def box(name: str, elements: Sequence[str] | None = None, cells: int | None = None) -> Atoms:
    """A rattled crystal, whose sites are dealt out at random to its own or the given elements."""
    if name in COMPOUNDS:
        return _compound_box(name)
    lattice, constant, own_cells, own_elements = CRYSTALS[name]
    cell = bulk("X", lattice, a=constant, cubic=True)
    n = cells or own_cells
    corners = constant * np.indices((n, n, n)).reshape(3, -1).T
    positions = (corners[:, None] + cell.positions).reshape(-1, 3)
    rng = np.random.default_rng(0)
    positions += rng.normal(0, RATTLE, positions.shape)
    numbers = np.resize(Atoms(elements or own_elements).numbers, len(positions))
    return Atoms(rng.permutation(numbers), positions, cell=n * cell.cell.array, pbc=True)


def _compound_box(name: str) -> Atoms:
    if (file := data_file(name, "test")) is None:
        raise SystemExit(f"ETN_DATA must name a folder with the set {name}")
    atoms = etn.read(file)[0].repeat(2)
    atoms.set_cell(atoms.cell.lengths(), scale_atoms=True)
    atoms.wrap()
    return atoms


def data_file(name: str, part: str) -> Path | None:
    """The "train" or "test" file of a box's elements under ETN_DATA, if it is there."""
    folder = os.environ.get("ETN_DATA")
    for data_set in (f"zuo2020-{name}", name):
        if folder and (path := Path(folder, data_set, f"{part}.xyz.gz")).is_file():
            return path
    return None
