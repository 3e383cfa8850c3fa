"""A rough pair potential fitted to forces alone: a yardstick for the other labels.

It is good to a factor of a few, which tells a sign or a factor of 160 from no fault.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from ase import Atoms
from scipy.sparse import coo_matrix

from etn.data._labels import Labels
from etn.data.inspection._bonds import Bonds

CUTOFF = 4.5  # Å
_N_FUNCTIONS = 10
_MAX_ELEMENTS = 3  # with more, all pairs share one curve


class Sample(NamedTuple):
    """A structure with its labels and its near neighbours."""

    atoms: Atoms
    labels: Labels
    bonds: Bonds

    @property
    def is_warm(self) -> bool:
        """Whether the forces say something: they do not in relaxed or symmetric structures."""
        return self.labels.forces is not None and bool(np.mean(self.labels.forces**2) > 0.03**2)


class Prediction(NamedTuple):
    """What the pair potential gives for one sample."""

    energy: float
    virial: np.ndarray  # (3, 3) dE/dε in eV, positive in tension


def predict(samples: Sequence[Sample]) -> list[Prediction] | None:
    """None if the forces are too few, or unlike those of any pair potential."""
    elements = np.unique(np.concatenate([sample.atoms.numbers for sample in samples]))
    lengths = np.concatenate([sample.bonds.lengths for sample in samples])
    if len(lengths) < 50 or not 0.1 < lengths.min() < 0.9 * CUTOFF:
        return None
    centres = np.linspace(np.quantile(lengths, 0.001), CUTOFF, _N_FUNCTIONS)
    terms = [_terms(sample, elements, centres) for sample in samples]
    rows, targets = [], []
    for (gradient, _, _), sample in zip(terms, samples, strict=True):
        forces = sample.labels.forces
        if forces is not None and sample.is_warm:
            # A few very hot structures must not decide.
            weight = 1 / np.sqrt(np.mean(forces**2) + 0.3**2)
            rows.append(weight * gradient)
            targets.append(-weight * forces.ravel())
    if sum(map(len, targets)) < 150:
        return None
    design, target = np.concatenate(rows), np.concatenate(targets)
    normal = design.T @ design
    ridge = 1e-5 * np.trace(normal) / len(normal) + 1e-12
    coefficients = np.linalg.solve(normal + ridge * np.eye(len(normal)), design.T @ target)
    if np.sum((design @ coefficients - target) ** 2) > 0.5 * np.sum(target**2):
        return None
    return [
        Prediction(energy @ coefficients, (virial @ coefficients).reshape(3, 3))
        for _, energy, virial in terms
    ]


def _terms(
    sample: Sample, elements: np.ndarray, centres: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each of m functions: the gradient (3 n, m), the energy (m,) and dE/dε (9, m)."""
    first, second, vectors, lengths, _ = sample.bonds
    n_atoms, n_bonds = len(sample.atoms), len(lengths)
    width = centres[1] - centres[0]
    offsets = (lengths[:, None] - centres) / width
    gaussians, gap = np.exp(-0.5 * offsets**2), (CUTOFF - lengths)[:, None]
    values = gaussians * gap**2
    slopes = -values * offsets / width - 2 * gaussians * gap
    if 1 < len(elements) <= _MAX_ELEMENTS:
        kinds = np.searchsorted(elements, sample.atoms.numbers)
        low, high = np.sort([kinds[first], kinds[second]], axis=0)
        n_pairs = len(elements) * (len(elements) + 1) // 2
        pairs = np.eye(n_pairs)[high * (high + 1) // 2 + low][:, :, None]
        shape = (n_bonds, n_pairs * _N_FUNCTIONS)
        values, slopes = ((pairs * table[:, None]).reshape(shape) for table in (values, slopes))
    directions = vectors / lengths[:, None]
    rows = (3 * np.append(second, first)[:, None] + np.arange(3)).ravel()
    columns = np.repeat(np.tile(np.arange(n_bonds), 2), 3)
    entries = np.append(directions, -directions)
    stretch = coo_matrix((entries, (rows, columns)), shape=(3 * n_atoms, n_bonds))
    strain = (vectors[:, :, None] * directions[:, None, :]).reshape(n_bonds, 9)
    return stretch @ slopes, values.sum(axis=0), strain.T @ slopes
