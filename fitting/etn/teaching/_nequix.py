"""The built-in teacher, as an ASE calculator."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from ase import Atoms
from ase.calculators import calculator as ase_calculator
from ase.data import chemical_symbols

from etn._files import PathLike
from etn._launcher import usable_cores
from etn.data import origin
from etn.errors import EtnError
from etn.model.arrays import Array
from etn.model.evaluator import VOIGT, instruction_sets
from etn.teaching import _download, _nqx

if TYPE_CHECKING:
    from etn.teaching._evaluator import Network

NAME = "Nequix-OMat-1"
_CREDIT = (
    f"Labels from {NAME} are model-labelled, not DFT. It is by Koker and others (arXiv:2508.16067,"
    " arXiv:2601.07742; MIT licence), and was trained on OMat24 (arXiv:2410.12771; CC BY 4.0)."
)

# Small structures go together up to this many atoms, which share the reading of the weights. Up
# to kTile of teacher/lanes/spread.h, that changes no number.
_BATCH_ATOMS = 256
# Of larger structures, only one at a time is in memory.
_SHARED_ATOMS = 2000


@functools.cache
def _load(path: Path, isa: str) -> tuple[Network, list[int], Array]:
    from etn.teaching._evaluator import INTERVALS, Network

    weights = _nqx.parse(_download.checked_content(path), INTERVALS)
    return Network(weights.layers, weights.readout, isa), weights.numbers, weights.offsets


def _instruction_set() -> str:
    known = instruction_sets()
    if (name := os.environ.get("ETN_ISA", "").lower() or known[-1]) not in known:
        raise EtnError(
            f"ETN_ISA: this processor has no instruction set {name!r}; it has {' '.join(known)}"
        )
    return name


def _workers(batches: int, threads: int) -> int:
    """How many batches to label at once. Threads can also share a batch, but less well."""

    def duration(workers: int) -> float:
        return math.ceil(batches / workers) * (0.1 + 0.9 / (threads // workers))

    return min(range(1, threads + 1), key=duration)


class Nequix(ase_calculator.Calculator):
    """Energy, site energies, forces and stress from the universal potential Nequix-OMat-1.

    Args:
        weights: The makers' published file. By default that of `weights_file()`.
        threads: By default OMP_NUM_THREADS, or all cores. The results do not depend on it.

    Attributes:
        elements: The 89 that it knows.
        cutoff: In Å. Its four rounds of messages reach four times as far.
    """

    implemented_properties: ClassVar[list[str]] = [
        "energy",
        "free_energy",
        "energies",
        "forces",
        "stress",
    ]

    cutoff = 6.0

    def __init__(self, weights: PathLike | None = None, threads: int | None = None) -> None:
        if threads is not None and threads < 1:
            raise EtnError(f"threads must be 1 or more, not {threads}")
        super().__init__()
        self.threads = threads or usable_cores()
        self._path = Path(_download.weights_file() if weights is None else weights).absolute()
        numbers = _load(self._path, _instruction_set())[1]
        self.elements = [chemical_symbols[number] for number in numbers]
        self._species = {number: index for index, number in enumerate(numbers)}

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] | None = ("energy",),
        system_changes: Sequence[str] | None = tuple(ase_calculator.all_changes),
    ) -> None:
        """Fill `results`, with all properties at once."""
        self.results = {}
        super().calculate(atoms)
        if self.atoms is None:
            raise EtnError("the calculator has no atoms to work on")
        self.results = self.label_many([self.atoms])[0]

    def label_many(self, structures: Iterable[Atoms]) -> list[dict[str, Any]]:
        """The `results` of each structure: the same numbers as one by one, but sooner.

        There is no "stress" where the cell has no volume. Raises EtnError, which names the
        structure, for an element that it lacks and for atoms on top of each other.
        """
        batches: list[list[tuple[int, Atoms]]] = []
        size, largest = _BATCH_ATOMS, 0
        for index, atoms in enumerate(structures):
            if not batches or size + len(atoms) > _BATCH_ATOMS:
                batches.append([])
                size = 0
            batches[-1].append((index, atoms))
            size, largest = size + len(atoms), max(largest, len(atoms))
        workers = 1 if largest > _SHARED_ATOMS else _workers(len(batches), self.threads)
        label = functools.partial(self._label, threads=self.threads // workers)
        if workers == 1:
            return [results for batch in batches for results in label(batch)]
        with ThreadPoolExecutor(workers) as pool:
            return [results for part in pool.map(label, batches) for results in part]

    def _label(self, numbered: Sequence[tuple[int, Atoms]], threads: int) -> list[dict[str, Any]]:
        from etn.teaching._evaluator import Batch

        network, _, offsets = _load(self._path, _instruction_set())
        batch, species = Batch(), []
        for index, atoms in numbered:
            try:
                species.append(self._species_of(atoms))
                batch.add(atoms.positions, species[-1], atoms.cell.array, atoms.pbc)
            except EtnError as error:
                raise EtnError(f"{origin(atoms, index)}: {error}") from None
        site_energies, forces, by_strain = network.evaluate(batch, threads)
        stresses = (by_strain + by_strain.swapaxes(1, 2))[:, *VOIGT] / 2
        volumes = abs(np.linalg.det([atoms.cell.array for _, atoms in numbered]))
        labelled, end = [], 0
        for kinds, stress, volume in zip(species, stresses, volumes, strict=True):
            start, end = end, end + len(kinds)
            energies = site_energies[start:end] + offsets[kinds]
            results: dict[str, Any] = dict.fromkeys(
                ("energy", "free_energy"), float(energies.sum())
            )
            results |= {"energies": energies, "forces": forces[start:end]}
            labelled.append(results | ({"stress": stress / volume} if volume > 0 else {}))
        return labelled

    def _species_of(self, atoms: Atoms) -> list[int]:
        try:
            return [self._species[number] for number in atoms.numbers.tolist()]
        except KeyError:
            missing = sorted(set(atoms.symbols) - set(self.elements))
            raise EtnError(lacks(missing)) from None


def credits_for(sources: Iterable[str]) -> tuple[str, ...]:
    """The note for a model whose labels come from these teachers' names, or models' notes."""
    return (_CREDIT,) if any(NAME in text for text in sources) else ()


def lacks(missing: Sequence[str]) -> str:
    """The message for elements that it does not know."""
    return f"the teacher nequix has no {' '.join(missing)}, only H to Bi and Ac to Pu"
