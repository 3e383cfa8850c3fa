"""The dynamics of `etn check`: which runs it makes on a ladder of temperatures."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from ase import Atoms, units

from etn.analysis.dynamics import hot_temperature
from etn.md import Job, Known, Outcome, explore
from etn.md.bonds import Molecules
from etn.md.known import FAR
from etn.model import Model

MARGIN = 1.5  # the top of the ladder, over the highest temperature of the data
LEFT = FAR

# kT in units of the binding scale: about 1000 K for organic molecules, whose bonds outlast any run
# there; and where data count as being at rest.
_HOT_MOLECULE = 1 / 55
_AT_REST = 1 / 1000
# Each rung's share of the top, and its runs: at the pressure, at fixed volume, and of molecules.
_RUNGS = (1, 3, 2, 16), (2 / 3, 2, 1, 8), (1 / 3, 1, 1, 8)
_SHORT = 1000  # steps; shorter runs are a quick look, with one of each kind
_MOST_STEPS = 40_000
_WORK = 40e6  # of all runs together, in the units of `step_cost`
_log = logging.getLogger("etn")


class Start(NamedTuple):
    """A structure that runs begin from."""

    name: str
    atoms: Atoms


def top_temperature(model: Model, known: Known | None, starts: list[Start]) -> float:
    """The temperature in K that a model should withstand. `known` is None without data."""
    if known is None or units.kB * known.temperature <= _AT_REST * known.binding_scale:
        top = float(np.median([hot_temperature(model, atoms) for _, atoms in starts]))
    else:
        top = MARGIN * known.temperature
    if known and all(not a.pbc.any() and Molecules(a).count == 1 for _, a in starts):
        top = max(MARGIN * known.temperature, _HOT_MOLECULE * known.binding_scale / units.kB) or top
    return _rounded(top)


def starts_among(known: Known, names: Mapping[int, str], count: int) -> list[Start]:
    """The lowest structure of the data, and others of another composition or hardly more energy."""
    energies = {i: e for (i, _), e in zip(known.floor.known, known.floor.energies, strict=True)}
    lowest: dict[str, float] = {}
    result = []
    for index, atoms in known.starts(count):
        first = lowest.setdefault(atoms.get_chemical_formula(empirical=True), energies[index])
        if energies[index] <= first + 1.5 * units.kB * known.temperature:
            result.append(Start(names[index], atoms))
    if len(lowest) > 1:
        return [Start(f"{a.get_chemical_formula('metal')} ({name})", a) for name, a in result]
    return result


def climb(
    model: Model,
    known: Known,
    starts: list[Start],
    top: float,
    pressure: float,
    steps: int | None,
    threads: int | None,
) -> list[tuple[str, Outcome]]:
    """Run the ladder, from the top down. Gives each outcome with the name of its start.

    Without `steps`, the runs share a fixed amount of work, so the result depends on no clock.
    """
    plan: list[tuple[Start, float, float | None]] = []
    for share, relaxed, fixed, free in _RUNGS:
        if steps is not None and steps < _SHORT:
            relaxed, fixed, free = 1, int(share == 1), len(starts)
        ensembles = [pressure] * relaxed + [None] * fixed
        pressures = ensembles if starts[0].atoms.pbc.any() else [None] * free
        kelvin = top if share == 1 else _rounded(share * top)
        plan += [(starts[k % len(starts)], kelvin, p) for k, p in enumerate(pressures)]
    if steps is None:
        work = sum(step_cost(model, start.atoms) for start, _, _ in plan)
        steps = int(np.clip(round(_WORK / work, -2), _SHORT, _MOST_STEPS))
    jobs = [Job(s.atoms, kelvin, steps, p, seed) for seed, (s, kelvin, p) in enumerate(plan)]
    _log.info("Starting %d runs of %d steps, at up to %g K", len(jobs), steps, top)
    finished: list[bool] = []

    def report(outcome: Outcome) -> None:
        finished.append(outcome.fault is not None)
        if len(finished) % max(len(jobs) // 8, 1) == 0:
            _log.info("  %d of %d done, %d ended early", len(finished), len(jobs), sum(finished))

    outcomes = explore(model, known, jobs, above=FAR, threads=threads or _cores(), done=report)
    return [(start.name, outcome) for (start, _, _), outcome in zip(plan, outcomes, strict=True)]


def _rounded(kelvin: float) -> float:
    return float(f"{kelvin:.2g}")


def step_cost(model: Model, atoms: Atoms) -> float:
    """Of one step, in about the microseconds of one core."""
    per_atom = 1.5 + model.potential.operations / 12_000
    return len(atoms) * per_atom + 0.035 * model.neighbour_lists(atoms).n_bonds


def _cores() -> int:
    limit = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, int(limit)) if limit.isdecimal() and int(limit) else cores or 1
