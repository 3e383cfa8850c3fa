"""Short fits to part of the data, and what they promise for the whole."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from etn.fitting.objective.prior import is_tree
from etn.fitting.optimisers.descent import Descent
from etn.fitting.optimisers.metric import coordinate_groups
from etn.fitting.problem import Problem
from etn.fitting.settings import Settings
from etn.fitting.team import Team
from etn.fitting.training_set.collection import Collection
from etn.fitting.training_set.dataset import Chunk, Dataset, Errors, Sample
from etn.fitting.training_set.splitting import hold_out, subset
from etn.model import Model, Network, Shape
from etn.model.arrays import Array
from etn.model.nodes import Basis

TRIAL_STEPS = 12
STEPS_IN_BLOCKS = 16  # each of which gains less
MORE_FOR_TREES = 6  # whose inner products take that long to get going
# A trial has about this many labels for one element, and twice as many for more.
TRIAL_LABELS = 10_000
_MOST_ATOMS = 40_000
_HELD_SHARE = 0.6
_LEAST_LABELS = 3000
_LEAST_STRUCTURES = 10
# The cap is this multiple of the larger of two quantiles, of training and of validation.
_CAP = 3.0
_USUAL = 0.95, 0.7


class Part(NamedTuple):
    """The data of the trials, on rank 0; and their labels and those of the whole training set.

    `force_size` is the RMS of the forces that are held out, or 0.
    """

    collection: Collection | None
    labels: int
    all_labels: int
    force_size: float


class Outcome(NamedTuple):
    """The best point of a trial, and the logarithm of the error to expect from all the data."""

    model: Model
    pressure_offset: float
    log_error: float
    force_error: float | None


def n_labels(sample: Sample) -> int:
    """The numbers that it gives a fit."""
    pairs = zip((sample.energy, sample.forces, sample.stress), sample.weights, strict=True)
    sizes = 1, 3 * len(sample), 6
    return sum(
        n for n, (label, weight) in zip(sizes, pairs, strict=True) if label is not None and weight
    )


def part_of(collection: Collection) -> Part | None:
    """None if the data are too few to compare networks on."""
    collection = collection.counted()
    all_labels = sum(map(n_labels, collection.train))
    train, held = collection.train, collection.held
    if not held:
        train, held = hold_out(train, Settings.valid_fraction)
    wanted = TRIAL_LABELS * min(len(collection.elements), 2)
    atoms = min(sum(map(len, train)) * wanted // max(all_labels, 1), _MOST_ATOMS)
    train = [train[index] for index in subset(train, atoms)]
    held = [held[index] for index in subset(held, int(_HELD_SHARE * atoms))]
    labels = sum(map(n_labels, train))
    if labels < _LEAST_LABELS or len(collection.train) < _LEAST_STRUCTURES or not held:
        return None
    forces = [np.ravel(sample.forces) for sample in held if sample.forces is not None]
    size = float(np.sqrt(np.mean(np.concatenate(forces) ** 2))) if forces else 0.0
    return Part(replace(collection, train=train, held=held), labels, all_labels, size)


class Trials:
    """Fits networks to a `Part`. `basis` must suit all of the data."""

    def __init__(self, part: Part, settings: Settings, team: Team, basis: Basis) -> None:
        self.part = part
        self._settings = replace(settings, core=False, optimiser="gauss-newton")
        self._team = team
        self._basis = basis
        self.inner = self._basis.inner
        self._problem: Problem | None = None
        self._done: dict[tuple[str, float], Outcome] = {}

    def run(self, shape: Shape | Network, cutoff: float) -> Outcome:
        """One trial, unless it has been run before."""
        key = str(shape), cutoff
        if key not in self._done:
            if self._problem is None or self._problem.cutoff != cutoff:
                settings = replace(self._settings, cutoff=cutoff)
                self._problem = Problem(
                    self.part.collection, None, settings, self._team, basis=self._basis
                )
            descent = Descent.start(self._problem, shape.nodes(), self._settings.seed)
            is_whole = len(coordinate_groups(descent.state.objective)) == 1
            more, steps = MORE_FOR_TREES * is_tree(shape.nodes()), []
            for _ in range(more + (TRIAL_STEPS if is_whole else STEPS_IN_BLOCKS)):
                descent.step()
                steps.append((_capped_validation(descent), descent.state.point, descent.curve[-1]))
            valid, point, step = min(steps, key=lambda step: step[0])
            model = descent.state.objective.coordinates.model(point.z)
            expected = self._expected(point.score.loss, valid)
            self._done[key] = Outcome(model, point.z[-1], expected, step.valid.force)
        return self._done[key]

    def _expected(self, *losses: float) -> float:
        """With more data, the errors of training and validation meet halfway.

        The gap between them shrinks in inverse proportion to the labels.
        """
        train, valid = (math.log(max(loss, 1e-300)) / 2 for loss in losses)
        return (train + valid) / 2 + (valid - train) / 2 * self.part.labels / self.part.all_labels


def _capped_validation(descent: Descent) -> float:
    """The validation loss, with a cap on each structure's loss per atom.

    One that lies outside a trial's few data would otherwise decide alone, and by chance.
    """
    point, problem = descent.state.point, descent.problem
    offsets = descent.state.objective.coordinates.offsets(point.z)

    def table(data: Dataset, errors: Callable[[Chunk], Errors]) -> Array:
        return data.by_structure(lambda c: np.column_stack([c.losses(errors(c)), c.sizes]), (2,)).T

    known = dict(zip(problem.train.chunks, point.errors, strict=False))
    trained = np.divide(*table(problem.train, known.__getitem__))
    losses, sizes = table(problem.valid, lambda chunk: chunk.errors(point.potential, offsets))
    losses = np.nan_to_num(losses, nan=np.finfo(float).max)
    usual = max(np.quantile(trained, _USUAL[0]), np.quantile(losses / sizes, _USUAL[1]))
    return float(np.minimum(losses, _CAP * usual * sizes).mean())
