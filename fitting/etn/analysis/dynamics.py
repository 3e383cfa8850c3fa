"""A short, hot molecular dynamics run that watches for the ways in which a potential fails."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from ase import Atoms, units
from ase.md.langevin import Langevin
from ase.md.verlet import VelocityVerlet

from etn.analysis.batches import Array, batches
from etn.analysis.holes import HOLE_DEPTH, shortest_distance
from etn.errors import EtnError
from etn.model import Calculator, Model

LINDEMANN = 0.1  # thermal displacement over bond length, somewhat above melting
COLLAPSE = 0.6  # of a pair's shortest trained distance
MAX_DRIFT = 0.02  # of the thermal energy, in the part without a thermostat

_DAMPING = 100 * units.fs
_WATCH_EVERY = 10
_THERMOSTAT_SHARE = 0.75  # of the steps
_BLOWN_UP = 15  # kinetic energy per atom, in kT
_KELVIN_RANGE = 10, 5000
_FALLBACK_KELVIN = 300.0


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


def hot_temperature(model: Model, atoms: Atoms) -> float:
    """Where Einstein oscillators would swing by a tenth of a bond, from 10 to 5000 K."""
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
    if not temperature > 0:
        return _FALLBACK_KELVIN
    return float(f"{np.clip(temperature, *_KELVIN_RANGE):.2g}")


def hot_run(
    model: Model,
    start: Atoms,
    name: str,
    temperature: float,
    steps: int,
    floor: float | None,
    hole_depth: float = HOLE_DEPTH,
) -> Run:
    """Langevin dynamics at fixed volume, then a last quarter in which energy must be conserved.

    A hole is an energy per atom that lies `hole_depth` below the `floor`.
    """
    atoms = Atoms(start.numbers, start.positions, cell=start.cell, pbc=start.pbc)
    atoms.calc = Calculator(model)
    run, thermal = Run(name, len(atoms), temperature), units.kB * temperature
    dt = np.clip(np.sqrt(atoms.get_masses().min() / 20), 0.25, 2) * units.fs
    species = model.species(atoms)
    limits = COLLAPSE * np.array(
        [[shortest_distance(model, a, b) for a in model.elements] for b in model.elements]
    )
    conserved = None
    try:
        for step, is_free in enumerate(_trajectory(atoms, temperature, dt, steps)):
            run.picoseconds = float(step * dt / (1000 * units.fs))
            energy = atoms.get_potential_energy() / len(atoms)
            kinetic = atoms.get_kinetic_energy() / len(atoms)
            if not np.isfinite(energy) or not kinetic < _BLOWN_UP * thermal:
                run.problem = "blew up"
            elif floor is not None and energy < floor - hole_depth:
                run.problem = f"fell into a hole, {floor - energy:.2g} eV/atom deep"
            elif step % _WATCH_EVERY == 0:
                lists = model.neighbour_lists(atoms)
                centres, neighbours, lengths = lists.bonds()
                _watch_bonds(run, lengths, limits[species[centres], species[neighbours]])
                if "grade" in model.arrays:
                    run.grade = max(run.grade or 0, float(lists.grades(model.potential).max()))
            if is_free and not run.problem:
                conserved = energy + kinetic if conserved is None else conserved
                run.drift = max(run.drift, float(abs(energy + kinetic - conserved)))
                if run.drift > MAX_DRIFT * 3 * thermal:
                    run.problem = f"did not conserve energy, by {1000 * run.drift:.3g} meV/atom"
            if run.problem:
                break
    except EtnError:  # the kernel refuses the positions
        run.problem = "blew up"
    return run


def _trajectory(atoms: Atoms, temperature: float, dt: float, steps: int) -> Iterator[bool]:
    """Move the atoms, and say of each frame whether the thermostat is off."""
    rng = np.random.default_rng(0)
    # Twice the temperature, since half of it goes into potential energy.
    spread = np.sqrt(2 * units.kB * temperature / atoms.get_masses()[:, None])
    atoms.set_velocities(spread * rng.normal(size=atoms.positions.shape))
    thermostat = Langevin(
        atoms, dt, temperature_K=temperature, friction=1 / _DAMPING, fixcm=False, rng=rng
    )
    free = VelocityVerlet(atoms, dt)
    for step in range(steps + 1):
        is_free = step >= _THERMOSTAT_SHARE * steps
        yield is_free
        (free if is_free else thermostat).step()


def _watch_bonds(run: Run, lengths: Array, limits: Array) -> None:
    if len(lengths):
        run.closest = min(run.closest or np.inf, float(lengths.min()))
    if (lengths < limits).any():
        run.problem = f"collapsed, with two atoms {lengths[lengths < limits].min():.2f} Å apart"
