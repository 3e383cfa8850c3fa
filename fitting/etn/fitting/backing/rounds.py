"""Teach, refit and let the model explore, until it goes nowhere that its teacher would not."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from etn.fitting.backing import record
from etn.fitting.backing.lessons import Lesson
from etn.fitting.backing.record import Backing, Round
from etn.fitting.backing.refitting import Refit, Refitter
from etn.fitting.backing.school import Marked, Marks, School, chosen, taught
from etn.fitting.backing.syllabus import Syllabus, Trip
from etn.fitting.finishing.potential import finished
from etn.fitting.optimisers.descent import Descent, Progress
from etn.model import Model
from etn.model.arrays import Array

# Of the optimiser: in the first round, in a later one, and in one that may be the last.
_FIRST_STEPS, _STEPS, _MOST_STEPS = 4, 2, 6
# A search is cheaper than a refit, so a round makes several until they have found enough.
_MOST_SEARCHES, _ENOUGH_ASTRAY = 3, 6
# Of the fit's, which would keep lessons from taking. They now hold the model in its place.
_RIDGE = 0.3
_DAMPING = 0.01  # with which a round begins, since the model is far from linear in its new cells
_GRADED_ATOMS = 5000  # are enough for a grade that only ranks the frames of a run
_FRAMES = 12, 4  # of a trip, that a quick teacher is shown and that a slow one is

log = logging.getLogger("etn")


@dataclass(frozen=True)
class Course:
    """What does not change from round to round. Only rank 0 has the `school`.

    Attributes:
        scales: Those of the guards, if there are any.
        guide: Moves the made-up cells.
    """

    refitter: Refitter
    scales: Array | None
    syllabus: Syllabus
    school: School
    guide: Model

    def run(
        self, state: Backing, keep: Callable[[Backing], object], in_time: Callable[[], bool]
    ) -> tuple[Backing, Progress | None]:
        """Go on from `state`. Gives the last state, and the round that is kept."""
        start = self.refitter.start
        while not state.is_done and in_time():
            rng = np.random.default_rng([start.seed, len(state.rounds)])
            if not state.rounds:
                made = partial(self._all_lessons, self.syllabus.made_up(self.guide, rng))
                state = state._replace(lessons=start.problem.train.team.from_root(made))
            keep(state := self._round(state, rng))
        if not state.rounds:
            return state, None
        origin = start.progress().end(start.problem)._replace(z=state.kept.z)
        return state, Descent(start.problem, origin, 0).progress()

    def _all_lessons(self, trips: Sequence[Trip]) -> list[Lesson]:
        return [x for trip in trips for x in self.school.lessons(trip) if x and x.novelty.any()]

    def _round(self, state: Backing, rng: np.random.Generator) -> Backing:
        start, number = self.refitter.start, len(state.rounds) + 1
        problem = taught(start.problem, state.lessons, self.scales)
        problem = replace(problem, ridge=_RIDGE * problem.ridge)
        origin, least = start.progress().end(problem), _FIRST_STEPS
        if state.rounds:
            origin, least = origin._replace(z=state.rounds[-1].z, memory=state.memory), _STEPS
        origin = origin._replace(memory={**origin.memory, "damping": np.array(_DAMPING)})
        steps = range(least, _MOST_STEPS if _may_be_last(state) else least)
        last, seed = Refit(origin, state.share, False), start.seed + _MOST_STEPS * number
        origin, share, is_accurate = self.refitter(problem, state.lessons, last, steps, seed)
        few = replace(problem, train=problem.train.thinned(_GRADED_ATOMS))
        model = finished(few, origin.coordinates.model(origin.z), grade=True)
        found, has_run = self._explored(model, state, is_accurate, rng)
        count, marks = len(state.lessons), Marks.of(found)
        log.info("With %d more cells, %d test runs and %d harder ones went astray.", count, *marks)
        return state._replace(
            lessons=[*state.lessons, *chosen(found)],
            rounds=[*state.rounds, Round(origin.z, count, is_accurate, has_run, *marks)],
            share=share,
            memory=origin.memory,
        )

    def _explored(
        self, model: Model, state: Backing, is_accurate: bool, rng: np.random.Generator
    ) -> tuple[list[Marked], bool]:
        """The trips; and whether the long runs are among them, as in a round that may be kept."""
        team, seen = self.refitter.start.problem.train.team, [x.atoms() for x in state.lessons]
        keep = team.from_root(lambda: _FRAMES[not self.school.teacher.is_quick])
        number, found = len(state.rounds) + 1, list[Marked]()

        def add(trips: Sequence[Trip]) -> None:
            found.extend(team.from_root(lambda: self.school.marked(model, trips)))

        for _ in range(1 if number < record.LEAST_ROUNDS else _MOST_SEARCHES):
            add(self.syllabus.trips(model, seen, keep, rng))
            if sum(Marks.of(found)) >= _ENOUGH_ASTRAY:
                break
        is_sound = Marks.of(found).are_sound
        if not is_sound and number >= record.LEAST_ROUNDS:
            add(self.syllabus.hotter_runs(model, keep, rng))
        first = record.LEAST_ROUNDS if is_sound and is_accurate else record.MOST_ROUNDS - 1
        if has_run := number >= first:
            add(self.syllabus.runs(model, keep, rng))
            add(self.syllabus.deepest(model, keep, rng))
        return found, has_run


def _may_be_last(state: Backing) -> bool:
    """Until then, a round whose errors are too high leaves it to the next ones to mend them."""
    number = len(state.rounds) + 1
    if number < record.LEAST_ROUNDS:
        return False
    last = state.rounds[-1]
    return last.failures + last.others < _ENOUGH_ASTRAY or number >= record.MOST_ROUNDS - 1
