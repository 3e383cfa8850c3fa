"""The pairs of atoms that are near each other, for inspecting data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from ase.geometry import complete_cell
from vesin import NeighborList

from etn.data._geometry import MAX_LENGTH, cell_heights
from etn.data._keys import volume

_MAX_NEIGHBOURS = 400
_MAX_LAYERS = 20


class Bonds(NamedTuple):
    """Each pair once. An atom may be paired with its own image."""

    first: np.ndarray
    second: np.ndarray
    vectors: np.ndarray  # (n, 3), from first to second, Å
    lengths: np.ndarray
    cutoff: float


def find_bonds(atoms: Atoms, cutoff: float) -> Bonds:
    """The pairs within `cutoff`, which shrinks for an absurdly dense or thin cell.

    A geometry that is not finite, or whose cell is flat, has none.
    """
    pbc, cell = atoms.pbc, atoms.cell.array
    n_periodic, longest = sum(pbc.tolist()), np.abs(cell).max()
    if not (longest < MAX_LENGTH and np.abs(atoms.positions).max(initial=0) < MAX_LENGTH):
        cutoff = 0.0
    elif n_periodic and len(atoms):
        # The volume over the largest possible face bounds the heights, and is quick to find.
        if n_periodic < 3 or _MAX_LAYERS * volume(cell) <= cutoff * 3 * longest**2:
            cutoff = min(cutoff, _MAX_LAYERS * cell_heights(cell[None], pbc[None])[0][pbc].min())
        if n_periodic == 3:
            room = _MAX_NEIGHBOURS * volume(cell) / len(atoms)
            cutoff = min(cutoff, (0.75 * room / np.pi) ** (1 / 3))
    if cutoff < 1e-3 or not len(atoms):
        none = np.zeros(0, dtype=int)
        return Bonds(none, none, np.zeros((0, 3)), np.zeros(0), 0.0)
    if n_periodic < 3:
        cell = complete_cell(cell * pbc[:, None]) if n_periodic else np.eye(3)
    search = NeighborList(cutoff=float(cutoff), full_list=False, n_threads=1)
    first, second, vectors, lengths = search.compute(atoms.positions, cell, pbc, "ijDd")
    return Bonds(first.astype(int), second.astype(int), vectors, lengths, cutoff)


def relative_lengths(atoms: Atoms, bonds: Bonds) -> np.ndarray:
    """Each length over the sum of the two covalent radii."""
    radii = covalent_radii[atoms.numbers]
    return bonds.lengths / (radii[bonds.first] + radii[bonds.second])
