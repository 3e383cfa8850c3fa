"""Heating and cooling many molecules at once, or a cell, to find the low places of their energy."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from ase import Atoms, units

from etn.md.engine import time_step
from etn.model import Model
from etn.model.arrays import Array
from etn.model.evaluator import MovingStructure

_SPACING = 1e4  # Å between the molecules
_LONGER_STEP = 1.6  # than in dynamics, whose energy must be conserved
_MOST_MOVE = 0.08  # Å along an axis in one step, so that no hole can make a run blow up
_KICK_EVERY = 5  # steps


class Annealer:
    """Dynamics in which all atoms have one mass, since only the places that it visits matter.

    It takes any number of molecules, or one periodic cell.

    Attributes:
        positions: Of all atoms, with the molecules far apart.
        owners: The molecule of each atom.
        energies: Of each molecule, in eV.
    """

    def __init__(
        self, model: Model, molecules: Sequence[Atoms], kelvin: float, rng: np.random.Generator
    ) -> None:
        self._potential, self._moving, self._rng = model.potential, MovingStructure(), rng
        self._numbers = np.concatenate([atoms.numbers for atoms in molecules])
        self._species = np.concatenate([model.species(atoms) for atoms in molecules])
        self.owners = np.repeat(np.arange(len(molecules)), [len(atoms) for atoms in molecules])
        self.positions = np.concatenate([atoms.positions for atoms in molecules])
        self.positions[:, 0] += _SPACING * self.owners
        self._pbc = molecules[0].pbc.astype(np.intc)
        self._cell = molecules[0].cell.array * self._pbc[:, None]
        light = Atoms(self._numbers, self.positions, cell=self._cell, pbc=self._pbc)
        light.set_masses(np.ones(len(light)))
        self._dt = _LONGER_STEP * time_step(model, light, kelvin) * units.fs
        self._moves = np.zeros_like(self.positions)  # in the last step
        self._step = 0
        self._evaluate()

    def advance(
        self,
        steps: int,
        kelvin: float,
        damping: float,
        bias: Callable[[Array], Array] | None = None,
    ) -> None:
        """`damping` is in steps. `bias` gives further forces at some positions."""
        kept = math.exp(-_KICK_EVERY / damping)
        noise = self._dt * math.sqrt((1 - kept**2) * units.kB * kelvin)
        for step in range(self._step, self._step + steps):
            if step % _KICK_EVERY == 0:
                self._moves *= kept
                self._moves += noise * self._rng.standard_normal(self._moves.shape)
            forces = self._forces + bias(self.positions) if bias else self._forces
            self._moves += self._dt**2 * forces
            self.positions += np.clip(self._moves, -_MOST_MOVE, _MOST_MOVE, out=self._moves)
            self._evaluate()
        self._step += steps

    def put_back(self, indices: Sequence[int], positions: Array) -> None:
        """Let these molecules start again, at rest, from their rows of `positions`."""
        if indices:
            own = np.isin(self.owners, indices)
            self.positions[own], self._moves[own] = positions[own], 0.0
            self._evaluate()

    def molecule(self, index: int) -> Atoms:
        """As it is now."""
        own = self.owners == index
        positions = self.positions[own] - [_SPACING * index, 0, 0]
        return Atoms(self._numbers[own], positions, cell=self._cell, pbc=self._pbc)

    def _evaluate(self) -> None:
        _, self._forces, _, sites = self._moving.evaluate(
            self._potential, self.positions, self._species, self._cell, self._pbc
        )
        self.energies = np.bincount(self.owners, sites)
