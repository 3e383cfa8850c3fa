"""A row of ever cheaper networks: each takes the cut that loses least for what it saves."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from etn.errors import EtnError
from etn.fitting.choosing.cost import Surroundings
from etn.fitting.optimisers.descent import Descent
from etn.fitting.optimisers.gauss_newton import WARM_DAMPING
from etn.fitting.problem import Problem
from etn.fitting.settings import Settings
from etn.fitting.shrinking.cuts import Cut, Draft, cuts
from etn.fitting.team import Team
from etn.fitting.training_set.collection import Collection
from etn.fitting.training_set.dataset import Score
from etn.model import Model, Network
from etn.model.nodes import Node

# Steps of the optimiser: on the given model, to judge a cut, and after one has been taken.
FIRST_STEPS = 6
JUDGING_STEPS = 2
MENDING_STEPS = 2
_LEAST_SAVING = 0.004  # of the arithmetic


class Stage(NamedTuple):
    """A network on the way, with its cost as a multiple of EAM's and its errors in training."""

    model: Model
    cost: float
    score: Score
    cut: Cut | None


class Path:
    """Prunes a model, and mends it on `collection` after each cut."""

    def __init__(
        self, model: Model, collection: Collection, settings: Settings, team: Team
    ) -> None:
        self._model, self._collection, self._team = model, collection, team
        self._settings = replace(settings, core=False, optimiser="gauss-newton")
        self._surroundings = Surroundings.of(collection.train)
        self._problems: dict[float, Problem] = {}

    def __iter__(self) -> Iterator[Stage]:
        """The uncut network first. It ends when no cut is left."""
        descent = Descent.from_model(
            self._problem(self._model.cutoff), self._settings.seed, self._model
        )
        _advance(descent, FIRST_STEPS)
        cut: Cut | None = None
        prices: dict[Cut, float] = {}
        while True:
            point, model = descent.state.point, descent.best
            yield Stage(model, self.cost(model.nodes, model.cutoff), point.score, cut)
            if (found := self._cheapest(descent, prices)) is None:
                return
            cut, descent = found
            _advance(descent, MENDING_STEPS)

    def cost(self, nodes: tuple[Node, ...], cutoff: float) -> float:
        """As a multiple of EAM's."""
        work = self._surroundings.work(Network(nodes), self._model.elements, cutoff)
        return work / self._surroundings.eam_work

    def _cheapest(self, now: Descent, prices: dict[Cut, float]) -> tuple[Cut, Descent] | None:
        """Prices seldom fall, so a cut is judged again only when its last price is the lowest."""
        coordinates, point = now.state.objective.coordinates, now.state.point
        draft = Draft(now.best.nodes, now.best.cutoff, coordinates.unscaled(point.z))
        cost = self.cost(draft.nodes, draft.cutoff)
        open_cuts, tried = list(cuts(draft.nodes)), dict[Cut, Descent]()
        while open_cuts:
            cut = min(open_cuts, key=lambda cut: prices.get(cut, -math.inf))
            if cut in tried:
                return cut, tried[cut]
            try:
                after = cut(draft)
                saving = math.log(cost / self.cost(after.nodes, after.cutoff))
                if saving > _LEAST_SAVING:
                    tried[cut] = self._mended(after, float(point.z[-1]))
                    prices[cut] = (tried[cut].state.point.value - point.value) / saving
            except EtnError:  # the network cannot do without that channel or that reach
                pass
            if cut not in tried:
                open_cuts.remove(cut)
        return None

    def _mended(self, draft: Draft, pressure_offset: float) -> Descent:
        problem = self._problem(draft.cutoff)
        objective = problem.objective(draft.nodes)
        z = objective.coordinates.scaled(draft.arrays)
        z[-1] = pressure_offset
        descent = Descent.at(problem, self._settings.seed, objective, z)
        _advance(descent, JUDGING_STEPS)
        return descent

    def _problem(self, cutoff: float) -> Problem:
        if cutoff not in self._problems:
            kept = sorted(self._problems.items())[:1]
            settings, basis = replace(self._settings, cutoff=cutoff), self._model.basis
            problem = Problem(self._collection, None, settings, self._team, basis=basis)
            self._problems = dict([*kept, (cutoff, problem)])
        return self._problems[cutoff]


def _advance(descent: Descent, steps: int) -> None:
    descent.state.memory.setdefault("damping", np.array(WARM_DAMPING))
    for _ in range(steps):
        descent.step()
