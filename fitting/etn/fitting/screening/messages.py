"""What a fit tells its user about the data."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from etn.fitting.objective.loss import LEAST_NOISE
from etn.fitting.objective.problem import Problem
from etn.fitting.optimisers.descent import Step
from etn.fitting.screening.outliers import Suspect
from etn.fitting.training_set.collection import Collection

_MOST_LISTED = 10  # labels that are explained, or pairs that are named; more would bury the advice
# A model is poor if its error is this share of the forces; or half of it, if it is overfitted. That
# is if its error on held-out structures is so many times that in training.
_POOR = 0.35
_OVERFITTED = 1.6
_AT_REST = 1e-3  # binding scales per Å, which is what a relaxation leaves of the forces


def suspect_warnings(
    suspects: Sequence[Suspect], collection: Collection, dropped: bool
) -> Iterator[str]:
    """Each accused label by file and frame, and with the first what can be done."""
    samples = collection.samples
    fate = "left out" if dropped else "fitted all the same"
    advice = (
        ". To drop such a frame whole, give it the key weight=0. To fit it as it is, give it"
        " trusted=T, or keep all with --outliers keep"
    )
    for suspect in suspects[:_MOST_LISTED]:
        yield f"{samples[suspect.sample].origin}: {suspect.reason}. That label is {fate}{advice}"
        advice = ""
    others = defaultdict(list)
    for suspect in suspects[_MOST_LISTED:]:
        place, _, number = samples[suspect.sample].origin.rpartition(" ")
        others[place, suspect.label].append(number)
    for (place, label), numbers in others.items():
        listed = f"{place}{'s' * (len(numbers) > 1)} {', '.join(numbers)}".strip()
        yield f"{listed}: likewise the {label}{'s' * (label == 'force')}, {fate}"


def data_warnings(problem: Problem) -> Iterator[str]:
    """What the user can mend: lone atoms, and elements and pairs that the data lack."""
    outline, settings = problem.outline, problem.settings
    for symbol, (energy, binding) in outline.foreign.items():
        fate = "It is used all the same" if symbol in outline.pinned else "It is not used"
        yield (
            f"the lone-atom energy of {symbol}, {energy:g} eV, cannot belong to these data: their"
            f" atoms would be bound by {binding:.4g} eV each. Is it from another code or"
            f" pseudopotential? {fate}; mend reference_energies or the isolated atom"
        )
    if outline.absent:
        yield (
            f"the data have no {', '.join(outline.absent)}, so the new model will forget what its"
            " parent knew of them, and their energies keep the parent's zero. Add some of the"
            " parent's data, or use the new model without these elements"
        )
    if apart := _unseen_pairs(problem, together=False):
        yield (
            f"the training data never have {apart} in one structure, so the model knows nothing of"
            " these pairs. Add structures that have them, if you will simulate any"
        )
    if settings.valid_fraction and not problem.valid.n_structures:
        yield (
            "there is no validation set, so nothing shows how the model does on new structures."
            " Add data, give --valid, or set valid_fraction = 0"
        )


def result_warnings(problem: Problem, step: Step, scale: float) -> Iterator[str]:
    """That the model has learnt little, or knows only the structures that it was fitted to.

    Structures at rest have no forces to judge by. `scale` is the binding scale in eV.
    """
    data, score, where = problem.valid, step.valid, "held-out"
    if score.force is None:
        data, score, where = problem.train, step.train, "training"
    if score.force is None or (size := data.force_size()) <= max(_AT_REST * scale, LEAST_NOISE):
        return
    remedy = "fit fewer elements or --size small"
    yield from poor_forces(score.force, step.train.force, size, where, remedy)


def poor_forces(
    error: float, trained: float | None, size: float, where: str, remedy: str
) -> Iterator[str]:
    """A warning if a force RMSE is large beside the `size` of the forces, both in eV/Å.

    `remedy` is what helps besides more data, if the model is overfitted.
    """
    errors = (
        f"its force error on the {where} structures is {1e3 * error:.0f} meV/Å, where the"
        f" forces themselves are {1e3 * size:.0f}"
    )
    overfitted = trained and error > _OVERFITTED * trained
    advice = (
        f"The data are too few for it: add structures, or {remedy}"
        if overfitted
        else "Let the fit take more steps or a larger shape, and check the data with etn info"
    )
    if error >= size:
        yield f"this model is no better than predicting no forces at all: {errors}. {advice}"
    elif error > size * _POOR / (2 if overfitted else 1):
        yield f"this model is poor: {errors}. {advice}"


def data_remarks(problem: Problem) -> Iterator[str]:
    """Limits of the model that come with the material, and are no fault of the data."""
    if problem.outline.remark:
        yield problem.outline.remark
    if far := _unseen_pairs(problem, together=True):
        yield f"The data never have {far} within the cutoff."


def _unseen_pairs(problem: Problem, together: bool) -> str:
    outline = problem.outline
    pairs = [
        f"{a}-{b}"
        for (s, a), (t, b) in itertools.combinations_with_replacement(
            enumerate(outline.elements), 2
        )
        if np.isinf(problem.limits.shortest[s, t])
        and ((a, b) in outline.together) == together
        and not {a, b} & set(outline.absent)
    ]
    more = f" and {len(pairs) - _MOST_LISTED} more pairs" if len(pairs) > _MOST_LISTED else ""
    return ", ".join(pairs[:_MOST_LISTED]) + more
