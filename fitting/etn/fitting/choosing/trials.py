"""Short fits to part of the data, and what they promise for the whole."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from etn.fitting.optimisers.descent import Descent
from etn.fitting.optimisers.metric import coordinate_groups
from etn.fitting.problem import Problem, default_basis
from etn.fitting.settings import Settings
from etn.fitting.team import Team
from etn.fitting.training_set.collection import Collection
from etn.fitting.training_set.dataset import Sample
from etn.fitting.training_set.splitting import hold_out, subset
from etn.model import Model, Network, Shape

TRIAL_STEPS = 12
STEPS_IN_BLOCKS = 16  # each of which gains less
# A trial has about this many labels for one element, and twice as many for more.
TRIAL_LABELS = 10_000
_MOST_ATOMS = 40_000
_HELD_SHARE = 0.6
_LEAST_LABELS = 3000
_LEAST_STRUCTURES = 10


class Part(NamedTuple):
    """The data of the trials, on rank 0; and their labels and those of the whole training set."""

    collection: Collection | None
    labels: int
    all_labels: int


class Outcome(NamedTuple):
    """The last model of a trial, and the logarithm of the error to expect from all the data."""

    model: Model
    log_error: float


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
    return Part(replace(collection, train=train, held=held), labels, all_labels)


class Trials:
    """Fits networks to a `Part`. `shortest` is the shortest bond in all of the data."""

    def __init__(self, part: Part, settings: Settings, team: Team, shortest: float) -> None:
        self.part = part
        self._settings = replace(settings, core=False, optimiser="gauss-newton")
        self._team = team
        self._basis = default_basis(settings, shortest)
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
            for _ in range(TRIAL_STEPS if is_whole else STEPS_IN_BLOCKS):
                descent.step()
            self._done[key] = Outcome(descent.best, self._expected(descent))
        return self._done[key]

    def _expected(self, descent: Descent) -> float:
        """With more data, the errors of training and validation meet halfway.

        The gap between them shrinks in inverse proportion to the labels.
        """
        step = descent.curve[descent.best_step]
        train, valid = (math.log(max(score.loss, 1e-300)) / 2 for score in (step.train, step.valid))
        return (train + valid) / 2 + (valid - train) / 2 * self.part.labels / self.part.all_labels
