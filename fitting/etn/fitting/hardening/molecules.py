"""The search for holes in molecules: places that lie too low for how far a bond is stretched.

The least energy that a molecule may have rises with the stretch of its most stretched bond. The
search runs on the energy less that bound, so bonds give way far sooner than in dynamics, and first
where the model is weakest. Bonds that the data break are left alone, and protons may hop.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from numpy.typing import NDArray

from etn.fitting.hardening.annealing import Annealer
from etn.fitting.hardening.fences import ROOM, Fence
from etn.md import Known
from etn.md.bonds import BROKEN, Kinds, Molecules
from etn.model import Model
from etn.model.arrays import Array

# In binding scales: how far another conformer may lie below the relaxed start, the least that a
# broken bond costs, and the unit of the fences.
SLACK = 0.15
BARRIER = 0.4
UNIT = 2.0
STRAINED = 1.15  # the stretch from which the bound rises

# Steps, each with their damping: to relax, to run hot between two looks, and to cool.
_RELAXING = 120, 15.0
_HOT = 40, 60.0
_COOLING = 40, 12.0
_HOT_LOOKS = 20
_COOL_LOOKS = 3
_FENCES_PER_PHASE = 3
STEPS = _RELAXING[0] + _HOT_LOOKS * _HOT[0] + _COOL_LOOKS * _COOLING[0]


class Tethers:
    """The firm bonds of an annealer's molecules. A proton's bond is that to its nearest host."""

    def __init__(self, annealer: Annealer, loose: Kinds) -> None:
        links: list[tuple[Any, ...]] = []
        owners: list[int] = []
        for index in range(annealer.owners[-1] + 1):
            atoms, start = annealer.molecule(index), np.searchsorted(annealer.owners, index)
            radii = covalent_radii[atoms.numbers]
            for atom, partners in Molecules(atoms).firm_bonds(loose):
                sums = radii[atom] + radii[partners]
                lengths = sums * max(1.0, (atoms.get_distances(atom, partners) / sums).min())
                pairs = zip(partners, lengths, strict=True)
                links += [(start + atom, start + j, length, len(owners)) for j, length in pairs]
                owners.append(index)
        table = np.reshape(links, (-1, 4))
        self._first, self._second, self._bonds = table[:, [0, 1, 3]].T.astype(int)
        self._lengths, self._owners = table[:, 2], np.array(owners, int)
        self._count = annealer.owners[-1] + 1
        self._bond_starts = np.unique(self._bonds, return_index=True)[1]
        self._bonded, self._owner_starts = np.unique(self._owners, return_index=True)

    def progress(self, positions: Array) -> Array:
        """For each molecule: 0 until a bond is strained, and 1 once it is broken."""
        result = np.zeros(self._count)
        if len(self._lengths):
            links, _, stretches = self._weakest(positions)
            result[self._owners[self._bonds[links]]] = (stretches - STRAINED) / (BROKEN - STRAINED)
        return np.clip(result, 0, 1)

    def pull(self, positions: Array) -> Array:
        """The gradient of the progress."""
        result = np.zeros_like(positions)
        if len(self._lengths):
            links, vectors, stretches = self._weakest(positions)
            slopes = ((stretches > STRAINED) & (stretches < BROKEN)) / (BROKEN - STRAINED)
            vectors *= (slopes / (stretches * self._lengths[links] ** 2))[:, None]
            result[self._second[links]], result[self._first[links]] = vectors, -vectors
        return result

    def _weakest(self, positions: Array) -> tuple[NDArray[np.intp], Array, Array]:
        """The link, its vector and its stretch, for each molecule that has a bond."""
        vectors = positions[self._second] - positions[self._first]
        stretches = np.sqrt(np.einsum("ij,ij->i", vectors, vectors)) / self._lengths
        nearest = np.lexsort((stretches, self._bonds))[self._bond_starts]
        links = nearest[np.lexsort((-stretches[nearest], self._owners))[self._owner_starts]]
        return links, vectors[links], stretches[links]


def search(
    model: Model, known: Known, starts: Sequence[Atoms], kelvin: float, seed: Sequence[int]
) -> list[Fence]:
    """Relax, heat and cool these molecules, and fence the lowest frames of each."""
    annealer = Annealer(model, starts, kelvin, np.random.default_rng(seed))
    annealer.advance(_RELAXING[0], 0.0, _RELAXING[1])
    scale, tethers = known.binding_scale, Tethers(annealer, known.loose_bonds)
    ground = np.minimum(annealer.energies, [known.lowest_isomer(atoms) for atoms in starts])
    rise, unit = (SLACK + BARRIER) * scale, UNIT * scale

    fences = []
    for looks, (steps, damping), heat in (_HOT_LOOKS, _HOT, kelvin), (_COOL_LOOKS, _COOLING, 0.0):
        seen: list[list[tuple[float, Fence]]] = [[] for _ in starts]
        for _ in range(looks):
            annealer.advance(steps, heat, damping, lambda x: rise * tethers.pull(x))
            progress = tethers.progress(annealer.positions)
            lowest = ground - SLACK * scale + rise * progress
            depths = (lowest - annealer.energies) / unit
            for k in np.flatnonzero((depths > 0) | (progress > 0) & (depths > -ROOM / 2)).tolist():
                kind = "broke bonds too easily" if progress[k] else "fell too low"
                seen[k].append((depths[k], Fence(annealer.molecule(k), lowest[k], unit, kind)))
        fences += [fence for own in seen for fence in _spread(own)]
    return fences


def _spread(seen: Sequence[tuple[float, Fence]]) -> list[Fence]:
    """The deepest of each of a few stretches of time."""
    parts = np.array_split(np.arange(len(seen)), _FENCES_PER_PHASE)
    return [seen[max(part, key=lambda k: seen[k][0])][1] for part in parts if len(part)]
