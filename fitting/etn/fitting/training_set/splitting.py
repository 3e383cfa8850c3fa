"""Which samples are held out for validation, and which rank gets which."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from etn.fitting.training_set.dataset import Sample

_RUNS = 4
# A trajectory has this many frames. Each is closer to the next, by this factor, than to the one
# that comes a tenth of them later.
_LEAST_FRAMES = 16
_CLOSER = 0.7
_LATER = 10
_PAIRS = 100


def split(
    samples: Sequence[Sample], fraction: float, by_runs: bool = False
) -> tuple[list[Sample], list[Sample]]:
    """Training and validation samples. Each group and set of elements gives its share.

    The split does not depend on the fit's seed, so that fits can be compared. Single atoms that are
    not periodic, and the first structure of each kind, are always trained on. With `by_runs`, a
    trajectory gives a few unbroken runs of frames, so that few have a near copy in training.
    """
    kinds = defaultdict(list)
    for index, sample in enumerate(samples):
        if not sample.is_atom:
            kinds[sample.group, sample.elements].append(index)
    rng = np.random.default_rng(0)
    held: set[int] = set()
    owed = 0.5
    for indices in kinds.values():
        owed += fraction * len(indices)
        count = min(int(owed), len(indices) - 1, math.ceil(fraction * len(indices)))
        owed = min(owed - count, 1.0)
        chosen = rng.permutation(indices)[:count]
        if by_runs and _is_trajectory([samples[index] for index in indices]):
            chosen = np.array(indices)[runs(len(indices), count)]
        held.update(chosen.tolist())
    return (
        [sample for index, sample in enumerate(samples) if index not in held],
        [sample for index, sample in enumerate(samples) if index in held],
    )


def _is_trajectory(frames: Sequence[Sample]) -> bool:
    """Whether a frame is much closer to the next than to one that comes a good deal later."""

    def distance(lag: int) -> float:
        moves = [
            np.median(np.linalg.norm(a.positions - b.positions, axis=1))
            if np.array_equal(a.numbers, b.numbers)
            else np.inf
            for a, b in list(zip(frames, frames[lag:], strict=False))[:: 1 + len(frames) // _PAIRS]
        ]
        return float(np.sort(moves)[len(moves) // 2])

    if len(frames) < _LEAST_FRAMES:
        return False
    return distance(1) < _CLOSER * distance(max(len(frames) // _LATER, _LEAST_FRAMES // 2))


def runs(size: int, count: int) -> list[int]:
    """So many places, in runs that are evenly spaced. Few then have a near copy outside."""
    parts = np.array_split(np.arange(count), _RUNS)
    gap = (size - count) / _RUNS
    return [int(place) + int((k + 0.5) * gap) for k, run in enumerate(parts) for place in run]


def hold_out(samples: Sequence[Sample], fraction: float) -> tuple[list[Sample], list[Sample]]:
    """`split`, and then a share of the samples that are alone in their kind.

    Such a sample is held out only if each of its elements stays in two others.
    """
    train, held = split(samples, fraction, by_runs=True)
    kinds = Counter((sample.group, sample.elements) for sample in samples)
    alone = [i for i, s in enumerate(train) if kinds[s.group, s.elements] == 1 and not s.is_atom]
    occurrences = Counter(number for sample in train for number in sample.elements)
    wanted = round(fraction * len(alone))
    moved: set[int] = set()
    for index in np.random.default_rng(0).permutation(alone).tolist():
        if len(moved) < wanted and all(occurrences[z] > 2 for z in train[index].elements):
            occurrences.subtract(train[index].elements)
            moved.add(index)
    held += [train[index] for index in sorted(moved)]
    return [sample for index, sample in enumerate(train) if index not in moved], held


def subset(samples: Sequence[Sample], n_atoms: int) -> list[int]:
    """The places of a random part with about this many atoms, and with every kind if it can."""
    order = np.random.default_rng(0).permutation(len(samples)).tolist()
    by_element = {z: index for index in order for z in samples[index].elements}
    by_kind = {(samples[index].group, samples[index].elements): index for index in order}
    chosen = set(by_element.values())
    size = sum(len(samples[index]) for index in chosen)
    for index in (*by_kind.values(), *order):
        if size < n_atoms and index not in chosen:
            chosen.add(index)
            size += len(samples[index])
    return sorted(chosen)


def deal(samples: Sequence[Sample], n_ranks: int) -> list[list[Sample]]:
    """Numbered samples for each rank, with about the same number of atoms."""
    shares: list[list[Sample]] = [[] for _ in range(n_ranks)]
    loads = [0] * n_ranks
    for index, sample in enumerate(samples):
        rank = loads.index(min(loads))
        shares[rank].append(replace(sample, index=index))
        loads[rank] += len(sample)
    return shares
