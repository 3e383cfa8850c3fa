"""The energies from which a fit counts: those of lone atoms, and a baseline for each element."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from ase.data import atomic_numbers, chemical_symbols
from ase.geometry import minkowski_reduce

from etn.errors import EtnError
from etn.fitting.training_set.dataset import Sample
from etn.model.arrays import Array

# An atom in a periodic box is isolated if its images are this many cutoffs away.
ISOLATED_CUTOFFS = 1.25
# The binding energies, in eV per atom, between which any matter lies. The lower one allows for
# high pressure, and the upper one for atoms that were computed without spin.
POSSIBLE_BINDING = -1.0, 15.0
_MEDIAN_ROUNDS = 30
_ANY_CUTOFF = 5.0  # Å: tells a lone atom in a box from a crystal


def is_isolated(sample: Sample, cutoff: float) -> bool:
    """Whether it is one atom, far from its periodic images."""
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
    """The typical energy of a bound atom of each element: a median over the compositions.

    What the compositions leave open follows the pinned energies.
    """
    known = np.array([pinned.get(symbol, 0.0) for symbol in elements])
    shares, energies = _compositions(samples, elements)
    if not len(energies):
        return known
    energies = energies - shares @ known
    middle = np.median(energies)
    return known + middle + median_regression(shares, energies - middle)


def median_regression(matrix: Array, values: Array) -> Array:
    """The shortest x with the least sum of |matrix x − values|, so a few wild values do no harm."""
    roots = np.ones(len(values))
    for _ in range(_MEDIAN_ROUNDS):
        solution = np.linalg.lstsq(matrix * roots[:, None], values * roots, rcond=1e-8)[0]
        misses = np.abs(values - matrix @ solution)
        roots = np.maximum(misses, max(float(np.median(misses)), 1e-9)) ** -0.5
    return np.asarray(solution, float)


def energy_remark(
    samples: Sequence[Sample], elements: Sequence[str], pinned: Mapping[str, float]
) -> str | None:
    """What the model's energies do not mean, if the data leave an element's energy open."""
    shares, _ = _compositions(samples, elements)
    if not len(shares):
        return "No energies were fitted, so the model's are arbitrary by a constant per element."
    present = [symbol for symbol, share in zip(elements, shares.sum(axis=0), strict=True) if share]
    if np.linalg.matrix_rank(shares, 1e-8) == len(present) or set(present) <= set(pinned):
        return None
    return (
        "The compositions of the data do not determine an energy for each element, so energies of"
        " other compositions mean nothing. Forces are not affected."
    )


def foreign_energies(
    samples: Sequence[Sample], elements: Sequence[str], pinned: Mapping[str, float]
) -> dict[str, float]:
    """The pinned elements whose energy cannot belong to the data, and the binding that it implies.

    Elements that occur only together are judged together.
    """
    shares, energies = _compositions(samples, elements)
    is_pinned = np.array([symbol in pinned for symbol in elements])
    lone = np.array([pinned.get(symbol, 0.0) for symbol in elements])
    if not len(energies) or not is_pinned.any():
        return {}
    low, high = POSSIBLE_BINDING
    found: dict[str, float] = {}
    cleared: set[int] = set()
    kinds = np.unique(shares > 0, axis=0)
    for kind in sorted(kinds[~kinds[:, ~is_pinned].any(axis=1)], key=sum):
        rows = ((shares > 0) == kind).all(axis=1)
        bindings = shares[rows] @ lone - energies[rows]
        binding = float(np.quantile(bindings, 0.9, method="nearest"))  # of the stable ones
        doubted = [s for s in np.flatnonzero(kind).tolist() if s not in cleared]
        if low < binding < high:
            cleared.update(doubted)
        elif not any(elements[s] in found for s in doubted):
            found |= {elements[s]: binding for s in doubted}
    # An element that occurs only beside unpinned ones shows in how energy varies with composition.
    determined = np.diag(np.linalg.pinv(shares, 1e-8) @ shares) > 1 - 1e-6
    bindings = lone - median_regression(shares, energies)
    for s in np.flatnonzero(is_pinned & determined).tolist():
        if s not in cleared and abs(bindings[s]) > 2 * high:
            found.setdefault(elements[s], float(bindings[s]))
    return found


def _compositions(samples: Sequence[Sample], elements: Sequence[str]) -> tuple[Array, Array]:
    """The share [sample, element] and the energy per atom of the bound structures."""
    labelled = [s for s in samples if s.energy is not None and s.weights.energy > 0]
    labelled = [s for s in labelled if not is_isolated(s, _ANY_CUTOFF)] or labelled
    numbers = [atomic_numbers[symbol] for symbol in elements]
    counts = [np.bincount(s.numbers, minlength=len(chemical_symbols))[numbers] for s in labelled]
    sizes = np.array([len(sample) for sample in labelled], float)
    shares = np.reshape(counts, (-1, len(numbers))) / sizes[:, None]
    return shares, np.array([sample.energy for sample in labelled], float) / sizes
