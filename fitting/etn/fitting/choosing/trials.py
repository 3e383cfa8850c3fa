"""Short fits to part of the data, and what they promise for the whole."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from etn.fitting.objective.prior import is_tree
from etn.fitting.objective.problem import Problem, pose
from etn.fitting.optimisers.descent import Descent, Origin
from etn.fitting.optimisers.metric import coordinate_groups
from etn.fitting.settings import Settings
from etn.fitting.training_set.collection import Collection
from etn.fitting.training_set.data import Data
from etn.fitting.training_set.dataset import Chunk, Dataset, Errors, Sample
from etn.fitting.training_set.splitting import hold_out, subset
from etn.model import Model, Network, Shape
from etn.model.arrays import Array
from etn.model.nodes import Basis

# Trees and networks that are solved in blocks get going more slowly, and take half as many again.
TRIAL_STEPS = 12
# A trial has about this many labels for one element, and twice as many for more.
TRIAL_LABELS = 10_000
_LEAST_LABELS = 3000  # with fewer, it could not tell networks apart
_MOST_ATOMS = 40_000  # which bounds its time where there are only energies
# The cap on a structure's loss is this multiple of the larger of two quantiles, of training and of
# validation.
_CAP = 3.0
_USUAL = 0.95, 0.7


class Outcome(NamedTuple):
    """The best point of a trial, and the logarithm of the error to expect from all the data.

    `force_error` is that of validation, as a share of the forces themselves.
    """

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


def _part(collection: Collection) -> Collection:
    train, held = collection.train, collection.held
    if not held:
        train, held = hold_out(train, Settings.valid_fraction)
    wanted = TRIAL_LABELS * min(len(collection.elements), 2)
    atoms = min(sum(map(len, train)) * wanted // max(_labels(collection), 1), _MOST_ATOMS)
    train = [train[index] for index in subset(train, atoms)]
    held = [held[index] for index in subset(held, atoms)]
    return replace(collection, train=train, held=held)


def _labels(collection: Collection) -> int:
    return sum(map(n_labels, collection.train))


@dataclass
class Trials:
    """Fits networks to a part of the data.

    Attributes:
        labels, all_labels: Of that part, and of the whole training set.
        basis: One that suits all of the data.
        done: The outcomes so far, which are handed to `keep` whenever there is one more.
        most_parameters: Of any network that is tried after the first.
    """

    part: Data
    labels: int
    all_labels: int
    settings: Settings
    basis: Basis
    done: Mapping[str, Outcome]
    keep: Callable[[Mapping[str, Outcome]], object]
    most_parameters: float = math.inf
    _problem: Problem | None = field(default=None, init=False)

    @classmethod
    def of(
        cls,
        data: Data,
        settings: Settings,
        basis: Basis,
        done: Mapping[str, Outcome],
        keep: Callable[[Mapping[str, Outcome]], object],
    ) -> Trials | None:
        """None if the data are too few to compare networks on."""
        whole = data.changed(Collection.counted)
        part = whole.changed(_part)
        labels = part.ask(_labels)
        if labels < _LEAST_LABELS or not part.ask(lambda collection: bool(collection.held)):
            return None
        return cls(part, labels, whole.ask(_labels), settings, basis, done, keep)

    def run(self, shape: Shape | Network, cutoff: float) -> Outcome:
        """One trial, unless it has been run before."""
        if (key := f"{shape} at {cutoff}") not in self.done:
            if self._problem is None or self._problem.cutoff != cutoff:
                self._problem = pose(self.part, self.settings, cutoff, self.basis)
            problem, seed = self._problem, self.settings.seed
            descent = Descent(problem, Origin.fresh(problem, shape.nodes(), seed), seed)
            is_slow = is_tree(shape.nodes()) or len(coordinate_groups(descent.state.objective)) > 1
            steps = []
            for _ in range(TRIAL_STEPS + is_slow * TRIAL_STEPS // 2):
                descent.step()
                steps.append((_capped_validation(descent), descent.state.point, descent.curve[-1]))
            valid, point, step = min(steps, key=lambda step: step[0])
            model = descent.state.objective.coordinates.model(point.z)
            expected = self._expected(point.score.loss, valid)
            share = step.valid.force and step.valid.force / (problem.valid.force_size() or 1e-300)
            self.done = {**self.done, key: Outcome(model, float(point.z[-1]), expected, share)}
            self.keep(self.done)
        return self.done[key]

    def _expected(self, *losses: float) -> float:
        """With more data, the errors of training and validation meet halfway.

        The gap between them shrinks in inverse proportion to the labels.
        """
        train, valid = (math.log(max(loss, 1e-300)) / 2 for loss in losses)
        return (train + valid) / 2 + (valid - train) / 2 * self.labels / self.all_labels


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
