"""A row of ever cheaper networks: each takes the cut that loses least for what it saves."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from etn.errors import EtnError
from etn.fitting.choosing.decision import surroundings_of
from etn.fitting.objective.problem import Problem, pose
from etn.fitting.optimisers.descent import Descent, Origin
from etn.fitting.settings import Settings
from etn.fitting.shrinking.cuts import Cut, Draft, cuts
from etn.fitting.training_set.data import Data
from etn.fitting.training_set.dataset import Score
from etn.model import Model, Network
from etn.model.nodes import Node

# Steps of the optimiser: on the given model, to judge a cut, and after one has been taken.
FIRST_STEPS = 6
JUDGING_STEPS = 2
MENDING_STEPS = 2
_LEAST_SAVING = 0.004  # of the arithmetic


class Station(NamedTuple):
    """A network on the way, with its cost as a multiple of EAM's and its errors in training."""

    model: Model
    cost: float
    score: Score
    cut: Cut | None


class Path:
    """Prunes a model, and mends it on `data` after each cut."""

    def __init__(self, model: Model, data: Data, settings: Settings) -> None:
        self._model, self._data, self._settings = model, data, settings
        self._surroundings = surroundings_of(data)
        self._problems: dict[float, Problem] = {}

    def __iter__(self) -> Iterator[Station]:
        """The uncut network first. It ends when no cut is left."""
        problem = self._problem(self._model.cutoff)
        descent = Descent(problem, Origin.at(problem, self._model).warm(), self._settings.seed)
        _advance(descent, FIRST_STEPS)
        cut: Cut | None = None
        prices: dict[Cut, float] = {}
        while True:
            point, model = descent.state.point, descent.best
            yield Station(model, self.cost(model.nodes, model.cutoff), point.score, cut)
            if (found := self._cheapest(descent, prices)) is None:
                return
            cut, descent = found
            _advance(descent, MENDING_STEPS)

    def cost(self, nodes: tuple[Node, ...], cutoff: float) -> float:
        """As a multiple of EAM's."""
        return self._surroundings.cost(Model.random(self._model.elements, Network(nodes), cutoff))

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
        coordinates = problem.coordinates(draft.nodes)
        z = np.append(coordinates.scaled(draft.arrays)[:-1], pressure_offset)
        descent = Descent(problem, Origin(coordinates, z).warm(), self._settings.seed)
        _advance(descent, JUDGING_STEPS)
        return descent

    def _problem(self, cutoff: float) -> Problem:
        if cutoff not in self._problems:
            kept = sorted(self._problems.items())[:1]
            problem = pose(self._data, self._settings, cutoff, self._model.basis)
            self._problems = dict([*kept, (cutoff, problem)])
        return self._problems[cutoff]


def _advance(descent: Descent, steps: int) -> None:
    for _ in range(steps):
        descent.step()
