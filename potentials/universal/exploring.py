"""The later rounds, in which the student's own runs find what it lacks."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms, units
from numpy.random import Generator

from etn import Model
from etn.teaching import Nequix

from . import cells, defects, families, hosts
from .labelling import MAX_FORCE, Draft, label
from .matter import Matter
from .rounds import fill
from .runs import STRIDE, Path, Student
from .shards import Frame

_TEMPERATURES = 300, 5000
# Metals melt at about this many K for each eV of cohesion.
_MELTING = 400
# Of frames where the student fails, the forces may be this large, in eV/Å.
_MAX_FORCE_AT_FAULTS = 100.0


@dataclass(frozen=True)
class Trip:
    """A path of the student, and which of its snapshots to label."""

    student: Student
    path: Path
    group: str
    picks: list[int]


@dataclass(frozen=True)
class Explorer:
    """Makes the frames of a shard.

    Attributes:
        steps: Of MD between two frames. At 40 the runs take about as long as the labels.
    """

    teacher: Nequix
    matter: Matter
    model: Model
    steps: int = 40

    def __call__(self, rng: Generator, size: int) -> list[Frame]:
        """About `size` atoms of all kinds of trips."""
        frames = []
        for make, share in _TRIPS.items():
            left = share * size
            while left > 0:
                frames += (new := self._harvest(rng, make(self, rng)))
                left -= sum(len(frame.atoms) for frame in new)
        for family, share in _WITHOUT_STUDENT.items():
            frames += fill(rng, self.teacher, self.matter, family, share * size)
        return frames

    def _label(self, rng: Generator, trip: Trip, picks: list[int]) -> list[Frame]:
        drafts = [Draft(trip.path.snapshots[index].copy(), trip.group) for index in picks]
        return label(rng, self.teacher, self.matter, drafts, _MAX_FORCE_AT_FAULTS)

    def _harvest(self, rng: Generator, trip: Trip) -> list[Frame]:
        """The picked frames; and more where the student fails, or is far from the teacher."""
        count = len(trip.path.snapshots)
        if trip.path.failed:
            picks = sorted({count // 2, *range(max(count - 4, 0), count)})
            return self._label(rng, replace(trip, group="failure"), picks)
        frames = self._label(rng, trip, trip.picks)
        if not any(is_far_off(trip.student, frame) for frame in frames):
            return [frame for frame in frames if frame.largest_force < MAX_FORCE]
        between = sorted({max(index - 2, 0) for index in trip.picks} - set(trip.picks))
        frames += self._label(rng, trip, between)
        return [replace(frame, group="far-off") for frame in frames]

    def student(self, atoms: Atoms) -> Student:
        """The student on the elements of these atoms."""
        return Student(self.model, self.matter, atoms)

    def run(
        self, rng: Generator, atoms: Atoms, group: str, frames: int, first: float, last: float
    ) -> Trip:
        """MD from a first temperature to a last one, with a frame after every `steps`."""
        student, every = self.student(atoms), max(1, round(self.steps / STRIDE))
        temperatures = np.geomspace(first, last, frames * every)
        path = student.run(atoms, temperatures, int(rng.integers(2**31)))
        return Trip(student, path, group, list(range(every, frames * every + 1, every)))

    def melting_point(self, atoms: Atoms) -> float:
        """A rough guess, in K."""
        return _MELTING * float(np.clip(self.matter.cohesion[atoms.numbers], 1, 9).mean())

    def temperature(self, rng: Generator, atoms: Atoms) -> float:
        """Any at all, or one on the scale of this material's melting point."""
        if rng.random() < 0.45:
            return float(np.exp(rng.uniform(*np.log(_TEMPERATURES))))
        return float(np.clip(rng.uniform(0.15, 1.5) * self.melting_point(atoms), *_TEMPERATURES))

    def settle(self, rng: Generator, atoms: Atoms, kelvin: float, pressure: float = 0) -> None:
        """Give a perfect cell about the volume that it has at a temperature and pressure."""
        cells.strain(rng, atoms, families.squeeze(self.matter, atoms, pressure))
        self.student(atoms).set_pressure(atoms, pressure)
        expansion = min(4 * units.kB * kelvin / self.matter.stiffness(atoms.numbers), 0.25)
        logarithm = rng.random() * expansion + rng.normal(0, rng.choice([0.015, 0.06]))
        cells.strain(rng, atoms, np.exp(logarithm), 0.015)


def is_far_off(student: Student, frame: Frame) -> bool:
    """Whether the student's errors are several times those that it usually has."""
    energy, forces, _ = student.evaluate(frame.atoms)
    error, size = (np.sqrt(np.mean(f**2)) for f in (forces - frame.forces, frame.forces))
    return bool(error > 0.5 + 0.3 * size or abs(energy - frame.energy) > 0.3 * len(frame.atoms))


def _warm_up(rng: Generator, matter: Matter, atoms: Atoms, kelvin: float) -> None:
    """Displace the atoms by about as much as the heat would, so that a run starts warm."""
    relative = np.sqrt(units.kB * kelvin / (10 * matter.stiffness(atoms.numbers)))
    cells.rattle(rng, atoms, min(relative, 0.08) * cells.spacing(atoms))
    cells.separate(atoms, 0.65)


def _thermal(kind: str, explorer: Explorer, rng: Generator) -> Trip:
    atoms = families.solid(rng, explorer.matter, kind, int(rng.integers(12, 33)))
    kelvin = explorer.temperature(rng, atoms)
    explorer.settle(rng, atoms, kelvin)
    _warm_up(rng, explorer.matter, atoms, kelvin)
    return explorer.run(rng, atoms, f"{kind}-md", 2, kelvin, kelvin)


def _compressed(explorer: Explorer, rng: Generator) -> Trip:
    kind = str(rng.choice(["crystal", "alloy", "element"], p=[0.85, 0.08, 0.07]))
    atoms = families.solid(rng, explorer.matter, kind, int(rng.integers(8, 19)))
    kelvin = rng.uniform(*_TEMPERATURES)
    explorer.settle(rng, atoms, 0, 80 * rng.random() ** 2)
    _warm_up(rng, explorer.matter, atoms, kelvin)
    return explorer.run(rng, atoms, "compressed-md", 2, kelvin, kelvin)


def _molten(kind: str, explorer: Explorer, rng: Generator) -> Trip:
    """Runs are too short to wait for melting, so they start without order. Half are quenched."""
    atoms = families.solid(rng, explorer.matter, kind, int(rng.integers(16, 37)))
    hot = float(np.clip(rng.uniform(1, 2.5) * explorer.melting_point(atoms), 1000, 5000))
    if rng.random() < 0.3:
        hot = rng.uniform(3000, 5000)
    explorer.settle(rng, atoms, hot)
    cells.strain(rng, atoms, np.exp(rng.normal(0.05, 0.1)))
    cells.rattle(rng, atoms, rng.uniform(0.1, 0.35) * cells.spacing(atoms))
    cells.separate(atoms, 0.8)
    atoms = explorer.student(atoms).relax(atoms, 5).snapshots[-1]
    if rng.random() < 0.5:
        return explorer.run(rng, atoms, f"{kind}-melt-md", 3, hot, hot)
    return explorer.run(rng, atoms, f"{kind}-quench-md", 4, hot, _TEMPERATURES[0])


def _defective(kind: str, explorer: Explorer, rng: Generator) -> Atoms:
    atoms = families.solid(rng, explorer.matter, kind, int(rng.integers(28, 57)))
    if kind != "element":
        explorer.student(atoms).set_pressure(atoms, 0)
    cells.strain(rng, atoms, np.exp(rng.normal(0, 0.01)))
    families.add_point_defect(rng, atoms)
    cells.rattle(rng, atoms, 0.02)
    cells.separate(atoms, 0.6)
    return atoms


def _slab(kind: str, explorer: Explorer, rng: Generator) -> Atoms:
    cut = defects.slab if rng.random() < 0.8 else defects.stacking_fault
    atoms = families.solid(rng, explorer.matter, kind, int(rng.integers(14, 37)), cut)
    cells.rattle(rng, atoms, 0.03)
    cells.separate(atoms, 0.65)
    return atoms


def _relaxation(student: Student, path: Path, group: str, halfway: bool) -> Trip:
    last = len(path.snapshots) - 1
    return Trip(student, path, group, sorted({min(1, last), last} if halfway else {last}))


def _imperfect(
    start: Callable[[str, Explorer, Generator], Atoms],
    kind: str,
    explorer: Explorer,
    rng: Generator,
) -> Trip:
    """A defect or a slab, which is either relaxed or heated."""
    atoms, group = start(kind, explorer, rng), "surface" if start is _slab else "defect"
    if rng.random() < (0.35 if start is _slab else 0.65):
        student = explorer.student(atoms)
        path = student.relax(atoms, explorer.steps)
        return _relaxation(student, path, f"{kind}-{group}-relaxed", rng.random() < 0.25)
    kelvin = explorer.temperature(rng, atoms)
    _warm_up(rng, explorer.matter, atoms, kelvin)
    return explorer.run(rng, atoms, f"{kind}-{group}-md", int(rng.integers(1, 3)), kelvin, kelvin)


def _relaxed_cell(explorer: Explorer, rng: Generator) -> Trip:
    """A small crystal or a packing at the student's own minimum, and a little strained."""
    if rng.random() < 0.85:
        atoms = hosts.compound(rng, explorer.matter, 12)[0]
        cells.rattle(rng, atoms, 0.02)
    else:
        atoms = families.packing(rng, explorer.matter).atoms
    student = explorer.student(atoms)
    path = student.relax(atoms, explorer.steps, free_cell=True)
    if path.failed:
        return _relaxation(student, path, "relaxed", True)
    strained = path.snapshots[-1].copy()
    cells.strain(rng, strained, np.exp(rng.normal(0, 0.06)), 0.01)
    return Trip(student, Path([path.snapshots[-1], strained], False), "relaxed", [0, 1])


def _thin(explorer: Explorer, rng: Generator) -> Trip:
    """A hot packing, gas or cluster, in which strangers meet."""
    family = (families.packing, families.packing, families.gas, families.cluster)[rng.integers(4)]
    draft, kelvin = family(rng, explorer.matter), rng.uniform(1000, 5000)
    atoms = explorer.student(draft.atoms).relax(draft.atoms, 5).snapshots[-1]
    return explorer.run(rng, atoms, f"{draft.group}-md", 3, kelvin, kelvin)


# The share that each has of the atoms.
_TRIPS: dict[Callable[[Explorer, Generator], Trip], float] = {
    functools.partial(_thermal, "crystal"): 0.19,
    functools.partial(_thermal, "element"): 0.06,
    functools.partial(_thermal, "alloy"): 0.08,
    _compressed: 0.11,
    functools.partial(_molten, "crystal"): 0.11,
    functools.partial(_molten, "element"): 0.045,
    functools.partial(_molten, "alloy"): 0.03,
    functools.partial(_imperfect, _defective, "crystal"): 0.035,
    functools.partial(_imperfect, _defective, "element"): 0.115,
    functools.partial(_imperfect, _defective, "alloy"): 0.025,
    functools.partial(_imperfect, _slab, "crystal"): 0.025,
    functools.partial(_imperfect, _slab, "element"): 0.035,
    functools.partial(_imperfect, _slab, "alloy"): 0.015,
    _relaxed_cell: 0.05,
    _thin: 0.05,
}
_WITHOUT_STUDENT: dict[families.Family, float] = {
    families.close_pair: 0.01,
    families.dimer: 0.014,
    families.lone_atom: 0.001,
}
