"""The loss of training in batches, and the errors that are shown.

Each term grows like the length of its error, and not like its square. So neither the few violent
frames of a large set nor a few bad labels can steer the fit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from etn.data._packed import Packed
from etn.model.arrays import Array

# The weights of an atom's energy, force and virial, and the errors below which each term is
# quadratic. They are in eV and Å.
_WEIGHTS = 2.0, 1.0, 0.25
_SOFT = 0.005, 0.07, 0.03
_MATRIX = [[0, 5, 4], [5, 1, 3], [4, 3, 2]]  # from Voigt's order


class Predictions(NamedTuple):
    """Of some structures. `strains` are the derivatives of their energies by the strain."""

    energies: Array
    forces: Array
    strains: Array


class Residuals:
    """Predictions less labels, for each atom, and zero where there is no label."""

    def __init__(self, frames: Packed, found: Predictions) -> None:
        self._counts = counts = frames.counts.astype(float)
        self._volumes = abs(np.linalg.det(frames.cells))
        virials = frames.stresses[:, _MATRIX] * self._volumes[:, None, None]
        differences = (
            ((found.energies - frames.energies) / counts)[:, None],
            found.forces - frames.forces,
            (found.strains - virials).reshape(-1, 9) / counts[:, None],
        )
        labels = frames.energies[:, None], frames.forces, frames.stresses
        energy, force, stress = frames.weights.T
        weights = energy * counts, np.repeat(force, frames.counts), stress * counts
        self._weights = [w * ~np.isnan(x).any(axis=1) for w, x in zip(weights, labels, strict=True)]
        pairs = zip(self._weights, differences, strict=True)
        self.errors = [np.where(weight[:, None] > 0, x, 0.0) for weight, x in pairs]
        self._squares = [np.einsum("ij,ij->i", x, x) for x in self.errors]
        self._lengths = [np.sqrt(x + soft**2) for x, soft in zip(self._squares, _SOFT, strict=True)]

    def gradient(self) -> Predictions:
        """Of the loss, summed over the atoms."""
        energy, force, strain = (
            (base * weight / length)[:, None] * error
            for base, weight, length, error in zip(
                _WEIGHTS, self._weights, self._lengths, self.errors, strict=True
            )
        )
        return Predictions(energy[:, 0] / self._counts, force, strain / self._counts[:, None])

    def sums(self) -> Array:
        """Four rows to add up: of the loss and the three squared errors, each with its count."""
        terms = zip(_WEIGHTS, self._weights, self._lengths, _SOFT, strict=True)
        loss = sum(base * weight @ (length - soft) for base, weight, length, soft in terms)
        counted = [np.count_nonzero(weight) for weight in self._weights]
        to_stress = self._counts / np.where(self._volumes > 0, self._volumes, 1.0)
        voigt = self.errors[2][:, [0, 4, 8, 5, 2, 1]] * to_stress[:, None]
        squares = self._squares[0].sum(), self._squares[1].sum() / 3, (voigt**2).sum() / 6
        return np.array([(loss, self._counts.sum()), *zip(squares, counted, strict=True)])
