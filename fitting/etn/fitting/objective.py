"""What the optimisers minimise, with its gradient and its Gauss-Newton curvature.

The objective is log(loss) + ridge |z|² / (number of labels). That is a Gaussian prior on z together
with a noise level that is estimated from the data, so one `ridge` suits clean and noisy sets alike.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etn import _kernel
from etn.fitting.coordinates import Coordinates
from etn.fitting.dataset import Chunk, Dataset, Errors, Score
from etn.model.calculator import VOIGT
from etn.model.model import Array

# The noise counts as at least this, so the prior holds even if the data can be fitted exactly.
LEAST_NOISE = 1e-4
# Rows of the Jacobian that are held at a time by one thread, and by one call of the kernel.
BLOCK_ROWS = 2048
CALL_ROWS = 1024
PROBE_STEP = 1e-6
# Counting these many labels more keeps the prior from overwhelming a small set.
PRIOR_ROWS = 20_000
# A pressure offset of 1 GPa is taken only if it lowers the loss by more than this share.
PRESSURE_PRIOR = 0.05
NO_PRESSURE_PRIOR = 1e4
UNIFORM_SHARE = 0.15


@dataclass(frozen=True)
class Sampling:
    """Estimate a curvature from every energy and about `rows` force and stress labels."""

    rows: float
    seed: Sequence[int] = (0,)
    probes: Sequence[Array] = ()  # random moves of z, as uncertain as the fit is


EVERY_ROW = Sampling(math.inf)


@dataclass
class Point:
    z: Array
    value: float
    score: Score
    total: float  # the argument of the logarithm
    errors: list[Errors]
    potential: _kernel.Potential


@dataclass
class _Rows:
    """Labels of one chunk that go into the curvature, and the root of each row's weight."""

    chunk: Chunk
    energies: NDArray[np.intp]
    forces: NDArray[np.intp]
    virials: NDArray[np.intp]
    scales: Array


class Objective:
    def __init__(
        self,
        coordinates: Coordinates,
        data: Dataset,
        ridge: float,
        guards: Dataset | None = None,
        pressure_offset: bool = True,
    ) -> None:
        """`guards` count towards the objective, but not towards the reported errors."""
        self.coordinates = coordinates
        self.data = data
        self.guards = guards
        self.ridge = ridge
        self.team = data.team
        self.chunks = data.chunks + (guards.chunks if guards else [])
        n_rows = max(data.n_derivative_rows + data.n_energy_rows, 1)
        self._floor = n_rows * LEAST_NOISE**2
        self._offsets = coordinates.indices["lone_energy"]
        self.prior = np.full(coordinates.size, ridge / (n_rows + PRIOR_ROWS))
        self.prior[self._offsets] = 0.0
        self.prior[-1] = PRESSURE_PRIOR if pressure_offset else NO_PRESSURE_PRIOR

    def potential(self, z: Array) -> _kernel.Potential:
        return self.coordinates.working.potential.bare(self.coordinates.parameters(z))

    def at(self, z: Array) -> Point:
        z = self.team.agree(z)  # unlike processors round differently
        potential, offsets = self.potential(z), self.coordinates.offsets(z)

        def work(chunk: Chunk) -> tuple[Errors, Array]:
            with np.errstate(over="ignore", invalid="ignore"):
                errors = chunk.errors(potential, offsets)
                return errors, chunk.sums(errors)

        results = list(self.team.map(work, self.chunks))
        sums = [part for _, part in results]
        score = self.data.score(sum(sums[: len(self.data.chunks)], np.zeros(4)))
        guarded = float(self.team.sum(sum(part[0] for part in sums[len(self.data.chunks) :])))
        total = score.loss * self.data.n_structures + guarded + self._floor
        value = math.log(total) + self.prior @ z**2 if math.isfinite(total) else math.inf
        return Point(z, float(value), score, total, [errors for errors, _ in results], potential)

    def gradient(self, point: Point, noise: float | None = None) -> Array:
        n_species = len(self._offsets)

        def work(item: tuple[Chunk, Errors]) -> Array:
            chunk, errors = item
            energies = chunk.energy_weights * errors.energies
            forces = virials = None
            if chunk.force_weights.any():
                forces = chunk.force_weights[:, None] * errors.forces
            if chunk.virial_weights.any():
                virials = np.zeros((len(energies), 3, 3))
                virials[:, *VOIGT] = chunk.virial_weights[:, None] * errors.virials
            result = chunk.structures.loss_gradient(point.potential, energies, forces, virials)
            result[-n_species:] = energies @ chunk.counts
            by_pressure = (chunk.virial_weights * chunk.volumes) @ errors.virials[:, :3].sum(axis=1)
            return np.append(result, by_pressure)

        parts = self.team.map(work, zip(self.chunks, point.errors, strict=True))
        by_parameters = self.team.sum(sum(parts, np.zeros(point.potential.n_parameters + 1)))
        by_z = self.coordinates.pull_back(point.z, by_parameters)
        return 2 * by_z / (noise or point.total) + 2 * self.prior * point.z

    def curvature(self, point: Point, sampling: Sampling = EVERY_ROW, free: Any = None) -> Array:
        """The Gauss-Newton matrix, for the coordinates `free` or for all."""
        free = slice(None) if free is None else free
        derivative = self.coordinates.derivative(point.z)[free].astype(np.float32)
        n_species = len(self._offsets)

        def work(block: Sequence[_Rows]) -> NDArray[np.float32]:
            scales = np.concatenate([part.scales for part in block]).astype(np.float32)
            jacobian = np.zeros((point.potential.n_parameters + 1, len(scales)), np.float32)
            start = 0
            for part in block:
                columns = jacobian[:-1, start : start + len(part.scales)]
                energies, forces, virials = _first_rows(part)
                part.chunk.structures.jacobian(point.potential, energies, forces, virials, columns)
                columns[-n_species:, : len(part.energies)] = part.chunk.counts[part.energies].T
                start += len(part.scales)
                by_pressure = np.outer(part.chunk.volumes[part.virials], [1, 1, 1, 0, 0, 0])
                jacobian[-1, start - by_pressure.size : start] = by_pressure.ravel()
            jacobian = derivative @ jacobian
            jacobian *= scales
            return jacobian @ jacobian.T

        total = np.zeros((derivative.shape[0],) * 2)
        for part in self.team.map(work, _blocks(self._choose_rows(point, sampling))):
            total += part
        total = self.team.sum(total)
        total *= 2 / point.total
        total[np.diag_indices_from(total)] += 2 * self.prior[free]
        return total

    def _choose_rows(self, point: Point, sampling: Sampling) -> Iterator[_Rows]:
        chances = self._chances(point, sampling)
        for chunk, errors, (by_atom, by_structure) in zip(
            self.chunks, point.errors, chances, strict=True
        ):
            rng = np.random.default_rng([*sampling.seed, chunk.indices[0]])
            energies = np.flatnonzero(chunk.energy_weights)
            forces = np.flatnonzero(chunk.force_weights * (rng.random(len(by_atom)) < by_atom))
            virials = np.flatnonzero(
                chunk.virial_weights * (rng.random(len(by_structure)) < by_structure)
            )
            if chunk.slack.any():  # a guard inside its band has no curvature
                pinned = chunk.slack[energies, 0] == 0
                energies = energies[pinned | (errors.energies[energies] != 0)]
                forces = forces[errors.forces[forces].any(axis=1)]
                virials = virials[errors.virials[virials].any(axis=1)]
            for piece in np.array_split(forces, 1 + 3 * len(forces) // CALL_ROWS):
                weights = np.concatenate(
                    [
                        chunk.energy_weights[energies],
                        np.repeat(chunk.force_weights[piece] / by_atom[piece], 3),
                        np.repeat(chunk.virial_weights[virials] / by_structure[virials], 6),
                    ]
                )
                yield _Rows(chunk, energies, piece, virials, np.sqrt(weights))
                energies = virials = energies[:0]

    def _chances(self, point: Point, sampling: Sampling) -> list[tuple[Array, Array]]:
        """For each chunk, the chance that each atom's force and each virial is in the sample.

        A few labels, such as those of the shortest bonds, fix many coordinates on their own, and a
        sample must not miss them. They are those that respond most to a random move within the
        uncertainty of the fit.
        """
        sizes = [(len(chunk.species), len(chunk.sizes)) for chunk in self.chunks]
        certain = [(np.ones(atoms), np.ones(structures)) for atoms, structures in sizes]
        if sampling.rows >= self.data.n_derivative_rows:
            return certain
        scores = [[np.zeros(atoms), np.zeros(structures)] for atoms, structures in sizes]
        for probe in sampling.probes:
            moved = self.at(point.z + PROBE_STEP / np.abs(probe).max() * probe)
            for chunk, score, old, new in zip(
                self.chunks, scores, point.errors, moved.errors, strict=True
            ):
                gain = np.abs(probe).max() ** 2
                score[0] += (
                    gain * chunk.force_weights * ((new.forces - old.forces) ** 2).sum(axis=1)
                )
                score[1] += (
                    gain * chunk.virial_weights * ((new.virials - old.virials) ** 2).sum(axis=1)
                )
        scores = scores[: len(self.data.chunks)]  # guards are few, and all of them are taken
        floor = sampling.rows / self.data.n_derivative_rows * UNIFORM_SHARE

        def chances(factor: float) -> list[tuple[Array, Array]]:
            return [
                (np.clip(factor * a, floor, 1), np.clip(factor * b, floor, 1)) for a, b in scores
            ]

        total = float(self.team.sum(sum(3 * a.sum() + 6 * b.sum() for a, b in scores)))
        factor = sampling.rows / max(total, 1e-200)
        for _ in range(6):
            pairs = zip(self.data.chunks, chances(factor), strict=True)
            mine = sum(
                3 * a @ (c.force_weights > 0) + 6 * b @ (c.virial_weights > 0)
                for c, (a, b) in pairs
            )
            factor *= sampling.rows / float(self.team.sum(mine))
        return chances(factor) + certain[len(scores) :]


def _first_rows(part: _Rows) -> list[NDArray[np.intc]]:
    """The first row of each structure's energy, each atom's force and each structure's virial."""
    n_structures, n_atoms = len(part.chunk.sizes), len(part.chunk.species)
    result, start = [], 0
    for size, chosen, width in (
        (n_structures, part.energies, 1),
        (n_atoms, part.forces, 3),
        (n_structures, part.virials, 6),
    ):
        rows = np.full(size, -1, np.intc)
        rows[chosen] = start + width * np.arange(len(chosen))
        result.append(rows)
        start += width * len(chosen)
    return result


def _blocks(parts: Iterator[_Rows]) -> Iterator[list[_Rows]]:
    block: list[_Rows] = []
    size = 0
    for part in parts:
        block.append(part)
        size += len(part.scales)
        if size >= BLOCK_ROWS:
            yield block
            block, size = [], 0
    if size:
        yield block
