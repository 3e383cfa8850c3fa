"""The runs of one search for holes, and those by which the rounds are compared."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from ase import Atoms

from etn.fitting.hardening import condensed, molecules, packings
from etn.fitting.hardening.fences import HOLE, Fence, needed
from etn.fitting.team import Team
from etn.md import Job, Known, explore
from etn.md.cost import FREE_WORK, step_work
from etn.md.exploring import BATCH_ATOMS
from etn.md.floor import FEW
from etn.md.protocols import CHECK, HARDEN, MARGIN, OVERSHOOT, Start, planned, top_temperature
from etn.model import Model

Task = Callable[[], tuple[list[Fence], list[str]]]


class Finding(NamedTuple):
    """What a search found.

    Attributes:
        fences: Those that the model needs, of this search and of the earlier ones.
        holes: How many of the new ones it lies below, by their kind.
        faults: What went wrong in the runs that ended early.
    """

    fences: list[Fence]
    holes: dict[str, int]
    faults: list[str]


class Search:
    """Looks for holes in any model of these data. Every rank makes the same calls.

    `model` gives the scales of the data, and `hottest` is the temperature to withstand, if known.

    Attributes:
        temperature: To begin with, in K; or 0 if the data have nothing to start from.
        patience: How many searches in a row must find nothing, once one has found a hole. Runs of
            cells meet a hole by chance, whereas molecules are driven into theirs.
    """

    def __init__(
        self, model: Model, examples: Sequence[Atoms], team: Team, seed: int, hottest: float | None
    ) -> None:
        self._team, self._seed, self._hottest = team, seed, hottest
        self._known = known = Known(model, examples)
        self._starts = [Start("", atoms) for _, atoms in known.starts(FEW)]
        self._has_cells = any(start.atoms.pbc.any() for start in self._starts)
        top = 0.0
        if (self._has_cells or known.molecules) and known.binding_scale > 0:
            top = hottest or top_temperature(model.without_inputs(), known, self._starts)
        self._top = team.agree(top)
        # Molecules never melt, so they can take the margin once more.
        self.temperature = self._top * (OVERSHOOT if self._has_cells else MARGIN)
        self.patience = 5 if self._has_cells else 2

    def __call__(
        self, bare: Model, model: Model, number: int, kelvin: float, fences: Sequence[Fence]
    ) -> Finding:
        """Search a network, as it is and finished. `number` picks the starts and the seeds."""
        bare, model = _ready(bare), _ready(model)
        rng = np.random.default_rng([self._seed, number])
        tasks = self._runs(model, bare, kelvin, fences, rng) if self._has_cells else None
        found = self._team.spread(tasks or self._batches(model, kelvin, rng))
        faults = [text for _, texts in found for text in texts]
        # Fences on packings cost accuracy, so they are for those who name a temperature. They do
        # not cool with the searches, and so end with the first refusal.
        if faults and self._hottest and kelvin == self.temperature:
            found += self._team.spread(self._packings(model, kelvin, rng))

        def sifted() -> Finding:
            new = needed([fence for own, _ in found for fence in own], bare, model)
            holes = Counter(fence.kind for fence in new if fence.depth(bare) > HOLE)
            return Finding(new + needed(fences, bare, model), dict(holes), faults)

        return self._team.from_root(sifted)

    def score(self, model: Model) -> list[int]:
        """How many runs of a short check fail, and how many more evaporate, as a real melt may.

        Every model gets the same runs.
        """
        model, protocol = _ready(model), CHECK._replace(work=2 * HARDEN.work)
        rng = np.random.default_rng([self._seed])
        runs = planned(protocol, model, self._starts, (0.0, self._top), rng)
        jobs = [job for _, job in runs]  # molecules are quicker together
        parts = [[job] for job in jobs] if self._has_cells else [jobs[::2], jobs[1::2]]
        tasks = [partial(explore, model, self._known, part, keep=0) for part in parts]
        kinds = [run.fault.kind for part in self._team.spread(tasks) for run in part if run.fault]
        return [len(kinds) - kinds.count("evaporation"), kinds.count("evaporation")]

    def _runs(
        self,
        model: Model,
        bare: Model,
        kelvin: float,
        fences: Sequence[Fence],
        rng: np.random.Generator,
    ) -> list[Task]:
        def run(job: Job) -> tuple[list[Fence], list[str]]:
            outcome, fences = condensed.search(model, bare, self._known, job)
            return fences, [outcome.fault.text] if outcome.fault else []

        # Holes are commonest among few neighbours, so a cell that has swollen is held that way.
        swollen = [fence.atoms for fence in fences if fence.kind == "evaporated"]
        starts = [
            self._starts[k]._replace(seen=swollen) for k in rng.permutation(len(self._starts))
        ]
        return [
            partial(run, job) for _, job in planned(HARDEN, model, starts, (kelvin, kelvin), rng)
        ]

    def _packings(self, model: Model, kelvin: float, rng: np.random.Generator) -> list[Task]:
        def run(like: Atoms, own: np.random.Generator) -> tuple[list[Fence], list[str]]:
            work = HARDEN.work / 2 / len(HARDEN.legs)
            return packings.search_many(model, self._known, like, kelvin, own, work), []

        bulk = [start.atoms for start in self._starts if start.atoms.pbc.all()]
        rngs = rng.spawn(len(HARDEN.legs)) if bulk else []
        return [partial(run, bulk[k % len(bulk)], own) for k, own in enumerate(rngs)]

    def _batches(self, model: Model, kelvin: float, rng: np.random.Generator) -> list[Task]:
        def run(starts: list[Atoms], own: np.random.Generator) -> tuple[list[Fence], list[str]]:
            return molecules.search(model, self._known, starts, kelvin, own), []

        tasks, work, known = list[Task](), 0.0, self._known.molecules
        while work < HARDEN.work:
            starts: list[Atoms] = []
            while sum(map(len, starts)) < BATCH_ATOMS:
                starts.append(known[rng.integers(len(known))])
            # With a network below the medium one, most of a step is Python's.
            own = sum(max(step_work(model, atoms), FREE_WORK * len(atoms)) for atoms in starts)
            work += molecules.n_steps() * own
            tasks.append(partial(run, starts, *rng.spawn(1)))
        return tasks


def _ready(model: Model) -> Model:
    model = model.without_inputs()
    model.potential  # noqa: B018 - parsed once, before the threads ask for it
    return model
