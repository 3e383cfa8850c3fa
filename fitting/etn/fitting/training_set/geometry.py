"""What a set's geometry looks like: its shortest bonds and its highest density."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from etn.fitting.training_set.dataset import Chunk, Dataset, Sample
from etn.model.arrays import Array
from etn.model.evaluator import bonds_within

# Bonds up to this multiple of a pair's shortest one lie on its repulsive wall.
WALL_WIDTH = 1.2


class Contacts(NamedTuple):
    """The bonds [s, t] on each pair's wall, and each species' mean distance to its nearest atom."""

    on_wall: Array
    nearest: Array


def envelope(r: Array, power: int, cutoff: float) -> Array:
    """The factor that takes every radial function to zero at the cutoff."""
    return (1 - (r / cutoff) ** 2) ** power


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


def densities(sample: Sample, power: int, cutoff: float) -> Array:
    """The sum of the envelope over each atom's neighbours."""
    centres, _, lengths = bonds_within(sample, cutoff)
    return np.bincount(centres, envelope(lengths, power, cutoff), len(sample)).astype(float)


def lowest_density(sample: Sample, power: int, cutoff: float) -> float:
    """The least of the `densities`."""
    return float(densities(sample, power, cutoff).min())


def contacts(data: Dataset, shortest: Array) -> Contacts:
    """How closely the atoms of a set touch. `shortest` is from `extremes`."""
    n = len(data.elements)

    def measure(chunk: Chunk) -> Array:
        centres, neighbours, lengths = chunk.structures.bonds()
        pairs = chunk.species[centres] * n + chunk.species[neighbours]
        close = np.bincount(pairs[lengths < WALL_WIDTH * shortest.ravel()[pairs]], minlength=n * n)
        nearest = np.full(len(chunk.species), np.inf)
        np.minimum.at(nearest, centres, lengths)
        bonded = np.isfinite(nearest)
        sums = np.bincount(chunk.species[bonded], nearest[bonded], n)
        return np.concatenate([close, sums, np.bincount(chunk.species[bonded], minlength=n)])

    totals = data.team.sum(sum(data.team.map(measure, data.chunks), np.zeros(n * n + 2 * n)))
    close, sums, counts = np.split(totals, [n * n, n * n + n])
    return Contacts(close.reshape(n, n), sums / np.maximum(counts, 1))
