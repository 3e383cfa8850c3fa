"""Heating and cooling many molecules at once, or a cell, to find the low places of their energy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from ase import Atoms

from etn.md.engine import Job, Replicas, time_step
from etn.model import Model
from etn.model.arrays import Array

# One cycle. Each phase has its steps and its share of the temperature, and is damped within half
# of its steps if it is hot, and five times as fast if it cools.
CYCLE = (120, 1.0), (60, 0.0)
_LONGER_STEP = 1.6  # than in dynamics, whose energy must be conserved
_MOST_MOVE = 0.08  # Å along an axis in one step, so that no hole can make a run blow up


def hastened(model: Model, job: Job) -> Job:
    """With one mass for all atoms and longer steps, a run visits the same places sooner."""
    light = _with_one_mass(job.atoms)
    step = _LONGER_STEP * time_step(model, light, job.temperature)
    return replace(job, atoms=light, time_step=step)


def _with_one_mass(a: Atoms) -> Atoms:
    return Atoms(a.numbers, a.positions, cell=a.cell, pbc=a.pbc, masses=np.ones(len(a)))


class Annealer(Replicas):
    """Dynamics in which all atoms have one mass, since only the places that it visits matter.

    Attributes:
        bias: Gives further forces at some positions.
    """

    bias: Callable[[Array], Array] | None = None

    def __init__(
        self, model: Model, structures: Sequence[Atoms], kelvin: float, rng: np.random.Generator
    ) -> None:
        self._light = [*map(_with_one_mass, structures)]
        step = _LONGER_STEP * min(time_step(model, atoms, kelvin) for atoms in self._light)
        seeds = rng.integers(2**31, size=len(structures)).tolist()
        pairs = zip(self._light, seeds, strict=True)
        super().__init__(model, [Job(atoms, kelvin, 0, None, seed, step) for atoms, seed in pairs])
        self._v[:] = 0.0

    def anneal(self, steps: int, heat: float) -> None:
        """Move on at this share of the temperature."""
        self.heat, self.damping = heat, CYCLE[0][0] / 2 if heat else CYCLE[1][0] / 5
        self.advance(steps)

    def put_back(self, indices: Sequence[int], positions: Array) -> None:
        """Let these molecules start again, at rest, from their rows of `positions`."""
        if indices:
            own = np.isin(self.owners, indices)
            self.x[own], self._v[own] = positions[own], 0.0
            self._evaluate()

    def structure(self, index: int) -> Atoms:
        """As it is now."""
        first = self._light[index]
        return Atoms(first.numbers, self.positions(index), cell=self.cell, pbc=first.pbc)

    def _drift(self) -> None:
        fastest = _MOST_MOVE / self._dt[0, 0]
        self.x += self._dt * np.clip(self._v, -fastest, fastest, out=self._v)

    def _evaluate(self) -> None:
        super()._evaluate()
        if self.bias:
            self._forces += self.bias(self.x)
