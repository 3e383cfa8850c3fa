"""Search, fence and refit, until a search finds no hole."""

from __future__ import annotations

import copy
import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms

from etn.fitting.hardening.fences import HOLE, Fence, needed
from etn.fitting.hardening.searching import Search
from etn.fitting.optimisers.descent import Descent
from etn.fitting.training_set.dataset import Score
from etn.model.arrays import Array

MOST_ROUNDS = 12  # that find a hole
# Fences on random packings cost some accuracy. So they wait until so many rounds have not been
# enough, unless the user has named a temperature to withstand.
PLAIN_ROUNDS = 4
STEPS = 2, 8  # of the optimiser, in each round
# Fences may add these shares of the squared validation errors of energy and force to those of
# training. Any that would add more contradict the data: they are refused, and the searches cool.
BUDGETS = 0.25, 0.05
COOLING = 0.85

log = logging.getLogger("etn")


@dataclass
class Hardening:
    """What the rounds have done so far.

    Attributes:
        z: The coordinates that they have reached.
        found: For each search, how many holes of each kind it found.
        refused: The searches, counted from 0, whose fences were not kept.
        faults: Why runs of the last search ended early.
        temperature: Of the next search in K, or 0 if the data have nothing to start one from.
    """

    z: Array
    fences: list[Fence] = field(default_factory=list)
    found: list[dict[str, int]] = field(default_factory=list)
    refused: list[int] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    temperature: float = 0.0

    def record(self) -> dict[str, Any]:
        """As JSON holds it."""
        own = {"z": self.z.tolist(), "fences": [fence.record() for fence in self.fences]}
        return copy.deepcopy(vars(self) | own)

    @classmethod
    def of(cls, record: dict[str, Any]) -> Hardening:
        """The inverse of `record`."""
        values = copy.deepcopy(record)
        values.update(z=np.array(record["z"]), fences=[*map(Fence.of, record["fences"])])
        return cls(**values)

    @property
    def n_rounds(self) -> int:
        """The searches that found a hole."""
        return sum(map(bool, self.found))

    def is_done(self, patience: int) -> bool:
        """After a hole or a fault, it takes `patience` searches in a row without a hole."""
        is_enough = len(self.found) >= (patience if self.faults else 1)
        is_clean = is_enough and not any(self.found[-patience:])
        return is_clean or self.n_rounds >= MOST_ROUNDS

    def summary(self) -> str | None:
        """A sentence for the model's notes, if there was a search."""
        if not self.found:
            return None
        kept = (Counter(holes) for k, holes in enumerate(self.found) if k not in self.refused)
        total, n = sum(kept, Counter[str]()), len(self.found)
        text = f"Hardened at {self.temperature:.0f} K: {n} search{'es' * (n > 1)} found"
        text += f" and fenced {_listed(total)}." if total else " no hole there."
        if self.refused:
            text += " Hotter ones found holes that could not be fenced without spoiling the fit."
        if self.found[-1]:
            return f"{text} The last still found some, so more may be left; see etn check."
        if self.faults:
            return f"{text} Yet a run of the last one {self.faults[0]}; see etn check."
        return f"{text} The last found none." if total and not self.refused else text


def harden(
    start: Descent,
    state: Hardening,
    examples: Sequence[Atoms],
    valid: Score,
    after_round: Callable[[], object],
    in_time: Callable[[], bool],
) -> Descent:
    """Go on from `state`, and update it. Gives a descent whose best model is the hardened one.

    A round depends on `start` and `state` alone, so that it can be resumed. `valid` has the
    errors on held-out data.
    """
    team, coordinates = start.problem.team, start.state.objective.coordinates
    hottest = start.problem.settings.hottest
    search = Search(start.problem.with_core(start.best), examples, team, start.seed, hottest)
    state.temperature = state.temperature or search.temperature
    errors = _errors(start.curve[-1].train)
    limits = np.sqrt(errors**2 + np.multiply(BUDGETS, np.maximum(errors, _errors(valid)) ** 2))
    while state.temperature and not state.is_done(search.patience) and in_time():
        current = coordinates.model(state.z)
        bare, model = (m.without_inputs() for m in (current, start.problem.finish(current, True)))
        # Packings do not cool with the searches, so they end with the first refusal.
        pack = not state.refused and bool(hottest or state.n_rounds >= PLAIN_ROUNDS)
        found, state.faults = search(model, len(state.found), state.temperature, state.fences, pack)
        fences = team.from_root(partial(needed, found, bare, model))
        holes = team.agree(Counter(fence.kind for fence in fences if fence.depth(bare) > HOLE))
        state.found.append(dict(holes))
        if not holes:
            continue
        log.info("Search %d found %s.", len(state.found), _listed(holes))
        fences += team.from_root(partial(needed, state.fences, bare, model))
        descent = _fenced(start, replace(state, fences=fences))
        if _refit(descent, limits):
            state.z, state.fences = descent.state.point.z, fences
        else:
            state.refused.append(len(state.found) - 1)
            state.temperature *= COOLING
            log.info("Fences there would spoil the fit. Going on at %.0f K.", state.temperature)
        after_round()
    return _fenced(start, state) if state.fences else start


def _refit(descent: Descent, limits: Array) -> bool:
    """Returns whether the errors have ended within their limits."""
    for count in range(1, STEPS[1] + 1):
        descent.step()
        before, now = (_errors(step.train) for step in descent.curve[-2:])
        if count >= STEPS[0] and (now <= limits).all():
            return True
        if count > STEPS[0] and now[1] - (STEPS[1] - count) * (before[1] - now[1]) > limits[1]:
            break
    return False


def _errors(score: Score) -> Array:
    return np.array([score.energy or 0.0, score.force or 0.0])


def _fenced(start: Descent, state: Hardening) -> Descent:
    problem = start.problem.with_bounds([fence.bound() for fence in state.fences])
    problem.settings = replace(problem.settings, optimiser="gauss-newton")
    return start.from_point(problem, start.seed + len(state.found), state.z)


def _listed(holes: dict[str, int]) -> str:
    parts = [f"{n} place{'s' * (n > 1)} where the model {kind}" for kind, n in holes.items()]
    return ", and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
