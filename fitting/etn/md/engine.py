"""Langevin dynamics on the kernel, at fixed volume or at a given pressure."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from ase import Atoms, units

from etn.errors import EtnError
from etn.model import Model
from etn.model.arrays import Array
from etn.model.evaluator import MovingStructure
from etn.model.scales import SHAKE

_BLOCK = 10  # steps of Verlet between two kicks of the thermostat, which cost as much as a step
_PISTON_PERIOD = 300  # steps, if the atoms followed the cell rigidly
_SPACING = 1e4  # Å between molecules that share a structure
_PHASE = 0.35  # radians of the fastest vibration in one step; Verlet is unstable from 2
_STRIDE = 0.025  # Å that the lightest atom typically moves along an axis in one step
_LONGEST_STEP = 5.0  # fs, in case a start is so soft that neither limits it


@dataclass(frozen=True, eq=False)
class Job:
    """One run.

    Attributes:
        temperature: In K.
        pressure: In GPa, or None for a fixed volume. The periodic axes all stretch alike, so a
            slab relaxes in its plane, at 0 only. A molecule ignores it.
        time_step: In fs. By default it follows the fastest vibration and the temperature.
    """

    atoms: Atoms
    temperature: float
    steps: int
    pressure: float | None = None
    seed: int = 0
    time_step: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.temperature < math.inf:
            raise EtnError(f"the temperature must be above 0 K, not {self.temperature}")
        if self.steps < 0 or not len(self.atoms):
            raise EtnError("a run needs atoms, and a number of steps from 0 up")
        if self.pressure and self.atoms.pbc.any() and not self.atoms.pbc.all():
            raise EtnError("a slab or a wire has no volume, so its pressure can only be 0")


def time_step(model: Model, atoms: Atoms, temperature: float) -> float:
    """A step in fs that resolves the fastest vibration, and collisions at this temperature."""
    moving, rest = MovingStructure(), (model.species(atoms), atoms.cell.array, atoms.pbc)
    forces = moving.evaluate(model.potential, atoms.positions, *rest)[1]
    roots = np.sqrt(atoms.get_masses())[:, None]
    mode = np.random.default_rng(0).normal(size=forces.shape)
    for _ in range(8):  # power iteration: the length of `mode` tends to the largest ω²
        moved = atoms.positions + SHAKE * mode / (np.linalg.norm(mode) or 1) / roots
        mode = (forces - moving.evaluate(model.potential, moved, *rest)[1]) / (SHAKE * roots)
    frequency = math.sqrt(np.linalg.norm(mode))
    speed = math.sqrt(units.kB * temperature) / roots.min()
    return float(min(1 / (max(speed / _STRIDE, frequency / _PHASE) * units.fs), _LONGEST_STEP))


class Replicas:
    """Runs that advance together: one periodic cell, or any number of molecules.

    The molecules lie far apart in one structure, so that they share Python's cost of a step. Each
    has its own temperature, time step and random numbers. The model must read no inputs.

    Attributes:
        time_steps: Of each job, in fs.
        cell: With zeros in the rows that are not periodic.
        x, owners: The positions of all atoms, with the molecules far apart; and the job of each.
        heat: The share of the jobs' temperatures that the thermostat holds.
        damping: Its time, in steps. It is long, so that the dynamics stay nearly true.
    """

    heat, damping = 1.0, 200.0

    def __init__(self, model: Model, jobs: Sequence[Job]) -> None:
        self._pbc = jobs[0].atoms.pbc.astype(np.intc)
        if len(jobs) > 1 and any(job.atoms.pbc.any() for job in jobs):
            raise EtnError("only molecules can share a structure")
        self._potential, self._moving = model.potential, MovingStructure(mixed=True)
        self._sizes = sizes = [len(job.atoms) for job in jobs]
        self.owners = np.repeat(np.arange(len(jobs)), sizes)
        self._rngs = [np.random.default_rng(job.seed) for job in jobs]
        self.time_steps = [j.time_step or time_step(model, j.atoms, j.temperature) for j in jobs]
        self.cell = jobs[0].atoms.cell.array * self._pbc[:, None]
        self._species = np.concatenate([model.species(job.atoms) for job in jobs])
        self.x = np.concatenate([j.atoms.positions + _place(k) for k, j in enumerate(jobs)])

        # Each has a column for each axis, since NumPy is slow to broadcast along short rows.
        def columns(values: Array) -> Array:
            return np.repeat(values[:, None], 3, axis=1)

        self._masses = columns(np.concatenate([job.atoms.get_masses() for job in jobs]))
        self._dt = columns(np.repeat(self.time_steps, sizes) * units.fs)
        self._half_kick = self._dt / (2 * self._masses)
        thermal = np.repeat([units.kB * job.temperature for job in jobs], sizes)
        self._spread = np.sqrt(columns(thermal) / self._masses)
        self._v = self._spread * self._noise()
        self._absorbed = np.zeros(len(jobs))
        self._piston = None
        if self._pbc.any() and jobs[0].pressure is not None:
            self._piston = _Piston(model, jobs[0], self.time_steps[0] * units.fs)
        self._forces, self._site_energies = np.zeros_like(self.x), np.zeros(len(self.x))
        self._evaluate()

    def advance(self, steps: int, after_step: Callable[[], object] | None = None) -> None:
        """Move on. A run that has blown up so far that the kernel refuses it is stopped."""
        with np.errstate(all="ignore"):
            for done in range(0, steps, _BLOCK):
                block = min(_BLOCK, steps - done)
                self._thermostat(math.exp(-block / self.damping))
                for _ in range(block):
                    self._v += self._half_kick * self._forces
                    if self._piston:
                        self._piston.push(self._virial)
                        self._move_with_cell(self._piston)
                    else:
                        self._drift()
                    self._evaluate()
                    self._v += self._half_kick * self._forces
                    if self._piston:
                        self._piston.push(self._virial)
                    if after_step:
                        after_step()

    def stop(self, index: int) -> None:
        """Take one run out. It then has no atoms, and its energies are NaN."""
        kept = self.owners != index
        self.owners, self._species = self.owners[kept], self._species[kept]
        self.x, self._v, self._forces = self.x[kept], self._v[kept], self._forces[kept]
        self._masses, self._spread = self._masses[kept], self._spread[kept]
        self._dt, self._half_kick = self._dt[kept], self._half_kick[kept]
        self._site_energies = self._site_energies[kept]
        self._sizes[index], self._piston = 0, None

    def fix_volume(self) -> None:
        """Go on without the barostat."""
        if self._piston:
            self._absorbed -= self._piston.energy()
            self._piston = None

    def positions(self, index: int) -> Array:
        """Of one run, never wrapped."""
        return self.x[self.owners == index] - _place(index)

    def potential_energies(self) -> Array:
        """Of each run, in eV."""
        return self._totals(self._site_energies)

    def kinetic_energies(self) -> Array:
        """Of each run, in eV."""
        return self._totals(np.einsum("ij,ij,ij->i", self._masses, self._v, self._v)) / 2

    def conserved_energies(self) -> Array:
        """Of each run with its thermostat and barostat. Exact dynamics would keep them constant."""
        piston = self._piston.energy() if self._piston else 0.0
        return self.potential_energies() + self.kinetic_energies() - self._absorbed + piston

    def _totals(self, values: Array) -> Array:
        return np.where(self._sizes, np.bincount(self.owners, values, len(self._sizes)), np.nan)

    def _noise(self) -> Array:
        pairs = zip(self._rngs, self._sizes, strict=True)
        return np.concatenate([rng.standard_normal((n, 3)) for rng, n in pairs])

    def _thermostat(self, kept: float) -> None:
        before = self.kinetic_energies()
        self._v *= kept
        self._v += math.sqrt((1 - kept**2) * self.heat) * self._spread * self._noise()
        self._absorbed += self.kinetic_energies() - before
        if self._piston:
            self._absorbed += self._piston.thermostat(kept, self._rngs[0].standard_normal())

    def _drift(self) -> None:
        self.x += self._dt * self._v

    def _move_with_cell(self, piston: _Piston) -> None:
        first, first_inverse = piston.stretch()
        v = self._v @ first_inverse
        piston.bombard((self._masses * v).T @ v)
        second, second_inverse = piston.stretch()
        self.x = (self.x @ first + self._dt * v) @ second
        self._v, self.cell = v @ second_inverse, self.cell @ first @ second

    def _evaluate(self) -> None:
        while len(self.x):
            try:
                _, self._forces, self._virial, self._site_energies = self._moving.evaluate(
                    self._potential, self.x, self._species, self.cell, self._pbc
                )
                return
            except EtnError:  # the fastest atom is to blame; argmax takes NaN for the largest
                self.stop(self.owners[np.abs(self._v).max(axis=1).argmax()])


def _place(index: int) -> Array:
    return np.array([index * _SPACING, 0.0, 0.0])


class _Piston:
    """The logarithm of the length of the periodic axes, as a particle at the job's temperature."""

    def __init__(self, model: Model, job: Job, dt: float) -> None:
        atoms, axes = job.atoms, job.atoms.cell.array[job.atoms.pbc]
        self._plane = np.linalg.pinv(axes) @ axes  # projects on the periodic axes
        self._unit, self._axes, self._dt = np.eye(3), len(axes), dt
        self._thermal = units.kB * job.temperature
        self._work = (job.pressure or 0.0) * units.GPa * atoms.cell.volume
        moving, virials = MovingStructure(), []
        for change in self._unit - SHAKE * self._plane, self._unit + SHAKE * self._plane:
            frame = atoms.positions @ change, model.species(atoms), atoms.cell.array @ change
            virials.append(moving.evaluate(model.potential, *frame, atoms.pbc)[2])
        stiffness = abs(np.vdot(self._plane, virials[0] - virials[1])) / (2 * SHAKE)
        # Heat stiffens a soft or stretched start, and so does pressure.
        stiffness += 9 * (10 * len(atoms) * self._thermal + 4 * abs(self._work))
        self._mass = stiffness * (_PISTON_PERIOD * dt / (2 * math.pi)) ** 2
        self._strain = self._rate = 0.0

    def push(self, virial: Array) -> None:
        """Half a step under the virial of the forces, and under the outer pressure."""
        outer = self._axes * (self._thermal - self._work * np.exp(3 * self._strain))
        self._rate += (np.vdot(self._plane, virial) + outer) * self._dt / (2 * self._mass)

    def bombard(self, virial: Array) -> None:
        """A whole step under the virial of the atoms' motion."""
        self._rate += np.vdot(self._plane, virial) * self._dt / self._mass

    def stretch(self) -> tuple[Array, Array]:
        """Half a step of free flight. Gives the deformation and its inverse."""
        change, unit, plane = self._rate * self._dt / 2, self._unit, self._plane
        self._strain += change
        return unit + np.expm1(change) * plane, unit + np.expm1(-change) * plane

    def thermostat(self, kept: float, noise: float) -> float:
        """Gives the heat that it adds."""
        before = self._rate
        self._rate = kept * before + noise * math.sqrt((1 - kept**2) * self._thermal / self._mass)
        return self._mass * (self._rate**2 - before**2) / 2

    def energy(self) -> float:
        """Its own, and that of the outer pressure."""
        outer = self._work * np.exp(3 * self._strain) - self._axes * self._thermal * self._strain
        return self._mass * self._rate**2 / 2 + outer
