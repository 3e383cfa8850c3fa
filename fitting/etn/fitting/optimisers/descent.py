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

# Steps make progress if they lower the validation loss by a share within the patience. While the
# objective falls by more than a certain amount in that time, the validation loss is mostly noise.
# Those who set a number of steps get nearly all of them.
PROGRESS = 0.003
_FAST_FALL = 0.3
_UNLIMITED_PROGRESS = 0.03
_UNLIMITED_FAST_FALL = 0.1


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
        offset = self.curve[self.best_step].pressure_offset
        return Descent.from_model(problem, self.seed, self.best, offset)

    def from_best(self, problem: Problem) -> Descent:
        """The same on nearly the same data, so that coordinates and curvature carry over."""
        coordinates = self.state.objective.coordinates
        if self.best.nodes != coordinates.template.nodes:  # DMRG has moved on
            return self.moved_to(problem)
        z = coordinates.of_model(self.best)
        z[-1] = self.curve[self.best_step].pressure_offset
        return self.from_point(problem, self.seed, z)

    def from_point(self, problem: Problem, seed: int, z: Array) -> Descent:
        """The same from z."""
        objective = problem.objective_in(self.state.objective.coordinates)
        descent = Descent.at(problem, seed, objective, z)
        descent.state.memory = {k: v for k, v in self.state.memory.items() if k != "stride"}
        return descent

    @classmethod
    def from_model(cls, problem: Problem, seed: int, model: Model, offset: float = 0.0) -> Descent:
        """At a model that has the problem's elements and basis, and with this pressure offset."""
        objective = problem.objective(model.nodes)
        z = objective.coordinates.of_model(model)
        z[-1] = offset
        return cls.at(problem, seed, objective, z)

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
        progress, fall = _UNLIMITED_PROGRESS, _UNLIMITED_FAST_FALL
        if settings.steps is not None:
            progress, fall = PROGRESS, _FAST_FALL
            if len(losses) > settings.steps:
                return True
        if len(losses) > 2 and self.curve[-1].objective == self.curve[-3].objective:
            return True
        if not earlier or min(recent) < (1 - progress) * min(earlier):
            return False
        return self.curve[len(earlier) - 1].objective - self.curve[-1].objective < fall

    def run(
        self,
        after_step: Callable[[Descent], None] = lambda _: None,
        in_time: Callable[[], bool] = lambda: True,
    ) -> None:
        """Take steps until it is finished, or out of time."""
        while not self.finished() and in_time():
            self.step()
            after_step(self)

    def step(self) -> None:
        """Take one, and record it."""
        started = time.perf_counter()
        optimiser = OPTIMISERS[self.problem.settings.optimiser]
        optimiser(self.problem, self.state, [self.seed, len(self.curve)])
        self.record(self.curve[-1].seconds + time.perf_counter() - started)

    def record(self, seconds: float) -> None:
        """Add the current point to the curve."""
        point, coordinates = self.state.point, self.state.objective.coordinates
        valid = self.problem.valid.evaluate(point.potential, coordinates.offsets(point.z))
        if not math.isfinite(valid.loss):
            valid = valid._replace(loss=math.inf)
        self.curve.append(Step(seconds, point.value, point.score, valid, float(point.z[-1])))
        if self.best_step == len(self.curve) - 1:
            self.best = coordinates.model(point.z)
