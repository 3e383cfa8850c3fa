"""The molecules in a structure, and which of their bonds the data never break."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers as Z
from ase.data import chemical_symbols, covalent_radii
from ase.neighborlist import neighbor_list
from numpy.typing import NDArray

from etn.md.geometry import Indices, pieces
from etn.model.arrays import Array
from etn.model.evaluator import bonds_within

# In units of the sum of two covalent radii: a warm bond is shorter, and one this long is gone.
BONDED = 1.25
BROKEN = 1.6
# A kind of bond is firm if a range this wide, short of BROKEN, holds no distance of the data.
_GAP = 0.12
MOST_BONDS = 4  # per atom; a piece with more is a cluster, whose atoms change places freely

Kinds = frozenset[tuple[int, int]]


def _near_pairs(structures: Iterable[Atoms]) -> Iterator[tuple[Indices, Indices, Array]]:
    """The atomic numbers and distances of the pairs in each structure, to `BROKEN` at least."""
    for atoms in structures:
        i, j, lengths = bonds_within(atoms, 2 * BROKEN * covalent_radii[atoms.numbers].max())
        yield atoms.numbers[i], atoms.numbers[j], lengths


def loose_kinds(structures: Iterable[Atoms]) -> Kinds:
    """The pairs of atomic numbers, in both orders, that the data show between bound and apart."""
    bins = np.linspace(1.0, BROKEN, 61)
    seen = np.zeros((len(chemical_symbols), len(chemical_symbols), len(bins) + 1), bool)
    for a, b, lengths in _near_pairs(structures):
        seen[a, b, np.digitize(lengths / (covalent_radii[a] + covalent_radii[b]), bins)] = True

    def widest_gap(filled: NDArray[np.bool_]) -> float:
        return np.diff([bins[0], *bins[1:][filled[1:-1]], bins[-1]]).max()

    pairs = np.argwhere(seen.any(axis=2)).tolist()
    return frozenset((a, b) for a, b in pairs if widest_gap(seen[a, b]) < _GAP)


def closest_unbound(structures: Iterable[Atoms], loose: Kinds) -> Array:
    """How close two atoms get without a bond, in Å, by their atomic numbers; at most `BROKEN`.

    It is 0 for `loose` kinds, and for a proton and an element that it may hop to.
    """
    sums = np.add.outer(covalent_radii, covalent_radii)
    closest, is_bound = BROKEN * sums, np.zeros(sums.shape, bool)
    for a, b, lengths in _near_pairs(structures):
        apart = lengths > BONDED * sums[a, b]
        np.minimum.at(closest, (a[apart], b[apart]), lengths[apart])
        is_bound[a[~apart], b[~apart]] = True
    hosts = set(np.flatnonzero(is_bound[Z["H"]]).tolist()) - {Z["H"], Z["C"]}
    for pair in loose | {(Z["H"], host) for host in hosts}:
        closest[pair] = closest[pair[::-1]] = 0.0
    return closest


class Molecules:
    """The bonds of a structure's molecules, as they are at the start of a run.

    A molecule is a finite piece with few bonds per atom. It may lie in a periodic cell.

    Attributes:
        first, second: The atoms of each bond.
        share: Of the atoms, that are in molecules or have no bond at all.
        count: Of those molecules and single atoms.
    """

    def __init__(self, atoms: Atoms) -> None:
        n, self._numbers = len(atoms), atoms.numbers
        self._radii = covalent_radii[atoms.numbers]
        self._hosts = np.flatnonzero((atoms.numbers != Z["H"]) & (atoms.numbers != Z["C"]))
        i, j, shifts = neighbor_list("ijS", atoms, BONDED * self._radii)
        piece = pieces(n, i, j)
        sizes = np.bincount(piece)
        molecular = np.bincount(piece[i], minlength=len(sizes)) <= MOST_BONDS * sizes
        # In a cell that is doubled along each axis, only a finite piece keeps its size.
        images = np.arange(8)[:, None]
        doubled = pieces(
            8 * n, (images * n + i).ravel(), ((images ^ (shifts % 2 @ [1, 2, 4])) * n + j).ravel()
        )
        molecular[piece[np.bincount(doubled)[doubled[:n]] > sizes[piece]]] = False
        kept = molecular[piece[i]] & (i < j)
        self.first, self.second, self._shifts = i[kept], j[kept], shifts[kept]
        self.share, self.count = float(molecular[piece].mean()), int(molecular.sum())
        self._limits = BROKEN * (self._radii[self.first] + self._radii[self.second])

    def broken(self, positions: Array, cell: Array, loose: Kinds) -> tuple[int, int] | None:
        """The atoms of a bond that has broken and is not of a `loose` kind, if there is one.

        A proton may hop between atoms other than carbon. The positions must not be wrapped, and
        the rows of `cell` that are not periodic must be zero.
        """
        vectors = positions[self.second] - positions[self.first] + self._shifts @ cell
        for bond in np.flatnonzero(np.einsum("ij,ij->i", vectors, vectors) > self._limits**2):
            pair = int(self.first[bond]), int(self.second[bond])
            light, heavy = sorted(pair, key=lambda atom: self._numbers[atom])
            if (self._numbers[light], self._numbers[heavy]) not in loose and not (
                self._is_mobile(light, heavy) and self._is_held(light, positions, cell)
            ):
                return pair
        return None

    def firm_bonds(self, loose: Kinds) -> Iterator[tuple[int, list[int]]]:
        """Each bond that is not of a `loose` kind, as an atom and those that may hold it."""
        for pair in zip(self.first.tolist(), self.second.tolist(), strict=True):
            light, heavy = sorted(pair, key=lambda atom: self._numbers[atom])
            if (self._numbers[light], self._numbers[heavy]) not in loose:
                yield light, self._hosts.tolist() if self._is_mobile(light, heavy) else [heavy]

    def _is_mobile(self, light: int, heavy: int) -> bool:
        return bool(self._numbers[light] == Z["H"] and heavy in self._hosts)

    def _is_held(self, proton: int, positions: Array, cell: Array) -> bool:
        hosts = self._hosts
        vectors = positions[hosts] - positions[proton]
        vectors -= np.rint(vectors @ np.linalg.pinv(cell)) @ cell
        reach = BROKEN * (self._radii[hosts] + self._radii[proton])
        return bool((np.linalg.norm(vectors, axis=1) < reach).any())
