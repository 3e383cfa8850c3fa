"""Runs an optimiser step by step, and keeps the best model on validation."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from etn.errors import EtnError
from etn.fitting.objective.coordinates import Coordinates
from etn.fitting.objective.problem import Problem
from etn.fitting.optimisers.gauss_newton import WARM_DAMPING
from etn.fitting.optimisers.growth import grown_start
from etn.fitting.optimisers.start import random_start
from etn.fitting.optimisers.steps import OPTIMISERS, State
from etn.fitting.training_set.dataset import Score
from etn.model.arrays import Array
from etn.model.model import Model
from etn.model.nodes import Node
from etn.model.train import to_train

# eV/Å. A fit that is better than this, or that has no forces, works in double precision.
LEAST_MIXED_ERROR = 2e-3


class Step(NamedTuple):
    """One line of a learning curve."""

    seconds: float
    objective: float
    train: Score
    valid: Score
    pressure_offset: float  # GPa


class Origin(NamedTuple):
    """Where a descent begins, and what its optimiser remembers of an earlier one."""

    coordinates: Coordinates
    z: Array
    memory: Mapping[str, Array] = {}

    @classmethod
    def fresh(
        cls, problem: Problem, nodes: tuple[Node, ...], seed: int, parent: Model | None = None
    ) -> Origin:
        """A random point, or one that predicts what `parent` does."""
        coordinates = problem.coordinates(problem.adapted(nodes))
        if parent is None:
            return cls(coordinates, random_start(coordinates, seed))
        z = grown_start(problem, parent, coordinates, seed)
        z[coordinates.indices["lone_energy"][len(parent.elements) :]] = 0.0
        return cls(coordinates, z)

    @classmethod
    def at(cls, problem: Problem, model: Model, pressure_offset: float = 0.0) -> Origin:
        """A model that has the problem's elements and basis."""
        coordinates = problem.coordinates(model.nodes)
        return cls(coordinates, coordinates.of_model(model, pressure_offset))

    def warm(self) -> Origin:
        """The same, known to be near a minimum."""
        return self._replace(memory={"damping": np.array(WARM_DAMPING)})


class Progress(NamedTuple):
    """All that a descent has done, and needs to go on. `current` is the model at z."""

    curve: list[Step]
    best_step: int
    best: Model
    current: Model
    z: Array
    memory: dict[str, Array]

    @property
    def kept(self) -> Step:
        """The step that gave the best model."""
        return self.curve[self.best_step]

    def end(self, problem: Problem) -> Origin:
        """The last point, for a new descent on nearly the same data. The curvature carries over."""
        memory = {name: values for name, values in self.memory.items() if name != "stride"}
        return Origin(problem.coordinates(self.current.nodes), self.z, memory)

    def at_best(self, problem: Problem) -> Origin:
        """The same for the best point."""
        origin = Origin.at(problem, self.best, self.kept.pressure_offset)
        is_alike = self.best.nodes == self.current.nodes  # DMRG may have moved on
        return self.end(problem)._replace(z=origin.z) if is_alike else origin


class Stopping(NamedTuple):
    """A descent ends after `steps`, or once `patience` steps have gained too little.

    Attributes:
        progress: The share of the validation loss that they must gain.
        fast_fall: While they lower the objective by this much, the validation loss is mostly noise.
    """

    patience: int
    steps: float = math.inf
    progress: float = 0.03
    fast_fall: float = 0.1

    @classmethod
    def after(cls, steps: int, patience: int) -> Stopping:
        """Those who set a number of steps get nearly all of them."""
        return cls(patience, steps, 0.003, 0.3)

    def ends(self, descent: Descent) -> bool:
        """Whether the steps are used up, or no longer pay."""
        losses, values = descent.losses(), [step.objective for step in descent.curve]
        recent, earlier = losses[-self.patience :], losses[: -self.patience]
        if len(losses) > self.steps or (len(losses) > 2 and values[-1] == values[-3]):
            return True
        if not earlier or min(recent) < (1 - self.progress) * min(earlier):
            return False
        return values[len(earlier) - 1] - values[-1] < self.fast_fall


class Descent:
    """A fit under way, from an origin as its step 0, or from where an earlier one stopped."""

    def __init__(
        self, problem: Problem, start: Origin | Progress, seed: int, optimiser: str = "gauss-newton"
    ) -> None:
        self.problem, self.seed, self._optimiser = problem, seed, OPTIMISERS[optimiser]
        origin = start if isinstance(start, Origin) else start.end(problem)
        objective = problem.objective_in(origin.coordinates)
        objective = objective.in_precision(mixed=optimiser == "gauss-newton")
        self.state = State(objective, objective.at(origin.z), dict(start.memory))
        self._sharpen()
        if not math.isfinite(self.state.point.value):
            raise EtnError("the loss overflows at the start; check the data with etn info")
        self.curve: list[Step] = []
        if isinstance(start, Progress):
            self.curve, self.best = list(start.curve), start.best
        else:
            self._record(0.0)
        if optimiser == "dmrg":
            to_train(self.best)  # or refuse the network

    def losses(self) -> list[float]:
        """What each step is judged by. Without validation data, that is the objective."""
        if self.problem.valid.n_structures:
            return [step.valid.loss for step in self.curve]
        return [math.exp(step.objective) for step in self.curve]

    @property
    def best_step(self) -> int:
        """The step with the lowest of the `losses`."""
        losses = self.losses()
        return losses.index(min(losses))

    def step(self) -> None:
        """Take one, and record it."""
        started = time.perf_counter()
        self._optimiser(self.problem, self.state, [self.seed, len(self.curve)])
        self._sharpen()
        self._record(self.curve[-1].seconds + time.perf_counter() - started)

    def progress(self) -> Progress:
        """As it is now."""
        z, memory = self.state.point.z, dict(self.state.memory)
        current = self.state.objective.coordinates.model(z)
        return Progress(list(self.curve), self.best_step, self.best, current, z, memory)

    def _sharpen(self) -> None:
        state = self.state
        if state.objective.is_mixed and (state.point.score.force or 0.0) < LEAST_MIXED_ERROR:
            state.objective = state.objective.in_precision(mixed=False)
            state.point = state.objective.at(state.point.z)

    def _record(self, seconds: float) -> None:
        point, coordinates = self.state.point, self.state.objective.coordinates
        valid = self.problem.valid.evaluate(point.potential, coordinates.offsets(point.z))
        if not math.isfinite(valid.loss):
            valid = valid._replace(loss=math.inf)
        self.curve.append(Step(seconds, point.value, point.score, valid, float(point.z[-1])))
        if self.best_step == len(self.curve) - 1:
            self.best = coordinates.model(point.z)
