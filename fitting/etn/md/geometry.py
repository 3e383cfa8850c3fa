"""What kind of structure a set of atoms is: a bulk, a slab or a molecule, whole or in pieces."""

from __future__ import annotations

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, covalent_radii
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from etn.model import Model
from etn.model.arrays import Array

Indices = NDArray[np.integer]

_VACUUM = 6.0  # Å; no crystal has planes so far apart


def shortest_distance(model: Model, first: str, second: str) -> float:
    """The shortest trained distance of a pair, or an estimate where the model has none."""
    if "shortest" in model.arrays:
        pair = model.elements.index(first), model.elements.index(second)
        if model.arrays["shortest"][pair] > 0:
            return float(model.arrays["shortest"][pair])
    return 0.8 * float(sum(covalent_radii[atomic_numbers[name]] for name in (first, second)))


def heights(atoms: Atoms) -> Array:
    """The distances between opposite faces of the cell."""
    return 1 / np.linalg.norm(atoms.cell.complete().reciprocal(), axis=1)


def opened(atoms: Atoms, cutoff: float) -> Atoms:
    """A bare copy that is no longer periodic across any layer of vacuum.

    So a molecule in a box becomes a molecule, and a slab is periodic along two axes.
    """
    result = Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=atoms.pbc)
    if not atoms.pbc.any():
        return result
    fractions, widths = atoms.cell.scaled_positions(atoms.positions), heights(atoms)
    for axis in np.flatnonzero(atoms.pbc):
        along = np.sort(fractions[:, axis] % 1)
        gaps = np.diff(along, append=along[0] + 1)
        if gaps.max() * widths[axis] > min(cutoff, _VACUUM):
            middle = along[gaps.argmax()] + gaps.max() / 2
            result.positions -= np.outer(np.floor(fractions[:, axis] - middle), atoms.cell[axis])
            result.pbc[axis] = False
    return result


def enlarged(atoms: Atoms, n_atoms: int) -> Atoms:
    """Repeated along its thinnest periodic axes until it has at least this many atoms."""
    repeats, widths = np.ones(3, int), np.where(atoms.pbc, heights(atoms), np.inf)
    while atoms.pbc.any() and len(atoms) * repeats.prod() < n_atoms:
        repeats[np.argmin(widths * repeats)] += 1
    return atoms.repeat(repeats)


def pieces(n_atoms: int, first: Indices, second: Indices) -> Indices:
    """For each atom, the number of the piece that these links join it to."""
    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(n_atoms, n_atoms))
    return connected_components(links, directed=False)[1]


def detached(piece: Indices) -> float:
    """The share of the atoms that are not in the largest piece."""
    return float(1 - np.bincount(piece).max() / len(piece))
