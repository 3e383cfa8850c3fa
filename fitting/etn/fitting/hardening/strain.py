"""How far molecules have gone towards breaking a bond or making one, with its gradient."""

from __future__ import annotations

from typing import Any

import numpy as np
from ase.data import covalent_radii
from numpy.typing import NDArray

from etn.fitting.hardening.annealing import Annealer
from etn.md.bonds import BONDED, BROKEN, Kinds, Molecules
from etn.md.cost import SKIN
from etn.model.arrays import Array

STRAINED = 1.15  # the stretch from which a bond counts


class Tethers:
    """The firm bonds of an annealer's molecules. A proton's bond is that to its nearest host."""

    def __init__(self, annealer: Annealer, loose: Kinds) -> None:
        links: list[tuple[Any, ...]] = []
        owners: list[int] = []
        for index in range(annealer.owners[-1] + 1):
            atoms, start = annealer.structure(index), np.searchsorted(annealer.owners, index)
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
        self._owner_starts = np.unique(self._owners, return_index=True)[1]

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


class Crowding:
    """The unbound pairs of an annealer's molecules that come closer than any in the data.

    `closest` has those distances, by the two atomic numbers; 0 lets a kind of pair bond freely.
    """

    def __init__(self, annealer: Annealer, closest: Array) -> None:
        self._owners, parts = annealer.owners, []
        for index in range(annealer.owners[-1] + 1):
            atoms, start = annealer.structure(index), np.searchsorted(annealer.owners, index)
            sums = np.add.outer(*[covalent_radii[atoms.numbers]] * 2)
            is_molecular = Molecules(atoms).share == 1  # in a cluster, atoms change places freely
            limits = closest[np.ix_(atoms.numbers, atoms.numbers)] * is_molecular
            i, j = np.nonzero(np.triu((atoms.get_all_distances() > BONDED * sums) & (limits > 0)))
            parts.append([start + i, start + j, limits[i, j], (BROKEN - BONDED) * sums[i, j]])
        first, second, self._limits, self._widths = map(np.concatenate, zip(*parts, strict=True))
        self.pairs = np.column_stack([first, second])
        self.renew(annealer.x)

    def renew(self, positions: Array) -> None:
        """List the pairs that may count soon."""
        lengths = np.linalg.norm(np.subtract(*positions[self.pairs.T]), axis=1)
        self._near = np.flatnonzero(lengths < self._limits + SKIN)
        self._ends = self.pairs[self._near].T[::-1].copy()
        self._squares = self._limits[self._near] ** 2

    def progress(self, positions: Array) -> Array:
        """For each molecule, the sum over its pairs. One that has closed to a bond adds about 1."""
        rows, _, lengths = self._crowded(positions)
        shares = (self._limits[rows] - lengths) / self._widths[rows]
        owners = self._owners[self.pairs[rows, 0]]
        return np.asarray(np.bincount(owners, shares, self._owners[-1] + 1), float)

    def pull(self, positions: Array) -> Array:
        """The gradient of the progress."""
        result = np.zeros_like(positions)
        rows, vectors, lengths = self._crowded(positions)
        vectors /= (lengths * self._widths[rows])[:, None]
        np.add.at(result, self.pairs[rows, 0], vectors)
        np.subtract.at(result, self.pairs[rows, 1], vectors)
        return result

    def _crowded(self, positions: Array) -> tuple[NDArray[np.intp], Array, Array]:
        vectors = np.subtract(*positions.take(self._ends, axis=0))
        squares = np.einsum("ij,ij->i", vectors, vectors)
        inside = np.flatnonzero(squares < self._squares)
        return self._near[inside], vectors[inside], np.sqrt(squares.take(inside))
