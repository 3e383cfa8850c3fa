"""A short, hot molecular dynamics run that watches for the ways in which a potential fails."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from ase import Atoms, units

from etn.analysis.batches import Array, batches
from etn.analysis.holes import HOLE_DEPTH, shortest_distance
from etn.errors import EtnError
from etn.model import Calculator, Model

LINDEMANN = 0.1  # thermal displacement over bond length, somewhat above melting
COLLAPSE = 0.6  # of a pair's shortest trained distance
MAX_DRIFT = 0.02  # of the thermal energy, in the part without a thermostat

_DAMPING = 100 * units.fs
_WATCH_EVERY = 10


@dataclass
class Run:
    name: str
    atoms: int
    temperature: float  # K
    picoseconds: float = 0.0
    closest: float | None = None  # Å
    drift: float = 0.0  # eV/atom
    grade: float | None = None
    problem: str | None = None


def hot_temperature(model: Model, atoms: Atoms) -> float:
    """Where Einstein oscillators would swing by a tenth of a bond, from 300 to 5000 K."""
    moved = atoms.copy()
    step = np.random.default_rng(0).normal(0, 0.01, atoms.positions.shape)
    moved.positions += step
    calculator = Calculator(model)
    change = calculator.get_forces(moved) - calculator.get_forces(atoms)
    stiffness = -np.sum(change * step) / np.sum(step**2)
    ((_, batch),) = batches(model, [atoms])
    centres, _, lengths = batch.bonds()
    nearest = np.full(len(atoms), model.cutoff)
    np.minimum.at(nearest, centres, lengths)
    temperature = stiffness * (LINDEMANN * np.median(nearest)) ** 2 / (3 * units.kB)
    return float(np.clip(np.round(np.nan_to_num(temperature), -2), 300, 5000))


def hot_run(
    model: Model, start: Atoms, name: str, temperature: float, steps: int, floor: float | None
) -> Run:
    """Langevin dynamics at fixed volume, then a last quarter in which energy must be conserved."""
    atoms = Atoms(start.numbers, start.positions, cell=start.cell, pbc=start.pbc)
    run = Run(name, len(atoms), temperature)
    masses = atoms.get_masses()[:, None]
    dt = np.clip(np.sqrt(masses.min() / 20), 0.25, 2) * units.fs
    rng, thermal = np.random.default_rng(0), units.kB * temperature
    spread, memory = np.sqrt(thermal / masses), np.exp(-dt / _DAMPING)
    # Half of this goes into potential energy.
    velocities = np.sqrt(2) * spread * rng.normal(size=atoms.positions.shape)
    species = model.species(atoms)
    limits = COLLAPSE * np.array(
        [[shortest_distance(model, a, b) for a in model.elements] for b in model.elements]
    )
    conserved = None
    for step in range(steps + 1):
        run.picoseconds = float(step * dt / (1000 * units.fs))
        try:
            ((_, batch),) = batches(model, [atoms])
        except EtnError:
            run.problem = "blew up"
            break
        (energy,), forces, _, _ = batch.evaluate(model.potential)
        velocities += 0.5 * dt * forces / masses * (step > 0)
        kinetic = 0.5 * np.sum(masses * velocities**2) / len(atoms)
        energy /= len(atoms)
        if not np.isfinite(energy) or not kinetic < 15 * thermal:
            run.problem = "blew up"
        elif floor is not None and energy < floor - HOLE_DEPTH:
            run.problem = f"fell into a hole, {floor - energy:.2f} eV/atom deep"
        elif step % _WATCH_EVERY == 0:
            centres, neighbours, lengths = batch.bonds()
            _watch_bonds(run, lengths, limits[species[centres], species[neighbours]])
            if "grade" in model.arrays:
                run.grade = max(run.grade or 0, float(batch.grades(model.potential).max()))
        if step < 0.75 * steps:
            noise = spread * rng.normal(size=velocities.shape)
            velocities = memory * velocities + np.sqrt(1 - memory**2) * noise
        elif not run.problem:
            conserved = energy + kinetic if conserved is None else conserved
            run.drift = max(run.drift, float(abs(energy + kinetic - conserved)))
            if run.drift > MAX_DRIFT * 3 * thermal:
                run.problem = f"did not conserve energy, by {1000 * run.drift:.3g} meV/atom"
        if run.problem:
            break
        velocities += 0.5 * dt * forces / masses
        atoms.positions += dt * velocities
    return run


def _watch_bonds(run: Run, lengths: Array, limits: Array) -> None:
    if len(lengths):
        run.closest = min(run.closest or np.inf, float(lengths.min()))
    if (lengths < limits).any():
        run.problem = f"collapsed, with two atoms {lengths[lengths < limits].min():.2f} Å apart"
