"""The values from which training in batches begins, and the size of each array's steps."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from ase.data import atomic_numbers, covalent_radii

from etn.model.arrays import Array

_NOBLE_GASES = np.array([0, 2, 10, 18, 36, 54, 86, 118])
# The radii of the largest atoms say little of how close they come.
_LARGEST_RADIUS = 2.0
# In radii: the length of the scaled basis, and where the core's repulsion begins and ends to fade.
_LENGTH, _CORE = 1.4, (0.2, 1.0)


def fixed_arrays(elements: Sequence[str], cutoff: float) -> dict[str, Array]:
    """The lengths of the basis and of the core, which are not fitted."""
    radii = np.minimum(covalent_radii[[atomic_numbers[s] for s in elements]], _LARGEST_RADIUS)
    core = np.multiply.outer(np.minimum(np.add.outer(radii, radii), cutoff - 0.01), _CORE)
    return {"length": np.round(_LENGTH * radii, 3), "core.distance": np.round(core, 2)}


def _periodic_table(elements: Sequence[str]) -> Array:
    """A row for each element, of length about 1. Neighbours in the table have similar rows."""
    numbers = np.array([atomic_numbers[symbol] for symbol in elements])
    period = np.searchsorted(_NOBLE_GASES, numbers)
    place, left = numbers - _NOBLE_GASES[period - 1], _NOBLE_GASES[period] - numbers
    in_f_block = (period > 5) & (place > 2) & (place < 18)
    group = np.where((place <= 2) & (left > 0), place, np.where(in_f_block, 3, 18 - left))

    def bumps(values: Array, centres: Array, width: float) -> Array:
        return np.exp(-(((values[:, None] - centres) / width) ** 2))

    rows = np.hstack(
        [
            0.7 * bumps(group, np.arange(1.0, 19), 1.4),
            0.5 * bumps(period.astype(float), np.arange(1.0, 8), 0.8),
            0.3 * bumps(np.where(in_f_block, place, -9), np.arange(3.0, 18, 2), 2.0),
            0.4 * bumps(covalent_radii[numbers], np.arange(0.3, 2.5, 0.3), 0.3),
        ]
    )
    return rows


def scales(kinds: Mapping[str, str], shapes: Mapping[str, tuple[int, ...]]) -> dict[str, float]:
    """The typical size of each array's values, at which a node hands on about what it gets."""
    result = {"embedding.elements": 0.3, "embedding.centre": 0.7, "embedding.neighbour": 0.7}
    result["embedding.hidden"] = 1 / math.sqrt(shapes["embedding.hidden"][0])
    for name, kind in kinds.items():
        shape = shapes[name]
        if kind == "own":
            result[name] = 0.3
        elif kind == "radial":
            result[name] = 0.08 / math.sqrt(shape[0])
        else:
            legs = shape[kind == "embedded" :]
            result[name] = 1 / math.sqrt(legs[1] if len(legs) == 2 else legs[0] * legs[1])
    return result


def random_arrays(
    elements: Sequence[str],
    kinds: Mapping[str, str],
    shapes: Mapping[str, tuple[int, ...]],
    seed: int,
) -> dict[str, Array]:
    """Elements begin much alike, and the more so the closer they are in the periodic table."""
    rng, table = np.random.default_rng(seed), _periodic_table(elements)
    arrays = {n: scale * rng.normal(size=shapes[n]) for n, scale in scales(kinds, shapes).items()}
    for name in "embedding.elements", "embedding.centre", "embedding.neighbour":
        mixing = rng.normal(size=(table.shape[1], shapes[name][1]))
        arrays[name] = 0.15 * arrays[name] + arrays[name].std() * table @ mixing
    arrays["embedding.elements"][:, 0] = 1.0
    for name, kind in kinds.items():
        if kind == "own":
            arrays[name][...] = 0.0
        elif kind == "radial":
            arrays[name][0] *= math.sqrt(len(arrays[name]))
            arrays[name] /= 1 + 0.3 * np.arange(shapes[name][-1])
        elif kind == "embedded":
            arrays[name][1:] *= 0.3
    return arrays
