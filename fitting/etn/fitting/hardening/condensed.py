"""The search for holes in solids and liquids: hot runs, and fences where they went wrong."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from ase import Atoms, units

from etn.analysis.batches import grades
from etn.fitting.hardening.fences import CELL_UNIT, DEEPEST, LOCAL_UNIT, LOOK_EVERY, Fence, needed
from etn.md import Job, Known, Outcome, Replicas, explore
from etn.md.bonds import Molecules
from etn.md.known import FAR
from etn.md.protocols import STEPS
from etn.md.replay import last_steps
from etn.md.watching import SWELLING
from etn.model import Model

# A liquid that swells must gain as much energy as this many k of entropy per e-fold of its volume
# are worth, or it would boil. No more than one unit is asked for all of its density.
SWELLING_ENTROPY = 2.0
# On the way into a fault, the energy must rise by so many kT per e-fold of the grade.
WALL_SLOPE = 3.0
_WALL_FENCES = 6  # for one fault; neighbouring steps say the same


def search(model: Model, bare: Model, known: Known, job: Job) -> tuple[Outcome, list[Fence]]:
    """One run, and the fences that its fault calls for. `bare` is the model without its core."""
    outcome = _run(model, known, job)
    if outcome.fault is None:
        return outcome, []
    frames = [*outcome.frames, *filter(None, [outcome.last, outcome.wreck])]
    if outcome.fault.kind == "evaporation" and job.atoms.pbc.all():
        return outcome, list(_against_swelling(model, known, job, frames))
    return outcome, [
        *_against_falling(known, outcome, frames),
        *_across_the_way(model, bare, known, outcome),
    ]


def _run(model: Model, known: Known, job: Job) -> Outcome:
    return explore(model, known, [job], above=0.0, look_every=LOOK_EVERY)[0]


def _against_swelling(
    model: Model, known: Known, job: Job, frames: Sequence[Atoms]
) -> Iterator[Fence]:
    start, n = job.atoms, len(job.atoms)
    whole = CELL_UNIT * known.binding_scale * n
    dense = _run(model, known, Job(start, job.temperature, STEPS[0], None, job.seed))
    if dense.fault:
        return
    settled = [frame.info["etn_energy"] for frame in dense.frames[len(dense.frames) // 2 :]]
    molecules = Molecules(start)
    bodies = molecules.count + n * (1 - molecules.share)
    entropic = SWELLING_ENTROPY * units.kB * job.temperature * bodies
    for frame in frames:
        if SWELLING**0.5 < (ratio := frame.cell.volume / start.cell.volume) < SWELLING**1.5:
            rise = min(entropic * math.log(ratio), whole * (1 - 1 / ratio))
            lowest = sum(settled) / len(settled) + rise
            unit = min(whole, entropic)
            yield Fence(frame, lowest, unit, "evaporated")


def _against_falling(known: Known, outcome: Outcome, frames: Sequence[Atoms]) -> Iterator[Fence]:
    """A hot frame lies above the floor by its heat, or the model could slide down beneath it.

    That is 1.5 k for each atom and kelvin. Only 1 is asked, and less while the run warms up.
    """
    if frames and (floor := known.floor(frames[0])) is not None:
        n, kelvin = len(frames[0]), outcome.job.temperature - known.floor_temperature(frames[0])
        for frame in frames:
            settled = min(
                1000 * frame.info["picoseconds"] / outcome.time_step / Replicas.damping, 1
            )
            lowest = n * (floor + settled * units.kB * max(kelvin, 0.0))
            yield Fence(frame, lowest, CELL_UNIT * known.binding_scale * n, "fell too low")


def _across_the_way(model: Model, bare: Model, known: Known, outcome: Outcome) -> Iterator[Fence]:
    """A wall in the last steps before a fault, from where the run left the data."""
    frames = last_steps(model, outcome, LOOK_EVERY) if "grade" in model.arrays else []
    if len(frames) < 2:
        return
    logs = np.log([max(values.max(), FAR) for values in grades(model, frames)])
    foot = len(logs) - 1 - int(logs[::-1].argmin())
    rises = WALL_SLOPE * units.kB * outcome.job.temperature * (logs - logs[foot])
    lowest, unit = frames[foot].info["etn_energy"] + rises, LOCAL_UNIT * known.binding_scale
    way = [
        Fence(frames[k], lowest[k], unit, "ran into a fault") for k in range(foot + 1, len(frames))
    ]
    # Most of the last steps are the core's, so those go before the rest are thinned out.
    way = [fence for fence in needed(way, bare, model) if 0 < fence.depth(model) < DEEPEST]
    parts = np.array_split(np.arange(len(way)), _WALL_FENCES)
    yield from (way[part[-1]] for part in parts if len(part))
