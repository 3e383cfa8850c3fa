"""What a network will cost in MD, from its arithmetic. Unlike a timing, that is repeatable."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from etn.errors import EtnError
from etn.fitting.training_set.dataset import Sample
from etn.model import Model, Network, Shape
from etn.model.arrays import Array
from etn.model.evaluator import bonds_within
from etn.model.nodes import Features, Node

LONGEST_CUTOFF = 10.0  # Å
_SKIN = 1.0
_RADII = np.linspace(0, LONGEST_CUTOFF + _SKIN, 221)
_ENOUGH_ATOMS = 2000
_FIRST_SHELL = 1.25  # of the distance to the second nearest atom
_MOST_BONDS = 6
_LEAST_GROWTH = 4  # of the neighbours within twice the radius, where 8 is that of a uniform density

# In multiply-adds of a product, fitted to timings with AVX2: each listed neighbour, each bond, and
# each radial function of each of its channels, which also stands for the harmonics.
_LISTED = 29
_BOND = 170
_RADIAL = 3.1
# The same for LAMMPS's Cu_mishin1.eam.alloy, which is the unit of cost.
_EAM_CUTOFF = 5.5
_EAM_LISTED = 110
_EAM_BOND = 290


@dataclass(frozen=True)
class Surroundings:
    """The mean number of neighbours that an atom of some data has within each radius."""

    counts: Array

    @classmethod
    def of(cls, samples: Sequence[Sample]) -> Surroundings:
        """From a few of the samples."""
        counts, n_atoms = np.zeros(len(_RADII)), 0
        for sample in samples[:: 1 + sum(map(len, samples)) // _ENOUGH_ATOMS]:
            try:
                lengths = bonds_within(sample, _RADII[-1]).lengths
            except EtnError as error:
                raise EtnError(f"{sample.origin}: {error}") from None
            counts += np.searchsorted(np.sort(lengths), _RADII)
            n_atoms += len(sample)
        return cls(counts / n_atoms)

    def within(self, radius: float) -> float:
        """The neighbours."""
        beyond = max(radius / _RADII[-1], 1.0) ** 3
        return float(np.interp(radius, _RADII, self.counts)) * beyond

    def radius_of(self, count: float) -> float:
        """Within which there are so many neighbours."""
        return float(_RADII[min(int(np.searchsorted(self.counts, count)), len(_RADII) - 1)])

    @property
    def is_condensed(self) -> bool:
        """Whether the neighbours keep growing with the volume, as they do not around a molecule."""
        return self.within(LONGEST_CUTOFF) > _LEAST_GROWTH * self.within(LONGEST_CUTOFF / 2)

    @property
    def is_closely_packed(self) -> bool:
        """Whether it is condensed, with more nearest neighbours than covalent bonds give."""
        return self.is_condensed and self.within(_FIRST_SHELL * self.radius_of(2)) >= _MOST_BONDS

    def work(self, shape: Shape | Network, elements: Sequence[str], cutoff: float) -> float:
        """For one atom's energy and forces."""
        nodes: Sequence[Node] = shape.nodes()
        work = Model.random(elements, shape, cutoff).potential.operations
        total = work + _LISTED * self.within(cutoff + _SKIN)
        for node in nodes:
            if isinstance(node, Features):
                per_bond = _BOND + _RADIAL * float(np.dot(node.radial, node.channels))
                total += per_bond * self.within(node.within or cutoff)
        return total

    @property
    def eam_work(self) -> float:
        """The same for EAM."""
        listed, bonds = self.within(_EAM_CUTOFF + _SKIN), self.within(_EAM_CUTOFF)
        return max(_EAM_LISTED * listed + _EAM_BOND * bonds, _EAM_BOND)
