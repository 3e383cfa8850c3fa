"""The record of one run, a temperature above melting, and a single run at fixed volume."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from ase import Atoms, units
from ase.calculators.singlepoint import SinglePointCalculator

from etn.md import Job, Known, Outcome, explore
from etn.md.floor import HOLE_DEPTH
from etn.md.known import HOTTEST_LIQUID
from etn.md.watching import COLLAPSE as COLLAPSE
from etn.md.watching import MAX_DRIFT as MAX_DRIFT
from etn.model import Calculator, Model

LINDEMANN = 0.1  # thermal displacement over bond length, somewhat above melting


@dataclass
class Run:
    """What one run did. `problem` says how it failed, if it did."""

    name: str
    atoms: int
    temperature: float  # K
    picoseconds: float = 0.0
    closest: float | None = None  # Å
    drift: float = 0.0  # eV/atom
    grade: float | None = None
    problem: str | None = None
    fault: str | None = None  # the kind of the problem
    pressure: float | None = None  # GPa; None at fixed volume
    seed: int = 0
    time_step: float | None = None  # fs
    volume: float = 1.0  # the last over the first

    @classmethod
    def of(cls, name: str, outcome: Outcome) -> Run:
        """The figures of an outcome, without its frames."""
        job, (kind, text) = outcome.job, outcome.fault or (None, None)
        figures = outcome.picoseconds, outcome.closest, outcome.drift, outcome.grade
        rest = job.pressure, job.seed, outcome.time_step, outcome.volume
        return cls(name, len(job.atoms), job.temperature, *figures, text, kind, *rest)


def hot_temperature(model: Model, atoms: Atoms) -> float:
    """Where Einstein oscillators would swing by a tenth of a bond, in K; at most a hot liquid's."""
    moved = atoms.copy()
    step = np.random.default_rng(0).normal(0, 0.01, atoms.positions.shape)
    moved.positions += step
    calculator = Calculator(model)
    change = calculator.get_forces(moved) - calculator.get_forces(atoms)
    stiffness = -np.sum(change * step) / np.sum(step**2)
    centres, _, lengths = model.neighbour_lists(atoms).bonds()
    nearest = np.full(len(atoms), model.cutoff)
    np.minimum.at(nearest, centres, lengths)
    temperature = stiffness * (LINDEMANN * np.median(nearest)) ** 2 / (3 * units.kB)
    return float(f"{min(abs(temperature) or np.inf, HOTTEST_LIQUID):.2g}")


def hot_run(
    model: Model,
    start: Atoms,
    name: str,
    temperature: float,
    steps: int,
    floor: float | None,
    hole_depth: float = HOLE_DEPTH,
) -> Run:
    """One run at fixed volume, in which even a small jump of the energy is a problem.

    Only programs of 0.1.0 call it. A hole is an energy per atom `hole_depth` below the `floor`.
    """
    atoms, data = Atoms(start.numbers, start.positions, cell=start.cell, pbc=start.pbc), []
    if floor is not None:
        energy = floor - hole_depth + Known(model, [atoms]).hole_depth
        atoms.calc = SinglePointCalculator(atoms, energy=energy * len(atoms))
        data = [atoms]
    time_step = float(np.clip(np.sqrt(atoms.get_masses().min() / 20), 0.25, 2))
    job = Job(atoms, temperature, steps, time_step=time_step)
    run = Run.of(name, explore(model, Known(model, data), [job], keep=0, look_every=10)[0])
    if not run.problem and run.drift > MAX_DRIFT * 3 * units.kB * temperature:
        run.fault = "drift"
        run.problem = f"did not conserve energy, by {1000 * run.drift:.3g} meV/atom"
    return run
