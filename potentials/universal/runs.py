"""Short runs and relaxations with the student, which stop where it fails."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms, units
from scipy.optimize import minimize

from etn import EtnError, Model
from etn.md.engine import Job, Replicas, time_step
from etn.model.arrays import Array
from etn.model.evaluator import MovingStructure

from . import cells
from .labelling import CLOSEST, EXCESS
from .matter import Matter

# Steps of MD between two snapshots, and iterations of a relaxation.
STRIDE, _ITERATIONS = 10, 3
# Masses do not change which structures a run visits, and equal ones let it take the longest steps.
_MASS = 10.0
# Sampling needs less care than the engine's own time step takes.
_HASTE = 1.5
# Å that all atoms together move in the first step of a relaxation.
_FIRST_STEP = 0.25


@dataclass(frozen=True)
class Path:
    """The snapshots of a run, and whether it ended in a hole or a blow-up."""

    snapshots: list[Atoms]
    failed: bool


class Student:
    """The student on the elements of one structure."""

    def __init__(self, model: Model, matter: Matter, atoms: Atoms) -> None:
        present = set(atoms.symbols)
        self.model = model.restricted([symbol for symbol in model.elements if symbol in present])
        self._matter, self._moving = matter, MovingStructure()

    def evaluate(self, atoms: Atoms) -> tuple[float, Array, Array]:
        """The energy, forces and virial."""
        frame = atoms.positions, self.model.species(atoms), atoms.cell.array, atoms.pbc
        return self._moving.evaluate(self.model.potential, *frame)[:3]

    def _is_sound(self, atoms: Atoms, energy: float) -> bool:
        sound = EXCESS[0] < self._matter.excess(atoms, energy) < EXCESS[1]
        return sound and cells.closest(atoms) > CLOSEST + 0.05

    def set_pressure(self, atoms: Atoms, pressure: float) -> None:
        """Scale a cell towards a pressure in GPa, with a few steps of Newton's method."""
        for _ in range(3):
            work = pressure * units.GPa * atoms.cell.volume
            own = np.trace(self.evaluate(atoms)[2]) / 3
            stiffness = len(atoms) * self._matter.stiffness(atoms.numbers) + 4 * max(own, work)
            change = np.clip((own - work) / stiffness, -0.15, 0.15)
            cells.deform(atoms, np.exp(change / 3) * np.eye(3))

    def run(self, atoms: Atoms, temperatures: Array, seed: int) -> Path:
        """MD at a fixed volume, with a snapshot after `STRIDE` steps at each temperature."""
        start, hottest = atoms.copy(), float(temperatures.max())
        start.set_masses(np.full(len(start), _MASS))
        step = _HASTE * time_step(self.model, start, hottest)
        replicas = Replicas(self.model, [Job(start, hottest, 0, seed=seed, time_step=step)])
        # Strong friction soon takes away what the start had too much or too little.
        replicas.damping = 40.0
        snapshots = [atoms]
        for temperature in temperatures:
            replicas.heat = temperature / hottest
            replicas.advance(STRIDE)
            # A start with close pairs may be several eV/atom too high, and that is no failure.
            if not replicas.kinetic_energies()[0] / len(atoms) < 5 + 6 * units.kB * hottest:
                return Path(snapshots, True)
            snapshots.append(atoms.copy())
            snapshots[-1].positions = replicas.positions(0)
            if not self._is_sound(snapshots[-1], replicas.potential_energies()[0]):
                return Path(snapshots, True)
        return Path(snapshots, False)

    def relax(self, atoms: Atoms, steps: int, free_cell: bool = False) -> Path:
        """Up to `steps` evaluations of L-BFGS. The last snapshot is the lowest."""
        moved, snapshots, lowest = atoms.copy(), [atoms], [np.inf, atoms]
        # Strains, in a unit that makes them about as stiff as displacements.
        unit = 1 / (len(atoms) ** 0.5 * cells.spacing(atoms)) if free_cell else 0.0

        def energy(variables: Array) -> tuple[float, Array]:
            rows = _FIRST_STEP * variables.reshape(-1, 3)
            gradient = np.eye(3) + unit * (rows[:3] + rows[:3].T) / 2
            moved.positions = (atoms.positions + rows[3:]) @ gradient
            moved.cell.array[:] = atoms.cell.array @ gradient
            value, forces, virial = self.evaluate(moved)
            if value < lowest[0]:
                lowest[:] = value, moved.copy()
            by_strain = unit * np.linalg.solve(gradient, virial)
            slopes = np.concatenate([(by_strain + by_strain.T) / 2, forces @ gradient])
            return value, -_FIRST_STEP * slopes.ravel()

        iterations = 0

        def watch(_: Array) -> None:
            nonlocal iterations
            iterations += 1
            if iterations % _ITERATIONS == 0:
                snapshots.append(lowest[1])
                if not self._is_sound(lowest[1], lowest[0]):
                    raise StopIteration

        start = np.zeros(3 * len(atoms) + 9)
        # The bounds keep the line search from crushing the cell, which would take very long.
        reach = np.full(len(start), 3.0 / _FIRST_STEP)
        reach[:9] = 0.25 / (_FIRST_STEP * (unit or 1))
        options = {"maxfun": steps, "gtol": 0.005 * _FIRST_STEP}
        bounds = np.column_stack([-reach, reach])
        try:
            minimize(
                energy, start, (), "L-BFGS-B", True, bounds=bounds, callback=watch, options=options
            )
        except EtnError:
            return Path(snapshots, True)
        if snapshots[-1] is not lowest[1]:
            snapshots.append(lowest[1])
        return Path(snapshots, not self._is_sound(lowest[1], lowest[0]))
