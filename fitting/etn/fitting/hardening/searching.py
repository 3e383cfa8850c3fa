"""The runs of one search for holes, shared among the threads and the ranks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from ase import Atoms

from etn.analysis.ladder import Start, step_cost, top_temperature
from etn.fitting.hardening import condensed, molecules, packings
from etn.fitting.hardening.fences import Fence
from etn.fitting.team import Team
from etn.md import Job, Known
from etn.model import Model

# Of one search, in about the microseconds of one core; so the result depends on no clock.
WORK = 8e6
# Its temperatures, over the top of the ladder of `etn check`.
HOTTER_MOLECULES = 1.5
HOTTER_CELLS = 1.1

_PRESSURES = 0.0, 0.0, 0.0, None  # GPa, or a fixed volume
_STEPS = 500, 4000
_BATCH_ATOMS = 200
_MOST_BATCHES = 8
_PACKING_TASKS = 6
_ENOUGH_FENCES = 30  # of one of those
_STEP_OVERHEAD = 20.0


class Finding(NamedTuple):
    """The fences of some runs, and what went wrong in those that ended early."""

    fences: list[Fence]
    faults: list[str]


class Search:
    """Looks for holes in any model of these data. `model` gives their scales, and `hottest`
    takes the place of the top of the ladder.

    Attributes:
        temperature: To begin with, in K; or 0 if the data have nothing to start one from.
        patience: How many searches in a row must find nothing, once one has found a hole. Runs of
            cells meet a hole by chance, whereas molecules are driven into theirs.
    """

    def __init__(
        self, model: Model, examples: Sequence[Atoms], team: Team, seed: int, hottest: float | None
    ) -> None:
        self._team, self._seed, self._known = team, seed, Known(model, examples)
        starts = [Start("", atoms) for _, atoms in self._known.starts(len(_PRESSURES) - 1)]
        self._cells = [atoms for _, atoms in starts if atoms.pbc.any()]
        self._molecules = [] if self._cells else self._known.molecules
        self.temperature, self.patience = 0.0, 5 if self._cells else 2
        if (self._cells or self._molecules) and self._known.binding_scale > 0:
            hotter = HOTTER_CELLS if self._cells else HOTTER_MOLECULES
            top = hottest or top_temperature(model.without_inputs(), self._known, starts)
            self.temperature = hotter * top
        self.temperature = team.agree(self.temperature)

    def __call__(
        self, model: Model, number: int, kelvin: float, fences: Sequence[Fence], pack: bool
    ) -> Finding:
        """`number` picks the starts and the random numbers. Every rank must call it.

        With `pack`, it also tries random packings if a run of a cell ends early.
        """
        model = model.without_inputs()
        model.potential  # noqa: B018 - parsed once, before the threads ask for it
        rng = np.random.default_rng([self._seed, number])
        tasks = (
            self._runs(model, kelvin, fences, rng)
            if self._cells
            else self._batches(model, kelvin, rng)
        )
        found = self._shared(tasks)
        if pack and found.faults:
            found.fences.extend(self._shared(self._packings(model, kelvin, rng)).fences)
        return found

    def _shared(self, tasks: Sequence[Callable[[], Finding]]) -> Finding:
        found = self._team.spread(tasks)
        return Finding(
            [fence for one in found for fence in one.fences],
            [fault for one in found for fault in one.faults],
        )

    def _runs(
        self, model: Model, kelvin: float, fences: Sequence[Fence], rng: np.random.Generator
    ) -> list[Callable[[], Finding]]:
        def run(job: Job) -> Finding:
            outcome, fences = condensed.search(model, self._known, job)
            return Finding(fences, [outcome.fault.text] if outcome.fault else [])

        cells = np.resize(rng.permutation(len(self._cells)), len(_PRESSURES))
        work = sum(step_cost(model, self._cells[k]) for k in cells)
        steps = int(np.clip(WORK / work, *_STEPS))
        starts = [self._cells[k] for k in cells]
        starts[-1] = condensed.with_vacancy(starts[-1], rng)
        pressures = list(_PRESSURES)
        # Holes are commonest among few neighbours, so a cell that has swollen is held that way.
        if swollen := [fence.atoms for fence in fences if fence.kind == condensed.EVAPORATED]:
            starts[0], pressures[0] = swollen[rng.integers(len(swollen))], None
        return [
            partial(run, Job(atoms, kelvin, steps, p, int(rng.integers(2**31))))
            for atoms, p in zip(starts, pressures, strict=True)
        ]

    def _packings(
        self, model: Model, kelvin: float, rng: np.random.Generator
    ) -> list[Callable[[], Finding]]:
        def run(like: Atoms, seed: list[int]) -> Finding:
            own, fences = np.random.default_rng(seed), list[Fence]()
            for _ in range(count):
                start = packings.packing(like, self._known, own)
                fences += packings.search(model, self._known, start, kelvin, own)
                if len(fences) >= _ENOUGH_FENCES:
                    break
            return Finding(fences, [])

        if not (bulk := [atoms for atoms in self._cells if atoms.pbc.all()]):
            return []
        cost = step_cost(model, bulk[0]) / len(bulk[0]) * np.mean(packings.ATOMS) + _STEP_OVERHEAD
        count = max(int(WORK / 2 / _PACKING_TASKS / packings.STEPS / cost), 1)
        seeds = rng.integers(2**31, size=(_PACKING_TASKS, 2)).tolist()
        return [partial(run, bulk[k % len(bulk)], seed) for k, seed in enumerate(seeds)]

    def _batches(
        self, model: Model, kelvin: float, rng: np.random.Generator
    ) -> list[Callable[[], Finding]]:
        def run(starts: list[Atoms], seed: list[int]) -> Finding:
            return Finding(molecules.search(model, self._known, starts, kelvin, seed), [])

        tasks: list[Callable[[], Finding]] = []
        work = 0.0
        while work < WORK and len(tasks) < _MOST_BATCHES:
            starts: list[Atoms] = []
            while sum(map(len, starts)) < _BATCH_ATOMS:
                starts.append(self._molecules[rng.integers(len(self._molecules))])
            work += molecules.STEPS * sum(step_cost(model, atoms) for atoms in starts)
            tasks.append(partial(run, starts, rng.integers(2**31, size=2).tolist()))
        return tasks
