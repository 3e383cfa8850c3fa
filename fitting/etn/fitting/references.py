"""The energies from which a fit counts: those of lone atoms, and a baseline for each element."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from ase.data import atomic_numbers, chemical_symbols
from ase.geometry import minkowski_reduce

from etn.errors import EtnError, EtnWarning
from etn.fitting.dataset import Sample
from etn.model.model import Array

# An atom in a periodic box is isolated if its images are this many cutoffs away.
ISOLATED_CUTOFFS = 1.25


def is_isolated(sample: Sample, cutoff: float) -> bool:
    if len(sample) != 1 or not sample.pbc.any():
        return len(sample) == 1
    if np.linalg.norm(sample.cell[sample.pbc], axis=1).min() < ISOLATED_CUTOFFS * cutoff:
        return False
    if np.linalg.matrix_rank(sample.cell[sample.pbc]) < sample.pbc.sum():
        return False
    reduced = np.array(minkowski_reduce(sample.cell, sample.pbc)[0])
    return bool(np.linalg.norm(reduced[sample.pbc], axis=1).min() >= ISOLATED_CUTOFFS * cutoff)


def pinned_energies(
    samples: Sequence[Sample],
    elements: Sequence[str],
    cutoff: float,
    choice: str | Mapping[str, float],
) -> dict[str, float]:
    """The lone-atom energies that the model is to have exactly."""
    if not isinstance(choice, str):
        return {symbol: choice[symbol] for symbol in elements if symbol in choice}
    found = defaultdict(list)
    for sample in samples if choice != "fit" else ():
        if sample.energy is not None and sample.weights.energy > 0 and is_isolated(sample, cutoff):
            found[chemical_symbols[sample.numbers[0]]].append(sample.energy)
    if choice == "isolated" and (missing := [name for name in elements if name not in found]):
        raise EtnError(f"reference_energies: the data have no isolated atom of {' '.join(missing)}")
    return {symbol: float(np.median(energies)) for symbol, energies in found.items()}


def baseline_energies(
    samples: Sequence[Sample], elements: Sequence[str], pinned: Mapping[str, float]
) -> Array:
    """The typical energy of a bound atom of each element, by least squares over compositions."""
    labelled = [s for s in samples if s.energy is not None and s.weights.energy > 0]
    known = np.array([pinned.get(symbol, 0.0) for symbol in elements])
    if not labelled:
        warnings.warn(
            "no energies are fitted, so the model's are arbitrary by a constant for each element",
            EtnWarning,
            stacklevel=2,
        )
        return known
    labelled = [s for s in labelled if len(s) > 1 or s.pbc.any()] or labelled
    numbers = [atomic_numbers[symbol] for symbol in elements]
    shares = np.array([np.bincount(s.numbers, minlength=119)[numbers] / len(s) for s in labelled])
    energies = (
        np.array([s.energy / len(s) for s in labelled if s.energy is not None]) - shares @ known
    )
    mean = energies.mean()
    solution, _, rank, _ = np.linalg.lstsq(shares, energies - mean, rcond=1e-8)
    present = [symbol for symbol, share in zip(elements, shares.sum(axis=0), strict=True) if share]
    if rank < len(present) and not set(present) <= set(pinned):
        warnings.warn(
            "the compositions of the structures do not determine an energy for each element, so"
            " energies of other compositions mean nothing; forces are not affected. Add isolated"
            " atoms, or give reference_energies",
            EtnWarning,
            stacklevel=2,
        )
    return known + mean + solution
