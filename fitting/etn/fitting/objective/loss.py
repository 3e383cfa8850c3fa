"""What the optimisers minimise, with its gradient and its Gauss-Newton curvature.

The objective is log(loss) + ridge |z|² / (number of labels) + a term for the misses of the bounds.
The first two are a Gaussian prior on z together with a noise level that is estimated from the data,
so one `ridge` suits clean and noisy sets alike. The last is log(1 + u Σ miss²). The share u is
small while the loss is still far above that of a rough fit, so bounds spare the first steps.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from etn.fitting.objective import rows
from etn.fitting.objective.bounds import BoundGroup
from etn.fitting.objective.coordinates import Coordinates
from etn.fitting.objective.prior import prior_weights
from etn.fitting.objective.rows import EVERY_ROW, ByLabel, Sampling
from etn.fitting.training_set.dataset import Chunk, Dataset, Errors, Score
from etn.model.arrays import Array
from etn.model.evaluator import Potential

# The noise counts as at least this, so the prior holds even if the data can be fitted exactly.
LEAST_NOISE = 1e-4
PROBE_STEP = 1e-6
_MIXED_PROBE_STEP = 3e-3
_TILE = 512  # lines of a curvature in one product
# Counting these many labels more keeps the prior from overwhelming a small set.
PRIOR_ROWS = 20_000
# A pressure offset of 1 GPa is taken only if it lowers the loss by more than this share.
PRESSURE_PRIOR = 0.05
NO_PRESSURE_PRIOR = 1e4


@dataclass
class Point:
    """The objective at z."""

    z: Array
    value: float
    score: Score
    total: float  # the argument of the logarithm
    errors: list[Errors]  # of this rank's chunks
    potential: Potential
    misses: list[Array] = field(default_factory=list)  # of this rank's bounds
    by_misses: float = 1.0  # the derivative of the bounds' term by the sum of the squared misses,
    by_total: float = 0.0  # and by `total`

    def rise_to(self, other: Point, noise: float) -> float:
        """The change of the objective, with total / noise in place of its logarithm."""
        rest = other.value - math.log(other.total) - self.value + math.log(self.total)
        return (other.total - self.total) / noise + rest


class Objective:
    """A function of the coordinates z.

    `guards` are further samples, pinned lone atoms or a teacher's, that count towards the loss but
    not towards the reported errors. `rough_loss` is the loss per atom that a rough fit reaches.
    """

    is_mixed = False

    def __init__(
        self,
        coordinates: Coordinates,
        data: Dataset,
        ridge: float,
        guards: Dataset | None = None,
        pressure_offset: bool = True,
        bounds: Sequence[BoundGroup] = (),
        rough_loss: float = math.inf,
    ) -> None:
        self.coordinates = coordinates
        self.data = data
        self.guards = guards
        self.bounds = bounds
        self.ridge = ridge
        self.team = data.team
        self.whole = data.joined(guards) if guards and guards.n_derivative_rows else data
        self.chunks = data.chunks + (guards.chunks if guards else [])
        n_rows = max(data.n_derivative_rows + data.n_energy_rows, 1)
        self._floor = n_rows * LEAST_NOISE**2
        self._rough_total = rough_loss * data.n_atoms + self._floor
        self.prior = prior_weights(coordinates) * ridge / (n_rows + PRIOR_ROWS)
        self.prior[-1] = PRESSURE_PRIOR if pressure_offset else NO_PRESSURE_PRIOR

    def in_precision(self, mixed: bool) -> Objective:
        """The same. With `mixed`, the labels and the curvature are in single precision."""
        result = copy.copy(self)
        result.is_mixed = mixed
        return result

    def potential(self, z: Array) -> Potential:
        """The bare network at z."""
        return self.coordinates.working.potential.bare(
            self.coordinates.parameters(z), self.is_mixed
        )

    def at(self, z: Array) -> Point:
        """Evaluate it. The value is infinite where the network overflows."""
        z = self.team.agree(z)  # different processors may round differently
        potential, offsets = self.potential(z), self.coordinates.offsets(z)

        def work(chunk: Chunk) -> tuple[Errors, Array]:
            with np.errstate(over="ignore", invalid="ignore"):
                errors = chunk.errors(potential, offsets)
                return errors, chunk.sums(errors)

        results = list(self.team.map(work, self.chunks))
        misses = list(self.team.map(lambda group: group.misses(potential, offsets), self.bounds))
        sums, n = [part for _, part in results], len(self.data.chunks)
        score = self.data.score(sum(sums[:n], np.zeros(4)))
        mine = sum(part[0] for part in sums[n:]), sum(miss @ miss for miss in misses)
        guarded, missed = self.team.sum(mine).tolist()
        total = score.loss * self.data.n_structures + guarded + self._floor
        share = 1 / (1 + total / self._rough_total)
        value = math.log(total) + float(self.prior @ z**2) + math.log1p(share * missed)
        value = value if math.isfinite(value) else math.inf
        by_misses = share / (1 + share * missed)
        by_total = -by_misses * missed / (total + self._rough_total)
        errors = [errors for errors, _ in results]
        return Point(z, value, score, total, errors, potential, misses, by_misses, by_total)

    def gradient(self, point: Point, noise: float | None = None) -> Array:
        """By z. With `noise`, that of the function whose change `Point.rise_to` gives."""
        potential = point.potential
        zero = np.zeros(potential.n_parameters + 1)
        labelled = zip(self.chunks, point.errors, strict=True)
        by_data = sum(self.team.map(lambda x: x[0].gradient(potential, x[1]), labelled), zero)
        bounded = zip(self.bounds, point.misses, strict=True)
        by_bounds = sum(self.team.map(lambda x: x[0].gradient(potential, x[1]), bounded), zero)
        by_total = 1 / (noise or point.total) + point.by_total
        by_parameters = self.team.sum(by_total * by_data + point.by_misses * by_bounds)
        return 2 * self.coordinates.pull_back(point.z, by_parameters) + 2 * self.prior * point.z

    def curvature(self, point: Point, sampling: Sampling = EVERY_ROW, free: Any = None) -> Array:
        """The Gauss-Newton matrix, for the coordinates `free` or for all."""
        return self.completed(point, self.bare_curvature(point, sampling, free), free)

    def bare_curvature(self, point: Point, sampling: Sampling, free: Any = None) -> Array:
        """JᵀJ of the weighted labels alone, which changes little from step to step."""
        lower = np.tril(self.bare_curvatures(point, sampling, [free])[0]).astype(float)
        return lower + np.tril(lower, -1).T

    def bare_curvatures(
        self, point: Point, sampling: Sampling, groups: Sequence[Any]
    ) -> list[Array]:
        """The same within each of several groups of coordinates, from one Jacobian.

        Only the lower triangles have a meaning.
        """
        derivatives = self._derivatives(point, groups)
        sizes = [derivative.shape[0] for derivative in derivatives]
        stacked = sparse.vstack(derivatives, format="csr")

        def work(block: Sequence[rows.Rows]) -> list[list[NDArray[np.float32]]]:
            whole = rows.weighted_jacobian(point.potential, block, stacked)
            return [_lower_square(jacobian) for jacobian in np.split(whole, np.cumsum(sizes)[:-1])]

        kind = np.float32 if self.is_mixed else float
        totals = [np.zeros((size, size), kind) for size in sizes]
        blocks = rows.in_blocks(self._rows(point, sampling), sum(sizes))
        for parts in self.team.map(work, blocks):
            for total, tiles in zip(totals, parts, strict=True):
                _add_tiles(total, tiles)
        return [self.team.sum(x).astype(kind) if self.team.comm else x for x in totals]

    def completed(self, point: Point, bare: Array, free: Any = None) -> Array:
        """Make a bare curvature, in place, that of the objective: with noise, prior and bounds."""
        self.complete(point, [bare], [free])
        bare[:] = np.tril(bare) + np.tril(bare, -1).T
        return bare

    def complete(
        self, point: Point, bares: Sequence[Array], groups: Sequence[Any], cautious: bool = False
    ) -> None:
        """The same for each of `bare_curvatures`.

        A `cautious` curvature also resists the moves that would soon cross a bound.
        """
        for bare, free in zip(bares, groups, strict=True):
            bare *= 2 / point.total
            bare[np.diag_indices_from(bare)] += 2 * self.prior[... if free is None else free]
        potential, offsets = point.potential, self.coordinates.offsets(point.z)

        def work(pair: tuple[BoundGroup, Array]) -> list[NDArray[np.float32]]:
            group, misses = pair
            weights = group.nearness(potential, offsets) if cautious else 1.0 * (misses != 0)
            return [group.jacobian(potential, weights)] if weights.any() else []

        pairs = zip(self.bounds, point.misses, strict=True)
        mine = [part for parts in self.team.map(work, pairs) for part in parts]
        if parts := [part for parts in self.team.gather(mine) for part in parts]:
            by_parameters = np.hstack(parts)
            for bare, derivative in zip(bares, self._derivatives(point, groups), strict=True):
                jacobian = derivative @ by_parameters * math.sqrt(2 * point.by_misses)
                _add_tiles(bare, _lower_square(jacobian))

    def _derivatives(self, point: Point, groups: Sequence[Any]) -> list[Any]:
        derivative = self.coordinates.derivative(point.z).astype(np.float32)
        return [derivative if free is None else derivative[free] for free in groups]

    def _rows(self, point: Point, sampling: Sampling) -> Iterator[rows.Rows]:
        chances = [(np.ones(len(c.species)), np.ones(len(c.sizes))) for c in self.chunks]
        if sampling.is_partial(self.whole):
            responses = self._responses(point, sampling.probes)
            chances[: len(responses)] = rows.chances(self.whole, responses, sampling.rows)
        for chunk, chance in zip(self.chunks, chances, strict=True):
            yield from rows.draw_rows(chunk, chance, sampling.seed)

    def _responses(self, point: Point, probes: Sequence[Array]) -> list[ByLabel]:
        """The weighted squares of the changes that the probes make to the data's labels."""
        chunks = self.whole.chunks
        totals = [(np.zeros(len(chunk.species)), np.zeros(len(chunk.sizes))) for chunk in chunks]
        step = _MIXED_PROBE_STEP if self.is_mixed else PROBE_STEP
        for probe in probes:
            size = np.abs(probe).max()
            moved = self.at(point.z + step / size * probe)
            for chunk, (forces, virials), old, new in zip(
                chunks, totals, point.errors, moved.errors, strict=False
            ):
                forces += size**2 * chunk.force_weights * ((new.forces - old.forces) ** 2).sum(1)
                virials += (
                    size**2 * chunk.virial_weights * ((new.virials - old.virials) ** 2).sum(1)
                )
        return totals


def _lower_square(matrix: NDArray[np.float32]) -> list[NDArray[np.float32]]:
    """Bands of matrix @ matrix.T that cover its lower triangle. NumPy is slow to mirror one."""
    ends = range(_TILE, len(matrix) + _TILE, _TILE)
    return [matrix[end - _TILE : end] @ matrix[:end].T for end in ends]


def _add_tiles(total: Array, tiles: Sequence[NDArray[np.float32]]) -> None:
    for tile in tiles:
        height, end = tile.shape
        total[end - height : end, :end] += tile
