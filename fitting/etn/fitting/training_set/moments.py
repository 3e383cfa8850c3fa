"""The means and covariances of the basis functions' sums over neighbours."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from etn.algebra.irreps import SCALAR
from etn.fitting.training_set.dataset import Chunk, Dataset
from etn.fitting.training_set.geometry import envelope
from etn.model.arrays import Array, Axis, Role
from etn.model.model import Model
from etn.model.nodes import Basis, Features, Tensor, array_specs


def radial_basis(r: Array, basis: Basis, cutoff: float, n: int) -> Array:
    """Q[bond, a]."""
    low, u, high = (x / (1 + basis.warp * x) for x in (basis.inner, r, cutoff))
    return (
        chebvander(2 * (u - low) / (high - low) - 1, n - 1)
        * envelope(r, basis.power, cutoff)[:, None]
    )


@dataclass(frozen=True)
class Moments:
    """Averages over atoms of F[l, m, a], the sum of Y[l, m] Q_a over an atom's neighbours."""

    shares: Array  # [s]: of the atoms
    means: Array  # [s, t, a]: of F[0, 0, a] over the neighbours of species t, for centres s
    covariances: list[Array]  # [l][a, b]: averaged over m, and about `means` for l = 0
    bonds: Array  # [a, b]: the covariance that bonds in random directions would give


def measure_moments(
    data: Dataset, basis: Basis, radial: tuple[int, ...], within: float | None = None
) -> Moments:
    """`radial` is the number of radial functions for each l, and `within` their own cutoff."""
    n, most = len(data.elements), max(radial)
    probe = _identity_model(data, basis, radial, within).potential

    def measure(chunk: Chunk) -> Array:
        centres, neighbours, lengths = chunk.structures.bonds()
        reach = within or data.cutoff
        q = radial_basis(np.minimum(lengths, reach), basis, reach, most) / np.sqrt(4 * np.pi)
        pairs = chunk.species[centres] * n + chunk.species[neighbours]
        sums = np.stack([np.bincount(pairs, column, n * n) for column in q.T], axis=1)
        descriptors = chunk.structures.descriptors(probe).sum(axis=0)
        return np.concatenate(
            [chunk.counts.sum(axis=0), sums.ravel(), (q.T @ q).ravel(), descriptors]
        )

    ends = np.cumsum([n, n * n * most, most * most, probe.descriptor_size])
    totals = data.team.sum(sum(data.team.map(measure, data.chunks), np.zeros(ends[-1])))
    counts, sums, bonds, descriptor = np.split(totals / data.n_atoms, ends[:-1])
    means = sums.reshape(n, n, most) / np.maximum(counts, 1e-300)[:, None, None]
    covariances, start = [], 1 + radial[0]
    for l, size in enumerate(radial):
        matrix = np.zeros((size, size))
        upper = np.triu_indices(size)
        matrix[upper] = matrix.T[upper] = descriptor[start : start + len(upper[0])] / (2 * l + 1)
        covariances.append(matrix)
        start += len(upper[0]) + size * size
    mean = np.einsum("s,sta->a", counts, means)[: radial[0]]
    covariances[0] -= np.outer(mean, mean)
    return Moments(counts, means, covariances, bonds.reshape(most, most))


def _identity_model(
    data: Dataset, basis: Basis, radial: tuple[int, ...], within: float | None
) -> Model:
    """A model whose features are F itself."""
    nodes = Features(radial, (1,) * len(radial), radial, within=within), Tensor((0,), {SCALAR: 1})
    arrays = {
        name: np.eye(spec.extents[spec.axis(Axis.BASIS)])[:, :, None]
        if spec.role is Role.RADIAL
        else np.ones(spec.extents)
        for name, spec in array_specs(nodes, len(data.elements)).items()
    }
    return Model(data.elements, data.cutoff, basis, nodes, arrays)
