"""Which labels go into a curvature, and their rows of the Jacobian."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from etn.fitting.training_set.dataset import Chunk, Dataset
from etn.model.arrays import Array
from etn.model.evaluator import Potential

# Rows of the Jacobian that are held at a time by one thread, and by one call of the kernel.
BLOCK_ROWS = 2048
CALL_ROWS = 1024
# A large model holds fewer rows, so as to keep to about this many values.
BLOCK_VALUES = 10_000_000
# Every label has at least this share of the chance that it would have in an even sample.
UNIFORM_SHARE = 0.15
_ROUNDS = 6

# A number for each atom's force, and one for each structure's virial.
ByLabel = tuple[Array, Array]


@dataclass(frozen=True)
class Sampling:
    """Estimate a curvature from every energy and about `rows` force and stress labels."""

    rows: float
    seed: Sequence[int] = (0,)
    probes: Sequence[Array] = ()  # random moves of z, as uncertain as the fit is

    def is_partial(self, data: Dataset) -> bool:
        """Whether it leaves some labels of these data out."""
        return self.rows < data.n_derivative_rows


EVERY_ROW = Sampling(math.inf)


@dataclass
class Rows:
    """Labels of one chunk that go into the curvature, and the root of each row's weight."""

    chunk: Chunk
    energies: NDArray[np.intp]
    forces: NDArray[np.intp]
    virials: NDArray[np.intp]
    scales: Array


def chances(data: Dataset, responses: Sequence[ByLabel], rows: float) -> list[ByLabel]:
    """For each chunk, the chance of each label to be in a sample of so many rows.

    A few labels, such as those of the shortest bonds, fix many coordinates on their own, and a
    sample must not miss them. They are those that respond most to a random move within the
    uncertainty of the fit, so the chances follow those responses.
    """
    floor = rows / data.n_derivative_rows * UNIFORM_SHARE

    def clipped(factor: float) -> list[ByLabel]:
        return [
            (np.clip(factor * a, floor, 1), np.clip(factor * b, floor, 1)) for a, b in responses
        ]

    total = float(data.team.sum(sum(3 * a.sum() + 6 * b.sum() for a, b in responses)))
    factor = rows / max(total, 1e-200)
    for _ in range(_ROUNDS):  # clipping changes the expected number of rows
        pairs = zip(data.chunks, clipped(factor), strict=True)
        mine = sum(
            3 * a @ (c.force_weights > 0) + 6 * b @ (c.virial_weights > 0) for c, (a, b) in pairs
        )
        factor *= rows / max(float(data.team.sum(mine)), 1.0)
    return clipped(factor)


def draw_rows(chunk: Chunk, chance: ByLabel, seed: Sequence[int]) -> Iterator[Rows]:
    """The chunk's part of a sample, in pieces for one call of the kernel each."""
    by_atom, by_structure = chance
    rng = np.random.default_rng([*seed, chunk.indices[0]])
    energies = np.flatnonzero(chunk.energy_weights)
    forces = np.flatnonzero(chunk.force_weights * (rng.random(len(by_atom)) < by_atom))
    virials = np.flatnonzero(chunk.virial_weights * (rng.random(len(by_structure)) < by_structure))
    for piece in np.array_split(forces, 1 + 3 * len(forces) // CALL_ROWS):
        weights = np.concatenate(
            [
                chunk.energy_weights[energies],
                np.repeat(chunk.force_weights[piece] / by_atom[piece], 3),
                np.repeat(chunk.virial_weights[virials] / by_structure[virials], 6),
            ]
        )
        yield Rows(chunk, energies, piece, virials, np.sqrt(weights))
        energies = virials = energies[:0]


def in_blocks(parts: Iterable[Rows], n_lines: int = 1) -> Iterator[list[Rows]]:
    """Runs of about BLOCK_ROWS rows, or of BLOCK_VALUES values."""
    enough = min(BLOCK_ROWS, BLOCK_VALUES // n_lines)
    block: list[Rows] = []
    size = 0
    for part in parts:
        block.append(part)
        size += len(part.scales)
        if size >= enough:
            yield block
            block, size = [], 0
    if size:
        yield block


def weighted_jacobian(
    potential: Potential, block: Sequence[Rows], derivative: Any = None
) -> NDArray[np.float32]:
    """[coordinate, row], from the sparse `derivative` [coordinate, parameter and pressure offset].

    Without one, the coordinates are the parameters and the pressure offset themselves.
    """
    if derivative is None:
        derivative = sparse.identity(potential.n_parameters + 1, np.float32, "csr")
    n_offsets = block[0].chunk.counts.shape[1] + 1
    by_network, by_offsets = derivative[:, :-n_offsets], derivative[:, -n_offsets:]
    by_network.resize(derivative.shape[0], potential.n_parameters)
    scales = np.concatenate([part.scales for part in block]).astype(np.float32)
    jacobian = np.zeros((derivative.shape[0], len(scales)), np.float32)
    offsets = np.zeros((n_offsets, len(scales)), np.float32)
    start = 0
    for part in block:
        chunk, own = part.chunk, slice(start, start := start + len(part.scales))
        energies, forces, virials = _first_rows(part)
        chunk.structures.jacobian(
            potential, energies, forces, virials, jacobian[:, own], by_network
        )
        offsets[:-1, own][:, : len(part.energies)] = chunk.counts[part.energies].T
        by_pressure = np.outer(chunk.volumes[part.virials], [1, 1, 1, 0, 0, 0])
        offsets[-1, start - by_pressure.size : start] = by_pressure.ravel()
    lines = np.flatnonzero(np.diff(by_offsets.indptr))
    jacobian[lines] += by_offsets[lines] @ offsets
    jacobian *= scales
    return jacobian


def _first_rows(part: Rows) -> list[NDArray[np.intc]]:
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
