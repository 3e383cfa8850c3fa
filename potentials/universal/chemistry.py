"""Classes of elements, and which of them can stand in for each other."""

import functools
import math

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, chemical_symbols, covalent_radii
from numpy.random import Generator

from etn.model.arrays import Array


def _numbers(symbols: str) -> Array:
    return np.array([atomic_numbers[symbol] for symbol in symbols.split()])


ELEMENTS = np.array([*range(1, 84), *range(89, 95)])
NOBLE = _numbers("He Ne Ar Kr Xe")
ANIONS = _numbers("H C N O F P S Cl Se Br Te I")
# Packed densely, these fall into holes of the teacher.
LIGHT_GASES = _numbers("H He N O F Ne")
METALLOIDS = _numbers("B Si Ge As Sb")
CATIONS = np.setdiff1d(ELEMENTS, [*NOBLE, *ANIONS])
METALS = np.setdiff1d(CATIONS, METALLOIDS)
D_BLOCK = np.array([*range(21, 31), *range(39, 49), *range(71, 81)])
# Ce to Yb and the actinides, which are many and much alike.
F_BLOCK = np.array([*range(58, 71), *range(89, 95)])

# Radii for keeping atoms apart. Large cations shrink in compounds, and H is softer than it seems.
RADII = np.clip(covalent_radii, 0.45, 1.7)

_PERIOD_ENDS = np.array([2, 10, 18, 36, 54, 86, 118])


def _column(number: int) -> int:
    """The group of the periodic table, with the f block in group 3 and H with the halogens."""
    period = int(np.searchsorted(_PERIOD_ENDS, number))
    from_right = 18 - (_PERIOD_ENDS[period] - number)
    if period == 0:
        return int(from_right)
    from_left = number - _PERIOD_ENDS[period - 1]
    return int(from_left if from_left <= 2 else max(from_right, 3))


def draw(rng: Generator, weights: Array) -> int:
    """An index, with a probability in proportion to its weight."""
    sums = np.cumsum(weights)
    return int(np.searchsorted(sums, rng.random() * sums[-1], side="right"))


@functools.cache
def _likeness(number: int) -> Array:
    columns = np.array([_column(other) for other in ELEMENTS]) - _column(number)
    sizes = covalent_radii[ELEMENTS] - covalent_radii[number]
    weights = (np.exp(-abs(columns) / 1.5) + 0.08) * (np.exp(-((sizes / 0.45) ** 2)) + 0.08)
    weights *= np.where(np.isin(ELEMENTS, ANIONS) == (number in ANIONS), 1, 0.03)
    weights *= np.where(np.isin(ELEMENTS, F_BLOCK), 0.5, 1)
    weights *= np.where(np.isin(ELEMENTS, NOBLE), 0.03, 1)
    return weights * (number != ELEMENTS)


def stand_in(rng: Generator, number: int) -> int:
    """Another element, mostly one of a similar size, valence and sign of charge."""
    return int(ELEMENTS[draw(rng, _likeness(number))])


def reduced_formula(atoms: Atoms) -> str:
    """Such as "O2Si1": in the order of atomic numbers, with no common factor."""
    numbers, counts = np.unique(atoms.numbers, return_counts=True)
    counts //= math.gcd(*counts)
    return "".join(f"{chemical_symbols[z]}{n}" for z, n in zip(numbers, counts, strict=True))
