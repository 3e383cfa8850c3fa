"""Many labelled structures as a few arrays: the form in which training in batches streams them."""

from __future__ import annotations

import hashlib
import itertools
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.data import chemical_symbols
from numpy.typing import NDArray

from etn._files import PathLike, atomic_path
from etn.errors import EtnError

# Of each array: whether its rows are atoms, their extents, and the kinds of number that it takes.
_ARRAYS = {
    "counts": (False, (), "iu"),
    "numbers": (True, (), "iu"),
    "positions": (True, (3,), "f"),
    "cells": (False, (3, 3), "f"),
    "pbc": (False, (3,), "b"),
    "energies": (False, (), "f"),
    "forces": (True, (3,), "f"),
    "stresses": (False, (6,), "f"),
    "weights": (False, (3,), "f"),
    "groups": (False, (), "U"),
}


@dataclass(frozen=True)
class Packed:
    """The arrays of docs/data-formats.md. A missing label is NaN.

    Attributes:
        counts: The atoms of each structure.
        weights: Factors on each structure's energy, forces and stress.
    """

    counts: NDArray[Any]
    numbers: NDArray[Any]
    positions: NDArray[Any]
    cells: NDArray[Any]
    pbc: NDArray[Any]
    energies: NDArray[Any]
    forces: NDArray[Any]
    stresses: NDArray[Any]
    weights: NDArray[Any]
    groups: NDArray[Any]

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def n_atoms(self) -> int:
        """Of all structures."""
        return len(self.numbers)

    @property
    def starts(self) -> NDArray[Any]:
        """The first atom of each structure."""
        return np.cumsum(self.counts) - self.counts

    def force_size(self) -> float:
        """The root mean square of the components of the forces that are known; 0 without any."""
        known = self.forces[~np.isnan(self.forces)].astype(float)
        return float(np.sqrt(np.mean(known**2))) if len(known) else 0.0

    @classmethod
    def joined(cls, parts: Sequence[Packed]) -> Packed:
        """The structures of one part after those of the other."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def take(self, chosen: NDArray[Any]) -> Packed:
        """The structures with these indices."""
        counts = self.counts[chosen]
        shifts = self.starts[chosen] - (np.cumsum(counts) - counts)
        atoms = np.repeat(shifts, counts) + np.arange(counts.sum())
        return self._rows(chosen, atoms)

    def cut(self, size: float) -> Iterator[Packed]:
        """Runs of structures, each of about so many atoms."""
        starts = np.append(self.starts, self.n_atoms)
        wanted = np.linspace(0, self.n_atoms, max(1, round(self.n_atoms / size)) + 1)
        edges = np.unique(np.searchsorted(starts, wanted)).tolist()
        for first, end in itertools.pairwise(edges):
            yield self._rows(slice(first, end), slice(starts[first], starts[end]))

    def _rows(self, structures: Any, atoms: Any) -> Packed:
        rows = {name: atoms if kind[0] else structures for name, kind in _ARRAYS.items()}
        return Packed(**{name: getattr(self, name)[index] for name, index in rows.items()})

    def structures(self) -> Iterator[Atoms]:
        """Each with its labels, its group and any weights."""
        for k, start in enumerate(self.starts):
            rows = slice(start, start + self.counts[k])
            atoms = Atoms(self.numbers[rows], self.positions[rows], cell=self.cells[k])
            atoms.pbc, atoms.info["config_type"] = self.pbc[k], str(self.groups[k])
            weights = zip(("energy", "force", "stress"), self.weights[k].tolist(), strict=True)
            atoms.info |= {f"{label}_weight": x for label, x in weights if x != 1}
            found = {"energy": self.energies[k], "forces": self.forces[rows]}
            found["stress"] = self.stresses[k]
            known = {key: x.astype(float) for key, x in found.items() if not np.isnan(x).any()}
            atoms.calc = SinglePointCalculator(atoms, **known)
            yield atoms

    def digest(self) -> bytes:
        """A hash of the content."""
        return hashlib.sha256(b"".join(getattr(self, name).tobytes() for name in _ARRAYS)).digest()

    def save(self, path: PathLike) -> None:
        """Write atomically."""
        with atomic_path(Path(path)) as temporary, temporary.open("wb") as file:
            np.savez(file, **{name: getattr(self, name) for name in _ARRAYS})

    @classmethod
    def load(cls, path: PathLike) -> Packed:
        """Raises EtnError, which names the file and what is wrong with it."""
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in _ARRAYS if name in archive}
        except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise EtnError(f"{path}: cannot read packed structures: {error}") from None
        if missing := [name for name in _ARRAYS if name not in arrays]:
            raise EtnError(f"{path}: these packed structures lack the array {missing[0]!r}")
        if arrays["weights"].ndim == 1:
            arrays["weights"] = np.repeat(arrays["weights"][:, None], 3, axis=1)
        packed = cls(**arrays)
        if fault := next(packed._faults(), None):
            raise EtnError(f"{path}: {fault}")
        return packed

    def _faults(self) -> Iterator[str]:
        for name, (by_atom, extents, kinds) in _ARRAYS.items():
            values = getattr(self, name)
            if values.dtype.kind not in kinds:
                yield f"the array {name!r} cannot hold values of the type {values.dtype}"
            wanted = int(self.counts.sum()) if by_atom else self.counts.size, *extents
            if values.shape != wanted:
                yield f"the array {name!r} has the extents {values.shape}, and not {wanted}"
        if not len(self) or self.counts.min() < 1:
            yield "it needs a structure, and each structure an atom"
        owner = np.repeat(np.arange(len(self)), self.counts)
        unsound = {
            "numbers": (self.numbers < 1) | (self.numbers >= len(chemical_symbols)),
            "positions": ~np.isfinite(self.positions),
            "cells": ~np.isfinite(self.cells),
            "weights": ~(np.isfinite(self.weights) & (self.weights >= 0)),
        } | {name: np.isinf(getattr(self, name)) for name in ("energies", "forces", "stresses")}
        for name, is_bad in unsound.items():
            for row in np.nonzero(is_bad)[0][:1]:
                frame = owner[row] if _ARRAYS[name][0] else row
                yield f"frame {frame} has an impossible value among its {name}"
        has_stress = ~np.isnan(self.stresses).any(axis=1)
        for frame in np.flatnonzero(has_stress & (np.linalg.det(self.cells) == 0))[:1]:
            yield f"frame {frame} has a stress, but its cell has no volume; give NaN for none"
