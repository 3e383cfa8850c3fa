"""Which cells the teacher is asked about: made-up ones first, then those that the model finds."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from ase import Atoms

from etn.fitting.backing import cells
from etn.fitting.hardening.annealing import CYCLE, Annealer, hastened
from etn.fitting.hardening.fences import LOOK_EVERY
from etn.fitting.team import Team
from etn.md import Job, Known, explore
from etn.md.bonds import Molecules
from etn.md.floor import FEW
from etn.md.geometry import enlarged
from etn.md.protocols import (
    HARDEN,
    OVERSHOOT,
    Leg,
    Protocol,
    Start,
    hot_temperature,
    planned,
    top_temperature,
    with_vacancy,
)
from etn.md.relaxing import relaxation, with_insertion
from etn.md.replay import last_steps
from etn.model import Model

_HOST_ATOMS = 48  # the least around a defect
_MOST_CRYSTALS = 6  # of different compositions, that each get a full share of defects
_SLAB_ATOMS = 16
_LEAST_COUNTED = 16  # atoms; a smaller cell takes no less time
# Small cells are heated to up to this multiple of what is asked. In their few hundred steps they
# then meet what a long run of a large cell would.
_HOTTER = 3.0
_HOTTER_RUNS, _HOTTER_RUN = Protocol(4 * [Leg(1, False, "seen")], 2.2e10), 1.6
_SMALL_ATOMS = 48
_LOOK = 4  # steps between two frames of a small cell
_LAST_LOOKS = 12  # before a fall
# The atoms in the packings, defects, slabs and strained cells that a guide is sent to; and in the
# small cells and defects that a model is.
GUIDED = 1300, 700, 250, 600
SEARCHED = 1000, 900
SCREENED = 8000  # the atoms of all cells with an inserted one, for each crystal


class Trip(NamedTuple):
    """A run or a minimisation of the model.

    Attributes:
        frames: Some of them, in their order.
        fault: Why a run ended early.
        is_asked: Whether it was one that the model should withstand.
        host: For the minimisation of a defect, the cell without it.
    """

    frames: list[Atoms]
    fault: str | None = None
    is_asked: bool = False
    host: Atoms | None = None


class Syllabus:
    """For any model of these data. Every rank makes the same calls.

    `model` gives the scales of the data, and `hottest` is the temperature to withstand, if known.

    Attributes:
        hosts: Small, low bulk cells of the data. Without any, there is nothing to teach.
        temperature: That the model is to withstand, in K.
    """

    def __init__(
        self,
        model: Model,
        examples: Sequence[Atoms],
        low: Sequence[Atoms],
        team: Team,
        hottest: float | None,
    ) -> None:
        model, self._team = model.without_inputs(), team
        self.known = known = Known(model, examples)
        self._starts = [Start("", atoms) for _, atoms in known.starts(FEW) if atoms.pbc.all()]
        self._numbers = sorted({int(z) for atoms in examples for z in atoms.numbers})
        hosts = [a for a in low if known.is_bulk(a)] or [start.atoms for start in self._starts]
        self.hosts = team.from_root(lambda: [cells.crystal_of(_bare(a)) for a in hosts])
        formulas = [a.get_chemical_formula(empirical=True) for a in self.hosts]
        firsts = [formulas.index(formula) for formula in dict.fromkeys(formulas)]
        self._crystals = [self.hosts[k] for k in firsts[:_MOST_CRYSTALS]]
        self._is_molecular = all(Molecules(start.atoms).share == 1 for start in self._starts)
        top = melt = 0.0
        if self._starts and known.binding_scale > 0:
            top = hottest or top_temperature(model, known, self._starts)
            melt = np.median([hot_temperature(model, start.atoms) for start in self._starts])
        self.temperature = team.agree(top if self._is_molecular else max(top, float(melt)))

    def made_up(self, guide: Model, rng: np.random.Generator) -> list[Trip]:
        """Frames of all kinds of cells, as a sound model moves them. Molecules are left whole."""
        guide, (packed, defects, slabs, strained) = _ready(guide), GUIDED
        still = Trip(list(self._drawn(cells.strained, strained, rng)))
        starts = [*self._drawn(cells.slab, slabs, rng, _SLAB_ATOMS)]
        starts += self._drawn(self._packing, packed, rng)
        if cells.light_ones(self._numbers) and not self._is_molecular:
            gases = list(self._drawn(lambda _, rng: cells.gas(self._numbers, rng), slabs, rng))
            still, starts = Trip(still.frames + gases), starts + gases[::2]
        tasks: list[Callable[[], Trip]]
        tasks = [partial(self._annealed, guide, a, 3, *rng.spawn(1)) for a in starts]
        tasks += self._defects(guide, defects, 4, rng)
        if not self._is_molecular:
            hosts = [enlarged(host, _HOST_ATOMS) for host in self._crystals]
            tasks += [partial(_minimised, guide, a, with_vacancy(a, rng), 2) for a in hosts]
        trips = self._team.spread(tasks)
        ends = [trip.frames[-1] for trip in trips[: len(starts)] if trip.frames]
        close = [cells.with_close_pair(a, rng) for a in ends if not self._is_molecular]
        return [still, *trips, Trip(close)]

    def trips(
        self, model: Model, seen: Sequence[Atoms], keep: int, rng: np.random.Generator
    ) -> list[Trip]:
        """Hot runs of small cells, new ones and some of those `seen`; and minimised defects."""
        model, (heated, defects) = _ready(model), SEARCHED
        small = [atoms for atoms in seen if len(atoms) <= _SMALL_ATOMS]

        def start(host: Atoms, rng: np.random.Generator) -> Atoms:
            is_new = not small or rng.random() < 0.3
            return self._packing(host, rng) if is_new else small[rng.integers(len(small))]

        starts = list(self._drawn(start, heated, rng))
        tasks = [partial(self._annealed, model, a, keep, *rng.spawn(1)) for a in starts]
        return self._team.spread(tasks + self._defects(model, defects, keep, rng))

    def deepest(self, model: Model, keep: int, rng: np.random.Generator) -> list[Trip]:
        """Of many inserted atoms, those that end lowest: one for each element in each crystal.

        A minimisation costs far less than its labels, so this finds holes that few fall into.
        """
        model, found = _ready(model), []
        hosts = [] if self._is_molecular else [enlarged(a, _HOST_ATOMS) for a in self._crystals]
        for host in hosts:
            numbers = np.unique(host.numbers)
            count = -(-SCREENED // (len(host) * len(numbers)))
            for number in numbers:
                starts = [with_insertion(host, number, rng) for _ in range(count)]
                trips = self._team.spread(
                    [partial(_minimised, model, host, a, keep) for a in starts]
                )
                found.append(min(trips, key=_last_energy))
        return found

    def runs(self, model: Model, keep: int, rng: np.random.Generator) -> list[Trip]:
        """Those of the data's own cells that the model must withstand."""
        jobs = self._jobs(HARDEN, OVERSHOOT, model := _ready(model), rng)
        return self._team.spread([partial(self._run, model, job, keep) for job in jobs])

    def hotter_runs(self, model: Model, keep: int, rng: np.random.Generator) -> list[Trip]:
        """Of the same cells. They meet in picoseconds the clusters that a melt forms rarely."""
        jobs = self._jobs(_HOTTER_RUNS, _HOTTER_RUN, model := _ready(model), rng)
        tasks = [partial(self._run, model, hastened(model, job), keep) for job in jobs]
        return [trip._replace(is_asked=False) for trip in self._team.spread(tasks)]

    def _jobs(
        self, protocol: Protocol, heat: float, model: Model, rng: np.random.Generator
    ) -> list[Job]:
        kelvin = heat * self.temperature
        starts = [self._starts[k] for k in rng.permutation(len(self._starts))]
        return [job for _, job in planned(protocol, model, starts, (kelvin, kelvin), rng)]

    def _defects(
        self, model: Model, n_atoms: int, keep: int, rng: np.random.Generator
    ) -> list[Callable[[], Trip]]:
        hosts = [*self._drawn(lambda host, _: host, n_atoms, rng, _HOST_ATOMS)]
        for crystal in self._crystals if len(self._crystals) > 1 else ():
            host = enlarged(crystal, _HOST_ATOMS)
            hosts += [host] * round(n_atoms / len(host))
        pairs = [] if self._is_molecular else [(a, cells.defective(a, rng)) for a in hosts]
        return [partial(_minimised, model, *pair, keep) for pair in pairs]

    def _packing(self, host: Atoms, rng: np.random.Generator) -> Atoms:
        if self._is_molecular:
            return cells.at_volume(host, cells.any_volume(rng) ** 0.5)
        return cells.packing(host, self._numbers, rng)

    def _drawn(
        self,
        make: Callable[[Atoms, np.random.Generator], Atoms],
        n_atoms: int,
        rng: np.random.Generator,
        least: int = 1,
    ) -> Iterator[Atoms]:
        while n_atoms > 0:
            yield (atoms := make(enlarged(self.hosts[rng.integers(len(self.hosts))], least), rng))
            n_atoms -= max(len(atoms), _LEAST_COUNTED)

    def _annealed(self, model: Model, start: Atoms, keep: int, rng: np.random.Generator) -> Trip:
        """Heated and cooled. If it ends with crowded atoms, the frames show the way there."""
        annealer = Annealer(model, [start], self.temperature * _HOTTER ** rng.random(), rng)
        frames: list[Atoms] = []
        for heat in [heat for steps, heat in CYCLE for _ in range(steps // _LOOK)]:
            annealer.anneal(_LOOK, heat)
            frames += [annealer.structure(0)] if len(annealer.x) else []
        if len(annealer.x) and not cells.is_crowded(frames[-1]):
            return Trip(_spread(frames[1:], keep, rng))
        while frames and cells.is_crowded(frames[-1]):
            frames.pop()
        return Trip(_spread(frames[-_LAST_LOOKS:], keep), "collapse")

    def _run(self, model: Model, job: Job, keep: int) -> Trip:
        outcome = explore(model, self.known, [job], above=0.0, keep=keep, look_every=LOOK_EVERY)[0]
        frames, fault = outcome.frames, outcome.fault
        if fault and fault.kind != "evaporation":
            frames = _spread(last_steps(model, outcome, LOOK_EVERY)[-2 * LOOK_EVERY :], 2 * keep)
        return Trip(frames, fault and fault.kind, True)


def _bare(atoms: Atoms) -> Atoms:
    return Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=True)


def _ready(model: Model) -> Model:
    model = model.without_inputs()
    model.potential  # noqa: B018 - parsed once, before the threads ask for it
    return model


def _spread(frames: list[Atoms], count: int, rng: np.random.Generator | None = None) -> list[Atoms]:
    """One from each of so many stretches: the last, or any."""
    parts = [part for part in np.array_split(np.arange(len(frames)), count) if len(part)]
    return [frames[rng.choice(part) if rng else part[-1]] for part in parts]


def _last_energy(trip: Trip) -> float:
    return float(trip.frames[-1].info["etn_energy"]) if trip.frames else np.inf


def _minimised(model: Model, host: Atoms, start: Atoms, keep: int) -> Trip:
    """Most happens in the first steps. The last frame is always among those kept."""
    way = list(relaxation(model, start))
    places = np.geomspace(1, len(way) or 1, keep // 2 + 1).round().astype(int)
    return Trip([way[place - 1] for place in np.unique(places) if way], None, True, host)
