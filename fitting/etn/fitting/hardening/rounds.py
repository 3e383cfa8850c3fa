"""Search, fence and refit, until a search finds no hole."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from ase import Atoms

from etn.fitting.finishing.potential import finished
from etn.fitting.hardening.fences import HOLE, Fence, needed
from etn.fitting.hardening.searching import Search
from etn.fitting.optimisers.descent import Descent, Progress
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


class Hardening(NamedTuple):
    """What the rounds have done so far.

    Attributes:
        after: Tells the start that they belong to.
        points: The coordinates of the start, and of each round that was kept.
        found: For each search, how many holes of each kind it found.
        refused: The searches, counted from 0, whose fences were not kept.
        faults: Why runs of the last search ended early.
        temperature: Of the next search in K, or 0 if the data have nothing to start one from.
    """

    after: Sequence[float | None]
    points: Sequence[Array]
    fences: Sequence[Fence] = ()
    found: Sequence[dict[str, int]] = ()
    refused: Sequence[int] = ()
    faults: Sequence[str] = ()
    temperature: float = 0.0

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
    hottest: float | None,
    keep: Callable[[Hardening], object],
    in_time: Callable[[], bool],
) -> tuple[Hardening, Progress | None]:
    """Go on from `state`. Gives the last state, and the hardened model unless that is the start.

    A round depends on `start` and `state` alone, so that it can be resumed. `valid` has the
    errors on held-out data.
    """
    problem, coordinates = start.problem, start.state.objective.coordinates
    team, errors = problem.train.team, _errors(start.curve[-1].train)
    if start.curve[0].train.force is None:
        return state, None
    search = Search(finished(problem, start.best, False), examples, team, start.seed, hottest)
    state = state._replace(temperature=state.temperature or search.temperature)
    limits = np.sqrt(errors**2 + np.multiply(BUDGETS, np.maximum(errors, _errors(valid)) ** 2))
    while state.temperature and not state.is_done(search.patience) and in_time():
        current = coordinates.model(state.points[-1])
        bare, model = (m.without_inputs() for m in (current, finished(problem, current, True)))
        # Packings do not cool with the searches, so they end with the first refusal.
        pack = not state.refused and bool(hottest or state.n_rounds >= PLAIN_ROUNDS)
        found, faults = search(model, len(state.found), state.temperature, state.fences, pack)
        fences = team.from_root(partial(needed, found, bare, model))
        holes = team.agree(Counter(fence.kind for fence in fences if fence.depth(bare) > HOLE))
        state = state._replace(found=[*state.found, dict(holes)], faults=faults)
        if holes:
            log.info("Search %d found %s.", len(state.found), _listed(holes))
            fences += team.from_root(partial(needed, state.fences, bare, model))
            descent = _fenced(start, state._replace(fences=fences))
            if _refit(descent, limits):
                state = state._replace(points=[*state.points, descent.state.point.z], fences=fences)
            else:
                refused, cooler = (
                    [*state.refused, len(state.found) - 1],
                    COOLING * state.temperature,
                )
                state = state._replace(refused=refused, temperature=cooler)
                log.info("Fences there would spoil the fit. Going on at %.0f K.", cooler)
        keep(state)
    return state, _fenced(start, state).progress() if state.fences else None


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
    origin = start.progress().end(problem)._replace(z=state.points[-1])
    return Descent(problem, origin, start.seed + len(state.found))


def _listed(holes: dict[str, int]) -> str:
    parts = [f"{n} place{'s' * (n > 1)} where the model {kind}" for kind, n in holes.items()]
    return ", and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
