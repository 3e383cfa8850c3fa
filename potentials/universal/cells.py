"""Random changes to cells: supercells, strains and displacements."""

import itertools

import numpy as np
import vesin
from ase import Atoms
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from etn.model.arrays import Array

from .chemistry import RADII

# One of each pair of opposite vectors to the 26 neighbouring cells.
_NEIGHBOURS = np.array(list(itertools.product((-1, 0, 1), repeat=3)))[14:]


def direction(rng: Generator) -> Array:
    """A random unit vector."""
    vector = rng.normal(size=3)
    return vector / np.linalg.norm(vector)


def spacing(atoms: Atoms) -> float:
    """The cube root of the volume of an atom."""
    return float(atoms.cell.volume / len(atoms)) ** (1 / 3)


def tile(atoms: Atoms, matrix: Array) -> Atoms:
    """The supercell whose vectors are the rows of an integer matrix, in those of `atoms`."""
    ranges = map(range, np.minimum(matrix, 0).sum(0), np.maximum(matrix, 0).sum(0) + 1)
    points = np.stack(np.meshgrid(*ranges), axis=-1).reshape(-1, 3)
    inside = points @ np.linalg.inv(matrix) + 1e-9
    shifts = points[((inside >= 0) & (inside < 1)).all(1)] @ atoms.cell.array
    positions = (shifts[:, None] + atoms.positions).reshape(-1, 3)
    numbers = np.tile(atoms.numbers, len(shifts))
    return Atoms(numbers=numbers, positions=positions, cell=matrix @ atoms.cell.array, pbc=True)


def supercell(rng: Generator, atoms: Atoms, size: int) -> Atoms:
    """A random supercell of about `size` atoms, in which an atom is far from its own images."""
    cell, copies = atoms.cell.array, max(1, round(size / len(atoms)))
    repeats, lengths = np.ones(3, int), np.linalg.norm(cell, axis=1)
    while True:
        more = repeats + (np.arange(3) == (repeats * lengths).argmin())
        if more.prod() > copies:
            break
        repeats = more
    if copies == 1:
        return tile(atoms, np.diag(repeats))
    cubes = Rotation.from_quat(rng.normal(size=(48, 4))).as_matrix()
    cubes *= (copies * atoms.cell.volume) ** (1 / 3)
    matrices = np.concatenate([np.rint(cubes @ np.linalg.inv(cell)), [np.diag(repeats)]])
    counts = np.rint(abs(np.linalg.det(matrices)))
    shortest = np.linalg.norm(_NEIGHBOURS @ matrices @ cell, axis=2).min(1)
    allowed = (counts >= 0.5 * copies) & (counts <= 1.15 * copies)
    allowed[-1] = True
    return tile(atoms, matrices[(shortest * allowed).argmax()].astype(int))


def deform(atoms: Atoms, gradient: Array) -> None:
    """Apply a deformation gradient to the cell and the atoms."""
    atoms.cell.array[:] = atoms.cell.array @ gradient
    atoms.positions = atoms.positions @ gradient


def strain(rng: Generator, atoms: Atoms, volume: float = 1.0, shear: float = 0.0) -> None:
    """Multiply the volume by `volume`, and change the shape by random strains of size `shear`."""
    noise = rng.normal(0, shear, (3, 3))
    gradient = np.eye(3) + (noise + noise.T) / 2
    deform(atoms, gradient * (volume / abs(np.linalg.det(gradient))) ** (1 / 3))


def rattle(rng: Generator, atoms: Atoms, size: float) -> None:
    """Displace each coordinate by a normal deviate of `size` Å."""
    atoms.positions += rng.normal(0, size, (len(atoms), 3))


def bonds(atoms: Atoms, cutoff: float) -> tuple[Array, Array, Array, Array]:
    """The centres, neighbours, vectors and lengths of all bonds, in both directions."""
    search = vesin.NeighborList(cutoff=cutoff, full_list=True, sorted=True)
    periodic = bool(atoms.pbc.all())
    return tuple(search.compute(atoms.positions, atoms.cell.array, periodic, "ijDd"))


def closest(atoms: Atoms) -> float:
    """The least ratio of a distance to the sum of the radii, or 1 if that is less."""
    radii = RADII[atoms.numbers]
    i, j, _, lengths = bonds(atoms, 2 * radii.max())
    return float((lengths / (radii[i] + radii[j])).min(initial=1))


def separate(atoms: Atoms, least: float) -> None:
    """Push apart the pairs that are closer than `least` times the sum of their radii."""
    radii = least * RADII[atoms.numbers]
    for _ in range(10):
        i, j, vectors, lengths = bonds(atoms, 2 * radii.max())
        overlaps = radii[i] + radii[j] - lengths
        if overlaps.max(initial=0) < 0.02:
            return
        pushes = 0.6 * np.maximum(overlaps, 0) / np.maximum(lengths, 1e-9)
        np.subtract.at(atoms.positions, i, pushes[:, None] * vectors)
