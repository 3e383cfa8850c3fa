"""The part of some energies that is a sum over their elements: the zero that they count from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from ase import Atoms

NOTICEABLE = 0.02  # eV/atom; a good model of the same settings is not off by so much throughout


def composition_part(structures: Sequence[Atoms], values: np.ndarray) -> np.ndarray:
    """Of values per atom, the part that a number for each element explains.

    The fit is of least absolute deviations, so a minority of wrong values does not move it.
    """
    counts = [np.bincount(atoms.numbers) / len(atoms) for atoms in structures]
    fractions = np.zeros((len(counts), max(map(len, counts))))
    for row, shares in zip(fractions, counts, strict=True):
        row[: len(shares)] = shares
    fractions, weights = fractions[:, fractions.any(axis=0)], np.ones(len(values))
    for _ in range(40):
        fit = np.linalg.lstsq(fractions * weights[:, None], values * weights, rcond=None)[0]
        weights = 1 / np.sqrt(np.abs(values - fractions @ fit) + 1e-4)
    return fractions @ fit


def other_zero(
    structures: Sequence[Atoms], errors: np.ndarray, least: float = NOTICEABLE
) -> np.ndarray | None:
    """The part of a model's errors per atom that is another zero of energy; None for no such part.

    It must be above `least` for most structures, and well above the error that remains.
    """
    if not len(errors):
        return None
    # With few structures, a number for each element would explain any error.
    few = len(errors) < 2 * len({number for atoms in structures for number in atoms.numbers})
    part = np.full(len(errors), np.median(errors)) if few else composition_part(structures, errors)
    return part if np.median(abs(part)) > max(least, 3 * np.median(abs(errors - part))) else None
