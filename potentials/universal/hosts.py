"""Perfect crystals at about their own volume: compounds, elements and solid solutions."""

import functools

import numpy as np
from ase import Atoms
from numpy.random import Generator

from etn.model.arrays import Array

from . import cells
from .chemistry import (
    ANIONS,
    D_BLOCK,
    ELEMENTS,
    F_BLOCK,
    LIGHT_GASES,
    METALS,
    NOBLE,
    draw,
    stand_in,
)
from .crystals import is_held_out, seeds
from .lattices import LATTICES, lattice
from .matter import Matter

_LARGEST_SEED = 64
_ALLOY_LATTICES = {"fcc": 0.34, "bcc": 0.42, "hcp": 0.16, "A15": 0.03, "omega": 0.03, "sc": 0.02}


@functools.cache
def _seed_weights(largest: int) -> Array:
    """Most seeds are binary intermetallics, so salts and many elements count for more."""
    weights = []
    for atoms in seeds():
        present = set(atoms.numbers)
        weight = (2.5 if present & set(ANIONS) else 1) * (1.5 if len(present) > 2 else 1)
        weights.append(weight * min(1, 20 / len(atoms)) * (len(atoms) <= largest))
    return np.array(weights)


def compound(rng: Generator, matter: Matter, largest: int = _LARGEST_SEED) -> tuple[Atoms, bool]:
    """A seed, often with other elements on its sites, and whether it has those."""
    while True:
        seed = seeds()[draw(rng, _seed_weights(largest))]
        atoms = Atoms(numbers=seed.numbers, positions=seed.positions, cell=seed.cell, pbc=True)
        if rng.random() < 0.4:
            return atoms, False
        present = np.unique(seed.numbers)
        chosen = rng.random(len(present)) < 0.35
        chosen[rng.integers(len(present))] = True
        for number in present[chosen]:
            atoms.numbers[seed.numbers == number] = stand_in(rng, number)
        cells.strain(rng, atoms, matter.volume(atoms.numbers) / matter.volume(seed.numbers))
        if not is_held_out(atoms):
            return atoms, True


def dope(rng: Generator, matter: Matter, atoms: Atoms) -> None:
    """Put another element on a random part of the sites of one."""
    before, number = matter.volume(atoms.numbers), rng.choice(atoms.numbers)
    sites = (atoms.numbers == number) & (rng.random(len(atoms)) < rng.uniform(0.15, 0.7))
    atoms.numbers[sites] = stand_in(rng, number)
    cells.strain(rng, atoms, matter.volume(atoms.numbers) / before)


def _element_weights(matter: Matter) -> Array:
    """Stiff elements have the largest forces, and so the largest errors."""
    weights = np.where(np.isin(ELEMENTS, F_BLOCK), 0.5, 1) * matter.stiffnesses[ELEMENTS] ** 0.75
    return weights * np.where(np.isin(ELEMENTS, [*LIGHT_GASES, *NOBLE]), 0.2, 1)


def any_element(rng: Generator, matter: Matter) -> int:
    """An element."""
    return int(ELEMENTS[draw(rng, _element_weights(matter))])


def element(rng: Generator, matter: Matter, lowest: float = 0.35) -> Atoms:
    """An element in its lowest lattice with the chance `lowest`, else mostly in a low one."""
    number = any_element(rng, matter)
    above = matter.table.energies[number] - matter.table.energies[number].min()
    scale = 0.05 + 0.015 * matter.stiffnesses[number]
    column = above.argmin() if rng.random() < lowest else draw(rng, np.exp(-above / scale) + 0.03)
    return matter.table.cell(number, int(column))


def alloy_elements(rng: Generator) -> Array:
    """Two to sixteen metals: any, those of the d block, or those like a first one."""
    count = int(rng.choice([2, 2, 2, 3, 3, 4, 4, 5, 5, 6, 8, 12, 16]))
    kind = rng.random()
    if kind < 0.4:
        return rng.choice(D_BLOCK, count, replace=False)
    if kind < 0.6:
        return rng.choice(METALS, count, replace=False)
    first = rng.choice(D_BLOCK if kind < 0.85 else METALS)
    others = [stand_in(rng, first) for _ in range(count - 1)]
    return np.unique([first, *(number for number in others if number in METALS)])


def alloy_lattice(rng: Generator, matter: Matter, numbers: Array) -> Atoms:
    """A lattice that suits these metals, filled with the first of them."""
    columns = [LATTICES.index(name) for name in _ALLOY_LATTICES]
    energies = matter.table.energies[numbers][:, columns].mean(0)
    weights = np.array([*_ALLOY_LATTICES.values()]) * (
        0.2 + np.exp((energies.min() - energies) / 0.1)
    )
    column = columns[draw(rng, weights)]
    return lattice(LATTICES[column], numbers[0], matter.table.volumes[numbers, column].mean())


def mix(rng: Generator, matter: Matter, atoms: Atoms, numbers: Array) -> None:
    """Fill a cell from `alloy_lattice` with those metals in random proportions."""
    atoms.numbers = rng.choice(numbers, len(atoms), p=rng.dirichlet(np.full(len(numbers), 2.0)))
    vegard = (
        matter.elemental_volumes[atoms.numbers].mean() / matter.elemental_volumes[numbers].mean()
    )
    # Unlike metals take less room together than apart.
    shrinking = matter.volume(atoms.numbers) / matter.elemental_volumes[atoms.numbers].sum()
    cells.strain(rng, atoms, vegard * shrinking**0.5)
