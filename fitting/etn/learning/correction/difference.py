"""A few DFT frames correct all of a teacher's labels.

The difference between two functionals, or between DFT and a good teacher, is often small and
smooth. Then a tiny model learns it from a few frames, and is added to the teacher's labels.
"""

from __future__ import annotations

import logging
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from etn.analysis import select
from etn.analysis.batches import grades, predictions
from etn.data import Labels, labels, origin
from etn.data._labels import ORIGIN
from etn.errors import EtnError
from etn.fitting import fit
from etn.fitting.training_set.remainder import less
from etn.learning._description import unlabelled
from etn.learning.cells import STRAY_WEIGHT
from etn.learning.teachers import CalculatorTeacher
from etn.md.known import FAR
from etn.model import Model, Shape

log = logging.getLogger("etn")

DFT_WEIGHT = 4.0
_FORGETTING = 30.0  # the factor on the grades by which a model counts as knowing nothing
_SIZE_SPREAD = 1.1  # cells for DFT are at most so much larger than the usual one
_STEPS = 10
_HELD = 0.2
# From pairs alone to small networks: radial functions, order, angular momenta, and the ranks.
_SHAPES = (8, 1, 1, 4, 4, 1), (6, 2, 3, 3, 3, 2), (6, 3, 3, 3, 3, 2)


class Correction(NamedTuple):
    """The DFT frames and the corrected labels, and a note on how good the corrected teacher is.

    Attributes:
        error: That teacher's force RMSE on held-out frames, if there are enough to hold some out.
    """

    data: list[Atoms]
    note: str
    error: float | None


def most_telling(model: Model, frames: Sequence[Atoms], size: int, count: int) -> list[Atoms]:
    """Sound frames of about this size, which together span the most of what the model sees."""
    small = [atoms for atoms in frames if len(atoms) <= _SIZE_SPREAD * size] or list(frames)
    sound = [atoms for atoms in small if atoms.info.get("weight") != STRAY_WEIGHT]
    among = sound if len(sound) >= count else small
    ignorant = model.with_arrays({"grade": _FORGETTING * model.arrays["grade"]})
    return [among[pick.candidate] for pick in select(ignorant, among, n=count)]


def corrected(
    taught: Sequence[Atoms],
    dft: Sequence[Atoms],
    teacher: CalculatorTeacher,
    like: Model,
    threads: int | None,
) -> Correction:
    """`like` is the student so far, whose cutoff the difference gets."""
    if missing := set(like.elements) - {symbol for atoms in dft for symbol in atoms.symbols}:
        raise EtnError(f"the data that correct the teacher have no {' '.join(sorted(missing))}")
    if isinstance(answers := teacher.label([unlabelled(atoms) for atoms in dft]), str):
        raise EtnError(f"{teacher.name} failed on the data that are to correct it, with {answers}")
    pairs = enumerate(zip(dft, answers, strict=True))
    gaps = [_with(atoms, less(labels(atoms, k), labels(theirs))) for k, (atoms, theirs) in pairs]
    difference, before, after = _difference(gaps, like, threads)
    data = [_with(atoms, labels(atoms, k), DFT_WEIGHT) for k, atoms in enumerate(dft)]
    found = zip(taught, predictions(difference, taught), grades(difference, taught), strict=True)
    for atoms, gap, own in found:
        moved = less(labels(atoms), Labels._make(None if x is None else -x for x in gap))
        data.append(_with(atoms, moved, 1 / (1 + (own.mean() / FAR) ** 2)))
    note = f"The teacher was corrected by {len(dft)} other structures, from whose forces it is"
    note += f" {1000 * before:.3g} meV/Å."
    if after is not None:
        note += f" With a correction that was fitted to the others, it is {1000 * after:.3g} meV/Å"
        note += f" from {len(split(gaps)[1])} of them."
    return Correction(data, note, after)


def split(gaps: Sequence[Atoms]) -> tuple[list[Atoms], list[Atoms]]:
    """The frames to fit to, and those to judge by."""
    step = round(1 / _HELD)
    held = [k for k in range(len(gaps)) if k % step == min(len(gaps) - 1, step // 2) and k]
    return [a for k, a in enumerate(gaps) if k not in held], [gaps[k] for k in held]


def _difference(
    gaps: Sequence[Atoms], like: Model, threads: int | None
) -> tuple[Model, float, float | None]:
    """The model of the difference, and the RMS of its forces before and after, if known."""
    train, held = split(gaps)
    n_species = len(like.elements)

    def fitted(data: Sequence[Atoms], shape: tuple[int, ...]) -> Model:
        radial, order, momenta, species, features, rank = shape
        own = Shape(radial, order, momenta, min(species, n_species**2), features, rank)
        plain: dict[str, Any] = {
            "core": False,
            "outliers": "keep",
            "reference_energies": "fit",
            "verbose": False,
        }
        with warnings.catch_warnings(action="ignore"):
            return fit(
                data,
                shape=own,
                cutoff=like.cutoff,
                steps=_STEPS,
                valid_fraction=0.0,
                threads=threads,
                **plain,
            )

    def rms(structures: Sequence[Atoms], model: Model | None = None) -> float:
        own = [labels(atoms) for atoms in structures]
        left = map(less, own, predictions(model, structures)) if model else own
        forces = [each.forces for each in left if each.forces is not None]
        return float(np.sqrt(np.mean(np.concatenate(forces or [np.zeros(1)]) ** 2)))

    if {s for atoms in train for s in atoms.symbols} != {
        s for atoms in gaps for s in atoms.symbols
    } or not held:
        return fitted(gaps, _SHAPES[0]), rms(gaps), None
    errors = [rms(held, fitted(train, shape)) for shape in _SHAPES]
    log.info(
        "Corrections of rising size leave %s meV/Å.", ", ".join(f"{1000 * x:.3g}" for x in errors)
    )
    return fitted(gaps, _SHAPES[int(np.argmin(errors))]), rms(gaps), min(errors)


def _with(atoms: Atoms, found: Labels, weight: float = 1.0) -> Atoms:
    """A copy with other labels, whose weight is so many times its own."""
    result = unlabelled(atoms)
    kept = {key: value for key, value in atoms.info.items() if str(key).endswith("weight")}
    result.info |= kept | {
        "weight": weight * atoms.info.get("weight", 1.0),
        ORIGIN: origin(atoms, 0),
    }
    results = {key: value for key, value in found._asdict().items() if value is not None}
    result.calc = SinglePointCalculator(result, **results)
    return result
