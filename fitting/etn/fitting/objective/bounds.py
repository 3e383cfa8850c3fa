"""Soft bounds on the energies of made-up structures, and on differences between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from etn.fitting.team import Team
from etn.fitting.training_set.dataset import CHUNK_ATOMS, Chunk, Sample, species_table
from etn.model.arrays import Array
from etn.model.evaluator import Potential
from etn.model.inputs import Input

# A row with less room than this many units counts in a cautious curvature as if it missed.
NEAR = 0.15


@dataclass(frozen=True)
class Bound:
    """Asks that low ≤ matrix @ (the energies of the samples) ≤ high.

    A row that misses by `unit` adds 1 to the objective, and twice the miss adds 4.
    """

    samples: Sequence[Sample]
    matrix: Array
    low: Array | float
    high: Array | float
    unit: float


class BoundGroup:
    """Some bounds that one thread evaluates together. Their rows are divided by their units."""

    def __init__(
        self,
        bounds: Sequence[Bound],
        table: NDArray[np.intc],
        cutoff: float,
        inputs: Sequence[Input],
    ) -> None:
        self._chunk = Chunk([s for bound in bounds for s in bound.samples], table, cutoff, inputs)
        self._matrix = sparse.csr_array(sparse.block_diag([b.matrix / b.unit for b in bounds]))
        self._low, self._high = (
            np.concatenate(
                [np.broadcast_to(getattr(b, end), len(b.matrix)) / b.unit for b in bounds]
            )
            for end in ("low", "high")
        )

    def misses(self, potential: Potential, offsets: Array) -> Array:
        """By how much each row lies outside its bounds."""
        values = self._values(potential, offsets)
        return values - np.clip(values, self._low, self._high)

    def nearness(self, potential: Potential, offsets: Array) -> Array:
        """1 for each row that misses or nearly does, and less as it has more room."""
        values = self._values(potential, offsets)
        return NEAR / np.maximum(np.minimum(values - self._low, self._high - values), NEAR)

    def _values(self, potential: Potential, offsets: Array) -> Array:
        energies = self._chunk.structures.evaluate(potential, derivatives=False)[0]
        return self._matrix @ (energies + self._chunk.counts @ offsets[:-1])

    def gradient(self, potential: Potential, misses: Array) -> Array:
        """Of half the sum of the squared misses, by the parameters and the pressure offset."""
        if not misses.any():
            return np.zeros(potential.n_parameters + 1)
        seeds, counts = misses @ self._matrix, self._chunk.counts
        result = self._chunk.structures.loss_gradient(potential, seeds)
        result[-counts.shape[1] :] = seeds @ counts
        return np.append(result, 0.0)

    def jacobian(self, potential: Potential, weights: Array) -> NDArray[np.float32]:
        """[parameter, row] times the weights that are not 0, and a line for the pressure offset."""
        chunk, kept = self._chunk, np.flatnonzero(weights)
        matrix = sparse.csr_array(self._matrix[kept] * weights[kept, None])
        used = np.unique(matrix.indices)
        rows = np.full(len(chunk.sizes), -1)
        rows[used] = range(len(used))
        result = np.zeros((potential.n_parameters + 1, len(used)), np.float32)
        no_forces, no_virials = np.full(len(chunk.species), -1), np.full(len(rows), -1)
        chunk.structures.jacobian(potential, rows, no_forces, no_virials, result[:-1])
        result[-1 - chunk.counts.shape[1] : -1] = chunk.counts[used].T
        return result @ matrix[:, used].toarray().astype(np.float32).T


def bound_groups(
    bounds: Sequence[Bound],
    elements: Sequence[str],
    cutoff: float,
    team: Team,
    inputs: Sequence[Input] = (),
) -> list[BoundGroup]:
    """This rank's share of bounds that every rank knows."""
    table, parts = species_table(elements), list(_parts(bounds))[team.rank :: team.size]
    return list(team.map(lambda part: BoundGroup(part, table, cutoff, inputs), parts))


def _parts(bounds: Sequence[Bound]) -> Iterator[Sequence[Bound]]:
    start = size = 0
    for index, bound in enumerate(bounds, 1):
        size += sum(map(len, bound.samples))
        if size >= CHUNK_ATOMS or index == len(bounds):
            yield bounds[start:index]
            start, size = index, 0
