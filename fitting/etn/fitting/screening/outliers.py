"""Telling a bad label from a structure that is merely hard to fit.

A label is accused if its error is many times that of like structures, and the model is sure of its
own prediction there. Close pairs, liquids and clusters have large errors too, but either their
forces are as large, or the model knows little of them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from etn.fitting.screening.residuals import Residuals
from etn.fitting.settings import LABELS
from etn.model.arrays import Array

# With fewer structures, nothing says what an ordinary error is.
LEAST_STRUCTURES = 8
# An ordinary error is one that this share of the structures does not exceed.
ORDINARY_SHARE = 0.85
# The multiples of the ordinary error from which an energy, forces and a stress are accused. An
# error of the forces is a mean of many numbers, and so scatters least.
ACCUSED_FROM = np.array([10.0, 4.0, 10.0])
# Forces and stresses must also be wrong by this share of their size.
LEAST_DISAGREEMENT = 0.3
# An error below this share of the ordinary size of all forces does no harm.
HARMLESS_FORCES = 0.12
# Nor does an error of a whole cell's energy below the work of such a force over this length, in Å.
HARMLESS_WAY = 0.03
# A relaxed surface or defect has forces as small as a strained crystal's, but is far harder to fit.
# It is told by forces under a share of the predicted ones, which are under a share of the ordinary
# size. Forces in too large a unit look the same, except that they point where the predicted do.
RELAXED_SHARES = 0.4, 0.5
PARALLEL = 0.85  # cosine
_TINY = 1e-9  # keeps exact labels from a division by zero


class Suspect(NamedTuple):
    """An accused label: its sample's number in the collection, its kind, and the reason."""

    sample: int
    label: str
    reason: str


def ordinary(values: Array) -> float:
    """The size that most values keep to. The two largest never count."""
    known = np.sort(np.abs(values[~np.isnan(values)]))
    if len(known) < LEAST_STRUCTURES:
        return math.inf
    return max(float(known[min(int(ORDINARY_SHARE * len(known)), len(known) - 3)]), _TINY)


def trimming(errors: Array, beyond: float) -> Array:
    """Factors [structure, label] for the weights, which fall `beyond` so many ordinary errors."""
    excess = np.nan_to_num(np.abs(errors)) / [beyond * ordinary(column) for column in errors.T]
    return np.maximum(excess, 1.0) ** -4


def expected_errors(found: Residuals) -> Array:
    """[structure, label]: the ordinary error among like structures.

    The frames of a spoilt run are all like each other, so they must not set their own standard.
    """
    errors, sizes = np.abs(found.errors), np.fmin(found.labelled, found.predicted)
    usual = [ordinary(column) for column in errors.T]
    forces, stress = (
        np.fmin(
            _among_like(errors[:, k], sizes[:, k]),
            np.fmax(usual[k], LEAST_DISAGREEMENT * sizes[:, k]),
        )
        for k in (1, 2)
    )
    # An energy is as hard to fit as its forces, and errors cancel less in a small cell.
    spread = found.labelled[:, 0] ** -0.5
    hardness = np.fmax(np.fmax(errors[:, 1] / usual[1], spread / ordinary(spread)), 1.0)
    forces, stress = np.fmax(forces, _median(errors[:, 1])), np.fmax(stress, usual[2])
    return np.column_stack([usual[0] * hardness, forces, stress])


def surprises(found: Residuals) -> Array:
    """[structure, label]: above 1 where the error alone would have a label accused."""
    ratios = np.abs(found.errors) / (ACCUSED_FROM * expected_errors(found))
    # Among larger structures, a dimer or trimer has too few like it to be judged so strictly.
    if (tiny := found.labelled[:, 0] <= 3).mean() < 0.5:
        ratios[tiny, 1] *= ACCUSED_FROM[1] / ACCUSED_FROM[0]
    agrees = found.errors < LEAST_DISAGREEMENT * np.fmax(found.labelled, found.predicted)
    agrees[:, 0] = False
    if math.isfinite(size := _among_atoms(found.predicted[:, 1], found.labelled[:, 0])):
        agrees[:, 0] = np.abs(found.errors[:, 0]) * found.labelled[:, 0] < HARMLESS_WAY * size
        agrees[:, 1] |= (found.errors[:, 1] < HARMLESS_FORCES * size) | _is_relaxed(found, size)
    return np.where(agrees, 0.0, np.nan_to_num(ratios))


def accuse(found: Residuals, uncertainties: Callable[[], Array]) -> list[Suspect]:
    """The bad labels. `uncertainties` are those of the predictions, and are asked for if needed."""
    # Bad energies pull the zero of a fit their way, but hardly the median of its errors.
    if math.isfinite(zero := _median(found.errors[:, 0])):
        found = found._replace(errors=found.errors - [zero, 0, 0])
    surprise = surprises(found)
    if not (surprise > 1).any():
        return []
    expected = expected_errors(found)
    doubt = np.where(np.isnan(found.errors), np.nan, uncertainties() / expected)
    novelty = np.fmax(doubt / [ordinary(column) for column in doubt.T], 1.0)
    return [
        Suspect(index, LABELS[k], _reason(k, *(part[index, k] for part in (*found, expected))))
        for index, k in np.argwhere(surprise > novelty).tolist()
    ]


def _is_relaxed(found: Residuals, size: float) -> NDArray[np.bool_]:
    error, labelled, predicted = (part[:, 1] for part in found)
    is_parallel = labelled**2 + predicted**2 - error**2 > 2 * PARALLEL * labelled * predicted
    is_small = (labelled < RELAXED_SHARES[0] * predicted) & (predicted < RELAXED_SHARES[1] * size)
    return is_small & (labelled > 0) & ~is_parallel


def _among_atoms(values: Array, atoms: Array) -> float:
    """`ordinary`, with each structure counted by its atoms, unless that gives less."""
    if not math.isfinite(plain := ordinary(values)):
        return plain
    order = np.flatnonzero(~np.isnan(values))
    order = order[np.argsort(values[order])]
    shares = np.cumsum(atoms[order]) / atoms[order].sum()
    place = min(int(np.searchsorted(shares, ORDINARY_SHARE)), len(order) - 3)
    return max(float(values[order[place]]), plain)


def _median(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else math.inf


def _among_like(errors: Array, keys: Array) -> Array:
    """The ordinary error of the structures with the nearest keys, scaled up for a larger key."""
    result = np.full(len(errors), np.nan)
    order = np.flatnonzero(~np.isnan(errors + keys))
    order = order[np.argsort(keys[order], kind="stable")]
    width = max(2 * LEAST_STRUCTURES, int((1 - ORDINARY_SHARE) * len(order)))
    stride = max(1, width // 8)
    for first in range(0, len(order), stride):
        start = max(0, min(first + (stride - width) // 2, len(order) - width))
        like, own = order[start : start + width], order[first : first + stride]
        result[own] = ordinary(errors[like]) * np.maximum(keys[own] / ordinary(keys[like]), 1.0)
    return result


def _reason(label: int, error: float, labelled: float, predicted: float, expected: float) -> str:
    if label == 0:
        return (
            f"its energy is {abs(error):.3g} eV/atom {'below' if error > 0 else 'above'} what the"
            f" other structures imply, where {expected:.2g} is ordinary (a failed run, other"
            " settings or another magnetic state?)"
        )
    subject, unit = ("its forces are", "eV/Å") if label == 1 else ("its stress is", "eV/Å³")
    ratio = labelled / max(predicted, _TINY)
    if labelled == 0:
        cause = "zeros in place of a missing label?"
    elif error < 1.1 * abs(labelled - predicted):
        cause = f"about {ratio:.3g} times too large: another unit?"
    elif error > 0.95 * (labelled + predicted):
        cause = "the opposite sign?"
    else:
        cause = "another sign or order, or that of another frame?"
    return f"{subject} off by {error:.3g} {unit}, where {expected:.2g} is ordinary ({cause})"
