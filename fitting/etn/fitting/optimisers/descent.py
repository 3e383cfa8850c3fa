"""Runs an optimiser step by step, keeps the best model on validation, and decides when to stop."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from etn.errors import EtnError
from etn.fitting.objective.loss import Objective
from etn.fitting.optimisers.growth import grown_start
from etn.fitting.optimisers.start import random_start
from etn.fitting.optimisers.steps import OPTIMISERS, State
from etn.fitting.plan import Plan
from etn.fitting.problem import Problem
from etn.fitting.training_set.dataset import Score
from etn.model.arrays import Array
from etn.model.model import Model
from etn.model.nodes import Node
from etn.model.train import to_train

# A step makes progress if it lowers the validation loss by this share.
PROGRESS = 0.003
# While the objective falls by this much within the patience, the validation loss is mostly noise.
_FAST_FALL = 0.3


class Step(NamedTuple):
    """One line of a learning curve."""

    seconds: float
    objective: float
    train: Score
    valid: Score
    pressure_offset: float  # GPa


@dataclass
class Descent:
    """A fit under way."""

    problem: Problem
    seed: int
    state: State
    best: Model
    curve: list[Step] = field(default_factory=list)
    plan: Plan = field(default_factory=Plan)

    @classmethod
    def start(
        cls, problem: Problem, nodes: tuple[Node, ...], seed: int, parent: Model | None = None
    ) -> Descent:
        """At a random point, or at one that predicts what `parent` does."""
        objective = problem.objective(problem.adapted(nodes))
        coordinates = objective.coordinates
        if parent is None:
            z = random_start(coordinates, seed)
        else:
            z = grown_start(problem, parent, coordinates, seed)
            new_elements = slice(len(parent.elements), None)
            z[coordinates.indices["lone_energy"][new_elements]] = 0.0
        return cls.at(problem, seed, objective, z)

    @classmethod
    def at(cls, problem: Problem, seed: int, objective: Objective, z: Array) -> Descent:
        """With z as its step 0."""
        point = objective.at(z)
        if not math.isfinite(point.value):
            raise EtnError("the loss overflows at the start; check the data with etn info")
        descent = cls(problem, seed, State(objective, point), objective.coordinates.model(z))
        if problem.settings.optimiser == "dmrg":
            to_train(descent.best)
        descent.record(0.0)
        return descent

    def moved_to(self, problem: Problem) -> Descent:
        """A new descent on other data, from the best model of this one."""
        objective = problem.objective(self.best.nodes)
        z = objective.coordinates.of_model(self.best)
        z[-1] = self.curve[self.best_step].pressure_offset
        return Descent.at(problem, self.seed, objective, z)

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

    def finished(self) -> bool:
        """Whether the steps are used up, or no longer pay."""
        settings, losses = self.problem.settings, self.losses()
        recent, earlier = losses[-settings.patience :], losses[: -settings.patience]
        if len(losses) > settings.steps:
            return True
        if len(losses) > 2 and self.curve[-1].objective == self.curve[-3].objective:
            return True
        if not earlier or min(recent) < (1 - PROGRESS) * min(earlier):
            return False
        return self.curve[len(earlier) - 1].objective - self.curve[-1].objective < _FAST_FALL

    def run(self, after_step: Callable[[Descent], None] = lambda _: None) -> None:
        """Take steps until it is finished."""
        step = OPTIMISERS[self.problem.settings.optimiser]
        while not self.finished():
            started = time.perf_counter()
            step(self.problem, self.state, [self.seed, len(self.curve)])
            self.record(self.curve[-1].seconds + time.perf_counter() - started)
            after_step(self)

    def record(self, seconds: float) -> None:
        """Add the current point to the curve."""
        point, coordinates = self.state.point, self.state.objective.coordinates
        valid = self.problem.valid.evaluate(point.potential, coordinates.offsets(point.z))
        if not math.isfinite(valid.loss):
            valid = valid._replace(loss=math.inf)
        self.curve.append(Step(seconds, point.value, point.score, valid, float(point.z[-1])))
        if self.best_step == len(self.curve) - 1:
            self.best = coordinates.model(point.z)
