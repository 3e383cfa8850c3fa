"""The dynamics of `etn check`: where its runs start, and its ladder of temperatures."""

from __future__ import annotations

import logging
from collections.abc import Mapping

import numpy as np
from ase import units

from etn._launcher import usable_cores
from etn.md import Known, Outcome, explore
from etn.md.protocols import CHECK, Start, planned
from etn.model import Model

_log = logging.getLogger("etn")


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
        return [Start(f"{a.get_chemical_formula('metal')} ({name})", a) for name, a, *_ in result]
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
    """Run the ladder, from the top down. Gives each outcome with the name of its start."""
    rng = np.random.default_rng(0)
    runs = planned(CHECK, model, starts, (0.0, top), rng, (pressure, pressure), steps)
    jobs = [job for _, job in runs]
    _log.info("Starting %d runs of %d steps, at up to %g K", len(jobs), jobs[0].steps, top)
    finished: list[bool] = []

    def report(outcome: Outcome) -> None:
        finished.append(outcome.fault is not None)
        if len(finished) % max(len(jobs) // 8, 1) == 0:
            _log.info("  %d of %d done, %d ended early", len(finished), len(jobs), sum(finished))

    outcomes = explore(model, known, jobs, threads=threads or usable_cores(), done=report)
    return [(start.name, outcome) for (start, _), outcome in zip(runs, outcomes, strict=True)]
