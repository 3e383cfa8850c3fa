"""Passes over the data and over all dimers that do not train: they measure, and find faults."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from ase.data import atomic_numbers

from etn.data._packed import Packed
from etn.errors import EtnError
from etn.fitting.batches.intake import Stock
from etn.fitting.batches.learner import CHUNK_ATOMS, Learner
from etn.fitting.batches.loss import Residuals
from etn.fitting.batches.stream import Shard
from etn.fitting.team import Team
from etn.model.arrays import Array

_SAMPLED_SHARDS = 4
_MOST_NAMED = 5
# A label is suspect if its error is so many times the median, and above these eV/atom and eV/Å.
_SUSPECT, _LEAST_ERRORS = 30.0, (0.1, 0.5)
# A dimer is followed from this share of the core's reach inwards, to this distance in Å. Its energy
# may dip by this many eV on the way.
_WALL, _CLOSEST, _DIP = 0.6, 0.3, 0.2


def errors_by_frame(learner: Learner, frames: Packed) -> Array:
    """Two columns: the error of the energy per atom, and the RMS error of the forces."""
    rows = []
    for part in frames.cut(CHUNK_ATOMS):
        energy, forces, _ = Residuals(part, learner.predict(part)).errors
        squares = np.add.reduceat((forces**2).mean(axis=1), part.starts) / part.counts
        rows.append(np.column_stack([energy, np.sqrt(squares)]))
    return np.concatenate(rows)


def refused_frame(learner: Learner, shards: Sequence[Shard]) -> EtnError | None:
    """The error that names the first structure which the kernel refuses."""
    for shard in shards:
        frames, first = Packed.load(shard.path), 0
        for part in frames.cut(CHUNK_ATOMS):
            for index in range(len(part)) if _refusal(learner, part) else ():
                if cause := _refusal(learner, part.take(np.array([index]))):
                    return EtnError(f"{shard.origin(first + index)}: {cause}")
            first += len(part)
    return None


def _refusal(learner: Learner, frames: Packed) -> str | None:
    try:
        learner.predict(frames)
    except EtnError as error:
        return str(error)
    return None


def energy_shifts(learner: Learner, stock: Stock) -> Array:
    """What to add to each element's energy, for the least absolute error on a sample."""
    evenly = np.linspace(0, len(stock.shards) - 1, _SAMPLED_SHARDS).round().astype(int).tolist()
    fractions, errors = [], []
    for index in sorted({*evenly, *stock.first_shards.values()}):
        frames = stock.shards[index].trained()
        shares = np.zeros((len(frames), len(learner.offsets)))
        owners = np.repeat(np.arange(len(frames)), frames.counts)
        np.add.at(shares, (owners, learner.species[frames.numbers]), 1 / frames.counts[owners])
        has_energy = ~np.isnan(frames.energies) & (frames.weights[:, 0] > 0)
        fractions.append(shares[has_energy])
        errors.append(errors_by_frame(learner, frames)[has_energy, 0])
    matrix, wanted = np.concatenate(fractions), -np.concatenate(errors)
    weights = np.ones_like(wanted)
    for _ in range(20):
        weighted = matrix.T * weights
        shifts = np.linalg.lstsq(weighted @ matrix, weighted @ wanted, rcond=1e-10)[0]
        weights = 1 / (0.01 + abs(matrix @ shifts - wanted))
    return shifts


def suspect_labels(learner: Learner, stock: Stock, team: Team) -> Iterator[str]:
    """A warning for the energies, and one for the forces, that the model is far from."""
    typical = abs(errors_by_frame(learner, stock.shards[0].trained()))
    medians = [np.median(column[column > 0]) if column.any() else 0.0 for column in typical.T]
    limits = np.maximum(_SUSPECT * np.array(medians), _LEAST_ERRORS)

    def worst(shard: Shard) -> list[tuple[int, list[tuple[float, str]]]]:
        found = []
        for errors, limit in zip(
            abs(errors_by_frame(learner, Packed.load(shard.path))).T, limits, strict=True
        ):
            named = [k for k in np.argsort(-errors)[:_MOST_NAMED] if errors[k] > limit]
            found.append(
                (int((errors > limit).sum()), [(errors[k], shard.origin(k)) for k in named])
            )
        return found

    mine = list(team.map(worst, stock.shards[team.rank :: team.size]))
    results = [*itertools.chain(*team.gather(mine))]
    for kind, (name, unit) in enumerate([("energy", "eV/atom"), ("forces", "eV/Å")]):
        if count := sum(result[kind][0] for result in results):
            named = heapq.nlargest(_MOST_NAMED, (x for result in results for x in result[kind][1]))
            listed = "; ".join(f"{origin} ({error:.3g} {unit})" for error, origin in named)
            yield (
                f"the model is far from the {name} of {count:,} structure{'s' * (count > 1)}, most"
                f" of all {listed}. A bad label has little pull in batches, but check these"
            )


def dimer_holes(learner: Learner, elements: Sequence[str], reach: Array) -> Iterator[str]:
    """A warning if some dimers attract where they should repel. `reach` is that of the core."""
    shares, holes = np.linspace(1, 0, 16), []
    for first, symbol in enumerate(elements):
        outer = np.maximum(_WALL * reach[first, first:], _CLOSEST)
        distances = _CLOSEST + np.outer(outer - _CLOSEST, shares)
        others = np.repeat([atomic_numbers[other] for other in elements[first:]], len(shares))
        numbers = np.column_stack([np.full_like(others, atomic_numbers[symbol]), others])
        energies = learner.predict(_dimers(numbers, distances.ravel())).energies
        curves = energies.reshape(distances.shape)
        dips = (np.maximum.accumulate(curves, axis=1) - curves).max(axis=1)
        holes += [
            f"{symbol}-{elements[first + k]}" for k in np.flatnonzero(~(dips < _DIP)).tolist()
        ]
    if holes:
        listed = ", ".join(holes[:_MOST_NAMED]) + ", …" * (len(holes) > _MOST_NAMED)
        yield (
            f"{len(holes)} of the dimers attract at short distance: {listed}."
            " If your runs may get there, add such close pairs to the data"
        )


def _dimers(numbers: np.ndarray, distances: Array) -> Packed:
    n = len(distances)
    positions = np.zeros((2 * n, 3))
    positions[1::2, 0] = distances
    geometry = (
        np.full(n, 2),
        numbers.ravel(),
        positions,
        np.zeros((n, 3, 3)),
        np.zeros((n, 3), bool),
    )
    labels = np.full(n, np.nan), np.full((2 * n, 3), np.nan), np.full((n, 6), np.nan)
    return Packed(*geometry, *labels, np.ones((n, 3)), np.full(n, ""))
