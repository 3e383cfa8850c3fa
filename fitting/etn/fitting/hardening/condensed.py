"""The search for holes in solids and liquids: hot runs, and fences where they went wrong."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from ase import Atoms, units

from etn.analysis.batches import grades
from etn.fitting.hardening.fences import Fence
from etn.md import Job, Known, Outcome, explore
from etn.md.bonds import Molecules
from etn.md.replay import last_steps
from etn.model import Model

# A liquid that swells must gain as much energy as this many k of entropy per e-fold of its volume
# are worth. No more is asked than this share of the binding scale for all of its density.
SWELLING_ENTROPY = 2.0
LEAST_COHESION = 0.18
UNIT = 0.15  # binding scales per atom
# On the way into a fault, from this grade on, the energy must rise by so many kT per e-fold of it.
WALL_GRADE = 5.0
WALL_SLOPE = 3.0
WALL_UNIT = 3.0  # binding scales
DEEPEST = 10.0  # units; a fence farther down would tear at the whole model

EVAPORATED = "evaporated"

_KEPT = 16  # frames of a run
_LOOK_EVERY = 25  # steps
_DENSE_STEPS = 800
_WALL_FENCES = 6
_SWOLLEN = 1.4, 3.0  # of the volume at the start


def search(model: Model, known: Known, job: Job) -> tuple[Outcome, list[Fence]]:
    """One run, and the fences that its fault calls for."""
    outcome = _run(model, known, job)
    if outcome.fault is None:
        return outcome, []
    frames = [*outcome.frames, *filter(None, [outcome.last, outcome.wreck])]
    if outcome.fault.kind == "evaporation" and job.atoms.pbc.all():
        return outcome, list(_against_swelling(model, known, job, frames))
    return outcome, [*_against_falling(known, frames), *_across_the_way(model, known, outcome)]


def with_vacancy(atoms: Atoms, rng: np.random.Generator) -> Atoms:
    """Less one atom, unless that would break a molecule."""
    if len(Molecules(atoms).first):
        return atoms
    return atoms[np.arange(len(atoms)) != rng.integers(len(atoms))]


def _run(model: Model, known: Known, job: Job) -> Outcome:
    return explore(model, known, [job], above=0.0, keep=_KEPT, look_every=_LOOK_EVERY)[0]


def _against_swelling(
    model: Model, known: Known, job: Job, frames: Sequence[Atoms]
) -> Iterator[Fence]:
    start, n, scale = job.atoms, len(job.atoms), known.binding_scale
    dense = _run(model, known, Job(start, job.temperature, _DENSE_STEPS, None, job.seed))
    if dense.fault:
        return
    settled = [frame.info["etn_energy"] for frame in dense.frames[len(dense.frames) // 2 :]]
    molecules = Molecules(start)
    bodies = molecules.count + n * (1 - molecules.share)
    entropic = SWELLING_ENTROPY * units.kB * job.temperature * bodies
    for frame in frames:
        if _SWOLLEN[0] < (ratio := frame.cell.volume / start.cell.volume) < _SWOLLEN[1]:
            rise = min(entropic * math.log(ratio), LEAST_COHESION * scale * n * (1 - 1 / ratio))
            lowest = sum(settled) / len(settled) + rise
            unit = min(UNIT * scale * n, entropic)
            yield Fence(frame, lowest, unit, EVAPORATED)


def _against_falling(known: Known, frames: Sequence[Atoms]) -> Iterator[Fence]:
    if frames and (floor := known.floor(frames[0])) is not None:
        n = len(frames[0])
        for frame in frames:
            yield Fence(frame, n * floor, UNIT * known.binding_scale * n, "fell too low")


def _across_the_way(model: Model, known: Known, outcome: Outcome) -> Iterator[Fence]:
    """A wall in the last steps before a fault, from where the run left the data."""
    frames = last_steps(model, outcome, _LOOK_EVERY) if "grade" in model.arrays else []
    if len(frames) < 2:
        return
    logs = np.log([max(values.max(), WALL_GRADE) for values in grades(model, frames)])
    foot = len(logs) - 1 - int(logs[::-1].argmin())
    rises = WALL_SLOPE * units.kB * outcome.job.temperature * (logs - logs[foot])
    lowest, unit = frames[foot].info["etn_energy"] + rises, WALL_UNIT * known.binding_scale
    depths = (lowest - [frame.info["etn_energy"] for frame in frames]) / unit
    way = np.array([k for k in range(foot + 1, len(frames)) if 0 < depths[k] < DEEPEST], int)
    for part in np.array_split(way, _WALL_FENCES):
        if len(part):
            yield Fence(frames[part[-1]], lowest[part[-1]], unit, "ran into a fault")
