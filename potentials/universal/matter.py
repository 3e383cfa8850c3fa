"""Estimates of the volume, stiffness and energy of any composition."""

import numpy as np
from ase import Atoms
from scipy.optimize import nnls

from etn.model.arrays import Array

from .chemistry import ANIONS, ELEMENTS, LIGHT_GASES, NOBLE
from .crystals import seeds
from .lattices import Table

_SIZE = ELEMENTS.max() + 1
_IS_ANION = np.isin(np.arange(_SIZE), ANIONS)


def _shares(numbers: Array) -> Array:
    """The fraction of each element, split into a metallic part and an ionic one."""
    fractions = np.bincount(numbers, minlength=_SIZE) / len(numbers)
    ionic = min(1.0, 2 * fractions[_IS_ANION].sum())
    return np.concatenate([(1 - ionic) * fractions, ionic * fractions])


class Matter:
    """Sums over the atoms, of the elements' values by the teacher and of volumes in the seeds."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._energies = table.at_lowest(table.energies)
        self.cohesion = table.lone - self._energies
        elemental = table.at_lowest(table.volumes)
        self._least = np.minimum(0.3 * elemental, 9)
        self._least[LIGHT_GASES] = 0.55 * table.volumes[LIGHT_GASES].min(1)
        self.stiffnesses = np.clip(table.at_lowest(table.stiffnesses), 1.5, 40)
        self.stiffnesses[ANIONS] = np.clip(self.stiffnesses[ANIONS], 8, 15)
        self.stiffnesses[NOBLE] = 1.5
        self.elemental_volumes = elemental

        # Relative errors, with a weak pull towards the elements' own volumes.
        rows = np.array([_shares(a.numbers) * len(a) / a.cell.volume for a in seeds()])
        pull = np.diag(0.2 / np.tile(elemental, 2))
        targets = np.concatenate([np.ones(len(rows)), np.full(len(pull), 0.2)])
        rows = np.concatenate([rows, pull])
        factor = np.linalg.cholesky(rows.T @ rows)
        fitted = nnls(factor.T, np.linalg.solve(factor, rows.T @ targets))[0]
        # Rounding keeps the last bits of the linear algebra out of the frames.
        self._volumes = np.maximum(fitted, 2).round(3)

    def volume(self, numbers: Array) -> float:
        """The likely volume of a solid of these atoms."""
        return float(_shares(numbers) @ self._volumes) * len(numbers)

    def least_volume(self, numbers: Array) -> float:
        """The volume below which the teacher is not to be trusted."""
        return max(float(self._least[numbers].sum()), 3.5 * len(numbers))

    def stiffness(self, numbers: Array) -> float:
        """The likely bulk modulus times the volume of an atom, in eV."""
        return float(self.stiffnesses[numbers].mean())

    def excess(self, atoms: Atoms, energy: float) -> float:
        """The energy of an atom above that in the elements' lowest lattices."""
        return float(energy - self._energies[atoms.numbers].sum()) / len(atoms)
