"""The preset shapes, and the cutoff from which a fit starts when it is given none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from etn.errors import EtnError
from etn.fitting.training_set.dataset import Sample
from etn.model import Model, Shape
from etn.model.evaluator import bonds_within

# Radial functions, the channels of each l for one element, and the ranks of a tree's bonds.
_SIZES: dict[tuple[str, str], tuple[int, tuple[int, ...], int | tuple[int, ...]]] = {
    ("train", "small"): (8, (4, 3, 2, 2, 1), 1),
    ("train", "medium"): (10, (6, 5, 4, 3, 2), 1),
    ("train", "large"): (12, (7, 6, 5, 4, 3, 2, 2), 1),
    ("tree", "small"): (8, (4, 3, 2, 2, 1), (2, 1, 1, 0, 0)),
    ("tree", "medium"): (10, (5, 4, 3, 2, 1), (3, 2, 1, 0, 0)),
    ("tree", "large"): (10, (6, 5, 4, 3, 2), (3, 2, 1, 1, 1)),
}
FACTORISED_FROM = 7  # elements

NEIGHBOURS = 30
CUTOFF_RANGE = 4.0, 6.0
MOLECULAR_CUTOFF = 5.0


def preset(size: str, n_species: int, topology: str = "train") -> Shape:
    """A cubic train, or a tree of six leaves."""
    n_radial, channels, ranks = _SIZES[topology, size]
    shape = Shape(n_radial, 3, len(channels), 1, channels, ranks, end_cores=False)
    if topology == "tree":
        shape = replace(shape, topology="tree", order=6, pseudo_rank=0)
    if n_species == 1:
        return shape
    # More elements get more channels of low l, which tell them apart.
    extra = min(n_species - 1, 3)
    return replace(
        shape,
        n_radial=n_radial - 1,
        species_rank=min(n_species + 1, 5),
        radial_rank=(channels[0] + extra, channels[1] + extra // 3, *channels[2:]),
        decay=3.0,
        factors=5 if n_species >= FACTORISED_FROM else 0,
        bias=True,
    )


def propose_topology(elements: Sequence[str], optimiser: str, parent: Model | None) -> str:
    """That of the model to start from, or else a train. Only trials choose a tree."""
    if parent:
        tree = preset("small", 1, "tree").nodes()
        wiring = [[node.inputs for node in nodes] for nodes in (parent.nodes, tree)]
        return "tree" if wiring[0] == wiring[1] else "train"
    return "train"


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
