"""The table of sizes, and the cutoff from which a fit starts when it is given none."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from etn.algebra.irreps import Irrep
from etn.errors import EtnError
from etn.fitting.objective.kinship import TIED_FROM
from etn.fitting.objective.prior import is_tree
from etn.fitting.training_set.dataset import Sample
from etn.model import Model, Shape
from etn.model.evaluator import bonds_within
from etn.model.nodes import Features, Tensor

NEIGHBOURS = 30
CUTOFF_RANGE = 4.0, 6.0
MOLECULAR_CUTOFF = 5.0


class Size(NamedTuple):
    """Radial functions for l = 0; the channels of each l in a train, in a tree and in its bonds."""

    radial: int
    train: tuple[int, ...]
    tree: tuple[int, ...]
    bond: tuple[int, ...]

    def shape(self, n_species: int, topology: str) -> Shape:
        """A cubic train, or a tree of six leaves, whose products are the same for all elements."""
        channels = self.tree if topology == "tree" else self.train
        options: dict[str, Any] = {"end_cores": False}
        if n_species > 1:
            options |= {"decay": 3.0, "factors": 5 * (n_species >= TIED_FROM), "bias": True}
        rank = 1 if n_species == 1 else min(n_species + 1, 5)
        if topology == "train":
            return Shape(self.radial, 3, len(channels), rank, channels, 1, **options)
        options |= {"topology": "tree", "pseudo_rank": 0}
        bond = _larger(self.bond, [0] * len(channels))
        return Shape(self.radial, 6, len(channels), rank, channels, bond, **options)

    def holding(self, parent: Model) -> Size:
        """Widened so that a network of one range can grow into it."""
        first, *rest = parent.nodes
        if not isinstance(first, Features) or any(isinstance(node, Features) for node in rest):
            return self
        train, tree = (_larger(own, first.channels) for own in (self.train, self.tree))
        spaces = [node.space for node in rest if isinstance(node, Tensor) and is_tree(parent.nodes)]
        bond = [spaces[0].get(Irrep.harmonic(l), 0) for l in range(len(tree))] if spaces else []
        return Size(max(self.radial, first.radial[0]), train, tree, _larger(self.bond, bond))


# By the least number of elements. More elements need more channels of low l to tell them apart.
# Trials may take any row, and "large" is the last, so that no default fit is larger.
SIZES = {
    1: {
        "tiny": Size(7, (3, 2, 1), (3, 2, 1), (2, 1)),
        "small": Size(8, (4, 3, 2, 2, 1), (4, 3, 2, 2, 1), (2, 1, 1)),
        "medium": Size(10, (6, 4, 3, 3, 2, 1), (5, 4, 3, 3, 2), (3, 2, 1)),
        "large": Size(12, (7, 6, 5, 4, 3, 2, 2), (6, 5, 4, 3, 2), (3, 2, 1, 1, 1)),
    },
    2: {
        "tiny": Size(7, (3, 2, 1), (3, 2, 1), (2, 1)),
        "small": Size(8, (5, 3, 2, 1), (4, 3, 2, 1), (2, 1, 1)),
        "medium": Size(9, (7, 5, 3, 2), (6, 4, 3, 2), (3, 2, 1)),
        "fairly large": Size(12, (10, 7, 5, 3, 2), (7, 5, 4, 3, 2), (4, 3, 2)),
        "large": Size(12, (12, 9, 7, 5, 3), (9, 7, 5, 4, 2), (5, 4, 3, 1)),
    },
    TIED_FROM: {
        "tiny": Size(7, (3, 2, 1), (3, 2, 1), (2, 1)),
        "small": Size(7, (5, 3, 2), (4, 3, 2), (2, 1)),
        "medium": Size(7, (7, 4, 2, 1), (6, 3, 2, 1), (3, 2, 1)),
        "fairly large": Size(9, (10, 6, 4, 3, 2), (8, 5, 4, 2, 1), (4, 3, 2)),
        "large": Size(10, (14, 10, 7, 5, 3), (11, 8, 6, 4, 2), (5, 4, 3, 1)),
    },
}


def sizes(n_species: int) -> dict[str, Size]:
    """For so many elements, from the smallest to the largest."""
    return SIZES[max(least for least in SIZES if least <= n_species)]


def preset(size: str, n_species: int, topology: str = "train") -> Shape:
    """The shape of that size."""
    return sizes(n_species)[size].shape(n_species, topology)


def _larger(first: Sequence[int], second: Sequence[int]) -> tuple[int, ...]:
    return tuple(map(max, zip_longest(first, second, fillvalue=0)))


def propose_cutoff(samples: Sequence[Sample]) -> float:
    """The radius within which an atom of the periodic structures has 30 neighbours on average."""
    periodic = [sample for sample in samples if sample.pbc.any() and len(sample) < 2000]
    lengths, n_atoms = [np.empty(0)], 0
    for sample in periodic[:: 1 + len(periodic) // 100]:
        try:
            lengths.append(bonds_within(sample, CUTOFF_RANGE[1]).lengths)
        except EtnError as error:
            raise EtnError(f"{sample.origin}: {error}") from None
        n_atoms += len(sample)
    ordered = np.sort(np.concatenate(lengths))
    if len(ordered) <= NEIGHBOURS * n_atoms / 3:  # molecules, in a box or not
        return MOLECULAR_CUTOFF
    radius = ordered[NEIGHBOURS * n_atoms] if len(ordered) > NEIGHBOURS * n_atoms else np.inf
    return round(float(np.clip(radius, *CUTOFF_RANGE)), 1)
