"""How alike two elements are taken to be before the data speak, by their places in the table.

A fit's coordinates are independent under its prior, and a root of this covariance maps them to the
elements. So an element or a pair that the data hardly show follows its nearest relatives.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from ase.data import atomic_numbers

from etn.model.arrays import Array, Role

# The distances, in groups and in periods, over which elements stay alike.
GROUP_WIDTH = 4.0
PERIOD_WIDTH = 1.5
# The share of the variance that is an element's own.
OWN_SHARE = 0.02
# Fewer elements than this are taken to be independent, since each pair then has data of its own.
TIED_FROM = 7
TIED_ROLES = Role.CENTRE_FACTOR, Role.NEIGHBOUR_FACTOR, Role.BIAS

_NOBLE_GASES = 0, 2, 10, 18, 36, 54, 86, 118
_GROUPS = 18
_F_BLOCK = 14


def place(symbol: str) -> tuple[float, int]:
    """Group and period. Hydrogen stands apart, and the f block spreads over a part of a group."""
    number = atomic_numbers[symbol]
    period = int(np.searchsorted(_NOBLE_GASES, number))
    from_left, from_right = number - _NOBLE_GASES[period - 1], _NOBLE_GASES[period] - number
    if number == 1:
        return _GROUPS - 1, -1
    if from_left <= 2 and from_right:
        return from_left, period
    if period >= 6 and from_left <= 3 + _F_BLOCK:
        return 2.5 + (from_left - 3) / (2 * _F_BLOCK), period
    return _GROUPS - from_right, period


def kinship_root(elements: Sequence[str]) -> Array:
    """The symmetric root [element, element] of the covariance, whose diagonal is 1."""
    if len(elements) < TIED_FROM:
        return np.eye(len(elements))
    places = np.array([place(symbol) for symbol in elements]) / (GROUP_WIDTH, PERIOD_WIDTH)
    alike = np.exp(-np.sum((places[:, None] - places) ** 2, axis=2) / 2)
    values, vectors = np.linalg.eigh((1 - OWN_SHARE) * alike + OWN_SHARE * np.eye(len(alike)))
    return np.asarray(vectors * np.sqrt(values) @ vectors.T)
