"""The shape and the cutoff that a fit takes when it is given none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from etn import _kernel
from etn.errors import EtnError
from etn.fitting.dataset import Sample
from etn.model import Shape

# Radial functions, and the channels of each l for one element.
_SIZES = {
    "small": (8, (4, 3, 2, 2, 1)),
    "medium": (10, (6, 5, 4, 3, 2)),
    "large": (12, (7, 6, 5, 4, 3, 2, 2)),
}
_TREE_RANKS = {"small": (2, 1, 1, 0, 0), "medium": (3, 2, 1, 1, 1), "large": (4, 2, 2, 1, 1, 1, 1)}
_FACTORISED_FROM = 7  # elements

NEIGHBOURS = 30
CUTOFF_RANGE = 4.0, 6.0
MOLECULAR_CUTOFF = 5.0


def preset(size: str, n_species: int, topology: str | None = None) -> Shape:
    train = _cubic_train(size, n_species)
    if topology != "tree":
        return train
    return replace(train, topology="tree", order=6, train_rank=_TREE_RANKS[size], pseudo_rank=0)


def _cubic_train(size: str, n_species: int) -> Shape:
    """More elements get more channels of low l, which tell them apart."""
    n_radial, channels = _SIZES[size]
    if n_species == 1:
        return Shape(n_radial, 3, len(channels), 1, channels, 1, end_cores=False)
    extra = min(n_species - 1, 3)
    channels = (channels[0] + extra, channels[1] + extra // 3, *channels[2:])
    return Shape(
        n_radial - 1,
        3,
        len(channels),
        min(n_species + 1, 5),
        channels,
        1,
        decay=3.0,
        factors=5 if n_species >= _FACTORISED_FROM else 0,
        bias=True,
        end_cores=False,
    )


def propose_cutoff(samples: Sequence[Sample]) -> float:
    """The radius within which an atom of the periodic structures has 30 neighbours on average."""
    periodic = [sample for sample in samples if sample.pbc.any() and len(sample) < 2000]
    lengths, n_atoms = [np.empty(0)], 0
    for sample in periodic[:: 1 + len(periodic) // 100]:
        structures = _kernel.Structures(CUTOFF_RANGE[1])
        try:
            structures.add(sample.positions, np.zeros(len(sample)), sample.cell, sample.pbc)
        except EtnError as error:
            raise EtnError(f"{sample.origin}: {error}") from None
        lengths.append(structures.bonds()[2])
        n_atoms += len(sample)
    ordered = np.sort(np.concatenate(lengths))
    if len(ordered) <= NEIGHBOURS * n_atoms / 3:  # molecules, in a box or not
        return MOLECULAR_CUTOFF
    radius = ordered[NEIGHBOURS * n_atoms] if len(ordered) > NEIGHBOURS * n_atoms else np.inf
    return round(float(np.clip(radius, *CUTOFF_RANGE)), 1)
