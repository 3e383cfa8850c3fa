"""What a set's geometry looks like: its shortest bonds and the spread of its densities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from etn import _kernel
from etn.algebra.irreps import SCALAR
from etn.fitting.dataset import Chunk, Dataset, Sample
from etn.model.model import Array, Model
from etn.model.nodes import Basis, Features, Tensor, array_shapes


def envelope(r: Array, power: int, cutoff: float) -> Array:
    return (1 - (r / cutoff) ** 2) ** power


def radial_basis(r: Array, basis: Basis, cutoff: float, n: int) -> Array:
    """Q[bond, a]."""
    low, u, high = (x / (1 + basis.warp * x) for x in (basis.inner, r, cutoff))
    return (
        chebvander(2 * (u - low) / (high - low) - 1, n - 1)
        * envelope(r, basis.power, cutoff)[:, None]
    )


def extremes(data: Dataset, power: int) -> tuple[Array, float]:
    """The shortest distance of each pair of species, infinite if none; and the highest density."""
    n = len(data.elements)

    def lowest(chunk: Chunk) -> Array:
        centres, neighbours, lengths = chunk.structures.bonds()
        result = np.full(n * n + 1, np.inf)
        np.minimum.at(result, chunk.species[centres] * n + chunk.species[neighbours], lengths)
        result[-1] = -np.bincount(centres, envelope(lengths, power, data.cutoff), 1).max()
        return result

    mine = np.min([np.full(n * n + 1, np.inf), *data.team.map(lowest, data.chunks)], axis=0)
    result = np.min(data.team.gather(mine), axis=0)
    shortest = result[:-1].reshape(n, n)
    return np.minimum(shortest, shortest.T), max(-float(result[-1]), 0.0)


def lowest_density(sample: Sample, power: int, cutoff: float) -> float:
    structures = _kernel.Structures(cutoff)
    structures.add(sample.positions, np.zeros(len(sample)), sample.cell, sample.pbc)
    centres, _, lengths = structures.bonds()
    return float(np.bincount(centres, envelope(lengths, power, cutoff), len(sample)).min())


@dataclass(frozen=True)
class Moments:
    """Averages over atoms of F[l, m, a], the sum of Y[l, m] Q_a over an atom's neighbours."""

    shares: Array  # [s]: of the atoms
    means: Array  # [s, t, a]: of F[0, 0, a] over the neighbours of species t, for centres s
    covariances: list[Array]  # [l][a, b]: averaged over m, and about `means` for l = 0
    bonds: Array  # [a, b]: the covariance that bonds in random directions would give


def measure_moments(data: Dataset, basis: Basis, radial: tuple[int, ...]) -> Moments:
    """`radial` is the number of radial functions for each l."""
    n, most = len(data.elements), max(radial)
    probe = _identity_model(data, basis, radial).potential

    def measure(chunk: Chunk) -> Array:
        centres, neighbours, lengths = chunk.structures.bonds()
        q = radial_basis(lengths, basis, data.cutoff, most) / np.sqrt(4 * np.pi)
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


def _identity_model(data: Dataset, basis: Basis, radial: tuple[int, ...]) -> Model:
    """A model whose features are F itself."""
    nodes = Features(radial, (1,) * len(radial), radial), Tensor((0,), {SCALAR: 1})
    arrays = {name: np.ones(size) for name, size in array_shapes(nodes, len(data.elements)).items()}
    arrays |= {f"0.B{l}": np.eye(size)[:, :, None] for l, size in enumerate(radial)}
    return Model(data.elements, data.cutoff, basis, nodes, arrays)
