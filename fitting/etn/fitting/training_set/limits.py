"""How close and how dense the training data get, and so where the core repulsion begins."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from ase.data import atomic_numbers, covalent_radii

from etn.errors import EtnError
from etn.fitting.training_set.dataset import Dataset, Sample, species_table
from etn.fitting.training_set.geometry import Contacts, contacts, envelope, extremes
from etn.model.arrays import Array
from etn.model.evaluator import bonds_within
from etn.model.model import Model

# The core takes over between these shares of the shortest trained distance of a pair,
FADE_DISTANCES = 0.78, 0.96
# and between these multiples of the highest trained density.
FADE_DENSITIES = 1.04, 1.50
# With fewer bonds on its wall, a pair's shortest distance says little about how close it can get.
ENOUGH_ON_WALL = 20
# Such a pair must still be able to bond: at this share of its covalent length, or of the distance
# at which its atoms have their nearest neighbours.
BONDED_SHARE = 0.75
_LEAST_DENSITY = 0.1
_VOLUME_RANGE = 0.25, 0.98


@dataclass(frozen=True)
class Limits:
    """The edge of the data.

    Attributes:
        power: Of the envelope whose sum is the density.
        shortest: The shortest distance [s, t] of each pair; infinite if it was not trained on.
        density: The highest density of any atom.
        distances: [s, t, 2], between which the core takes over from the network.
    """

    elements: tuple[str, ...]
    cutoff: float
    power: int
    shortest: Array
    density: float
    distances: Array

    @property
    def densities(self) -> Array:
        """The two densities between which the core takes over."""
        return np.array(FADE_DENSITIES) * max(self.density, _LEAST_DENSITY)

    def hand_over(self, cell: Sample) -> tuple[float, float]:
        """Two relative volumes of a squeezed cell, for its median atom.

        At the first the core sets in, and at the second is the most that the network gets to see.
        """
        centres, neighbours, lengths = bonds_within(cell, self.cutoff)
        species = species_table(self.elements)[cell.numbers]
        inner, outer = self.distances[species[centres], species[neighbours]].T
        # 1 + density counts the atom itself, and so is nearly inverse to the volume.
        own = 1 + np.bincount(centres, envelope(lengths, self.power, self.cutoff), len(cell))
        spacings = np.cbrt(own[:, None] / (1 + self.densities))
        scales = np.column_stack([spacings[:, 0], spacings.mean(axis=1)])
        np.maximum.at(
            scales, centres, np.column_stack([outer, (inner + outer) / 2]) / lengths[:, None]
        )
        start, end = np.clip(np.median(scales, axis=0) ** 3, *_VOLUME_RANGE).tolist()
        return start, end


def measure_limits(train: Dataset, valid: Dataset, power: int, parent: Model | None) -> Limits:
    """Those of both sets together, and of what a parent was trained on."""
    trained, density = extremes(train, power)
    held, held_density = extremes(valid, power)
    if not np.isfinite(trained).any():
        raise EtnError(f"no atom of the training data has a neighbour within {train.cutoff:g} Å")
    touching = contacts(train, trained)
    inherited = parent.arrays if parent else {}
    if "shortest" in inherited:
        old = inherited["shortest"]
        n = len(old)
        trained[:n, :n] = np.minimum(trained[:n, :n], np.where(old > 0, old, np.inf))
    if "core.density" in inherited:
        density = max(density, inherited["core.density"][0, 0] / FADE_DENSITIES[0])
    shortest = np.where(np.isfinite(trained), np.minimum(trained, held), np.inf)
    distances = core_distances(train.elements, shortest, train.cutoff, touching)
    if "core.distance" in inherited:
        old = inherited["core.distance"]
        distances[: len(old), : len(old)] = np.minimum(distances[: len(old), : len(old)], old)
    return Limits(
        train.elements, train.cutoff, power, shortest, max(density, held_density), distances
    )


def core_distances(
    elements: Sequence[str], shortest: Array, cutoff: float, touching: Contacts | None = None
) -> Array:
    """[s, t, 2], from shortest distances that are infinite where a pair was not seen."""
    radii = covalent_radii[[atomic_numbers[symbol] for symbol in elements]]
    if touching is None:
        touching = Contacts(np.zeros_like(shortest), 2 * radii)
    radii = np.maximum(radii, touching.nearest / 2)
    rare = np.minimum(shortest, BONDED_SHARE * np.add.outer(radii, radii))
    distances = np.where(touching.on_wall >= ENOUGH_ON_WALL, shortest, rare)
    return np.minimum(distances, cutoff)[:, :, None] * np.array(FADE_DISTANCES)
