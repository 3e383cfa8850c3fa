"""Point defects, surfaces and stacking faults of any crystal."""

import itertools

import numpy as np
from ase import Atoms
from numpy.random import Generator

from etn.model.arrays import Array

from .cells import bonds, direction, spacing, tile
from .chemistry import draw

_VECTORS = np.array([v for v in itertools.product(range(-3, 4), repeat=3) if any(v)])
_PLANES = _VECTORS[(abs(_VECTORS).max(1) <= 2) & (np.gcd.reduce(_VECTORS, axis=1) == 1)]


def vacancy(rng: Generator, atoms: Atoms) -> None:
    """Remove an atom. Sometimes remove a neighbour too, or put that on its way into the gap."""
    site, kind = int(rng.integers(len(atoms))), rng.random()
    i, j, vectors, lengths = bonds(atoms, 1.6 * spacing(atoms))
    near = np.flatnonzero((i == site) & (j != site))
    gone = [site]
    if kind < 0.35 and len(near):
        bond = near[draw(rng, lengths[near] ** -8)]
        if kind < 0.2:
            atoms.positions[j[bond]] -= rng.uniform(0.2, 0.5) * vectors[bond]
        else:
            gone.append(j[bond])
    del atoms[gone]


def _append(atoms: Atoms, number: int, position: Array) -> None:
    atoms.extend(Atoms(numbers=[number], positions=[position]))


def interstitial(rng: Generator, atoms: Atoms, number: int) -> None:
    """Put an atom into the widest of some random places."""
    places = rng.random((int(rng.choice([10, 100])), 3))
    offsets = places[:, None] - atoms.get_scaled_positions(wrap=False)
    room = np.linalg.norm((offsets - np.rint(offsets)) @ atoms.cell.array, axis=2).min(1)
    _append(atoms, number, places[room.argmax()] @ atoms.cell.array)


def dumbbell(rng: Generator, atoms: Atoms, number: int) -> None:
    """Let a new atom share a site, along a low-index direction or a random one.

    The neighbours give way a little, which saves the first steps of a relaxation.
    """
    site, size = int(rng.integers(len(atoms))), spacing(atoms)
    axis = direction(rng)
    if rng.random() < 0.75:
        axis = rng.permutation(np.arange(3) <= rng.integers(3)) * rng.choice([-1.0, 1.0], 3)
    half = axis / np.linalg.norm(axis) * size * rng.uniform(0.42, 0.48)
    i, j, vectors, _ = bonds(atoms, 1.6 * size)
    near = (i == site) & (j != site)
    for end in (half, -half):
        away = vectors[near] - end
        lengths = np.linalg.norm(away, axis=1, keepdims=True)
        pushes = 0.8 * np.maximum(0.95 * size - lengths, 0) * away / np.maximum(lengths, 1e-9)
        np.add.at(atoms.positions, j[near], pushes)
    _append(atoms, number, atoms.positions[site] + half)
    atoms.positions[site] -= half


def _layers(rng: Generator, atoms: Atoms, size: int) -> tuple[Atoms, Array]:
    """A supercell whose first two vectors span a plane, mostly a dense one, and its normal."""
    cell = atoms.cell.array
    normals = _PLANES @ np.linalg.inv(cell).T
    densities = 1 / np.linalg.norm(normals, axis=1)
    plane = draw(rng, densities**3)
    vectors = _VECTORS[np.argsort(np.linalg.norm(_VECTORS @ cell, axis=1).round(6), kind="stable")]
    heights = vectors @ _PLANES[plane]
    within = vectors[heights == 0]
    second = within[np.cross(within[0], within).any(1)][0]
    matrix = np.array([within[0], second, vectors[heights == 1][0]])
    # Thickness counts for less than width, so that a slab has an inside.
    extents = np.append(np.linalg.norm(matrix[:2] @ cell, axis=1), 0.55 * densities[plane])
    repeats, count = np.ones(3, int), len(atoms) * round(abs(np.linalg.det(matrix)))
    while True:
        more = repeats + (np.arange(3) == (repeats * extents).argmin())
        if more.prod() * count > size:
            break
        repeats = more
    layers = tile(atoms, matrix * repeats[:, None])
    layers.positions = ((layers.get_scaled_positions() + rng.random(3)) % 1) @ layers.cell.array
    return layers, normals[plane] * densities[plane]


def slab(rng: Generator, atoms: Atoms, size: int) -> Atoms:
    """A slab of up to `size` atoms. Some are only cracked open, and some have an adatom."""
    layers, normal = _layers(rng, atoms, size)
    layers.cell.array[2] += normal * (rng.uniform(0.5, 4) if rng.random() < 0.2 else 9)
    if rng.random() < 0.2:
        heights = layers.positions @ normal
        place = rng.random(2) @ layers.cell.array[:2]
        place += normal * (heights.max() + 0.75 * spacing(atoms))
        layers.positions[heights.argmin()] = place
    return layers


def stacking_fault(rng: Generator, atoms: Atoms, size: int) -> Atoms:
    """A cell of up to `size` atoms that has slipped along one plane by a random vector."""
    layers, normal = _layers(rng, atoms, size)
    slip = rng.random(2) @ layers.cell.array[:2]
    layers.cell.array[2] += slip + normal * rng.uniform(0, 0.15) * spacing(atoms)
    return layers
