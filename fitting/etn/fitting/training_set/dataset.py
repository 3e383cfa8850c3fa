"""Labelled structures in the form that the kernel evaluates."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, chemical_symbols
from numpy.typing import NDArray

from etn.data._labels import ORIGIN
from etn.errors import EtnError
from etn.fitting.team import Team
from etn.model.arrays import Array
from etn.model.evaluator import VOIGT, Potential, Structures
from etn.model.inputs import Input, typical_rows

CHUNK_ATOMS = 640
_LEAST_CHUNK_ATOMS = 128
_CHUNKS_WANTED = 16


class PerLabel(NamedTuple):
    """A number for each kind of label."""

    energy: float = 0.0  # for the total energy
    forces: float = 0.0  # for each component
    virial: float = 0.0  # for each of six components


@dataclass(slots=True)
class Sample:
    """One structure. A label that is missing is None, and has no weight."""

    numbers: NDArray[np.integer]
    positions: Array
    cell: Array
    pbc: NDArray[np.bool_]
    energy: float | None = None
    forces: Array | None = None
    stress: Array | None = None
    weights: PerLabel = field(default_factory=PerLabel)  # of the squared errors
    group: str = ""
    origin: str = ""
    index: int = 0  # in the whole set, whichever rank holds it
    inputs: Array | None = None  # [atom, width]; None for the typical values
    trusted: bool = False  # its labels are never taken for bad ones
    switched_off: tuple[str, ...] = ()  # the labels to which it or its group gives no weight

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def volume(self) -> float:
        """Of the cell, in Å³."""
        return abs(float(np.linalg.det(self.cell)))

    @property
    def elements(self) -> frozenset[int]:
        """The atomic numbers that occur in it."""
        return frozenset(self.numbers.tolist())

    @property
    def is_atom(self) -> bool:
        """Whether it is one atom without periodic images."""
        return len(self) == 1 and not self.pbc.any()

    @property
    def counts(self) -> bool:
        """Whether some label that it has enters the loss."""
        pairs = zip((self.energy, self.forces, self.stress), self.weights, strict=True)
        return any(label is not None and weight > 0 for label, weight in pairs)

    def without(self, *labels: str) -> Sample:
        """The sample without those of "energy", "force" and "stress" that are named."""
        if not labels:
            return self
        return replace(
            self,
            energy=None if "energy" in labels else self.energy,
            forces=None if "force" in labels else self.forces,
            stress=None if "stress" in labels else self.stress,
        )

    def atoms(self) -> Atoms:
        """Its geometry, origin and labels."""
        atoms = Atoms(self.numbers, self.positions, cell=self.cell, pbc=self.pbc)
        found = {ORIGIN: self.origin, "energy": self.energy, "stress": self.stress}
        atoms.info = {key: value for key, value in found.items() if value is not None}
        atoms.arrays |= {} if self.forces is None else {"forces": self.forces}
        return atoms


class Errors(NamedTuple):
    """Prediction less label, which is zero where the label is missing."""

    energies: Array  # [structure]
    forces: Array  # [atom, 3]
    virials: Array  # [structure, 6]


class Chunk:
    """A few hundred atoms' worth of structures: one task for one thread."""

    def __init__(
        self,
        samples: Sequence[Sample],
        table: NDArray[np.intc],
        cutoff: float,
        inputs: Sequence[Input],
    ) -> None:
        self.structures = Structures(cutoff, sum(item.width for item in inputs))
        for sample in samples:
            rows = typical_rows(inputs, len(sample)) if sample.inputs is None else sample.inputs
            try:
                self.structures.add(
                    sample.positions, table[sample.numbers], sample.cell, sample.pbc, rows
                )
            except EtnError as error:
                raise EtnError(f"{sample.origin}: {error}") from None
        self.structures.shrink_to_fit()
        self.indices = np.array([sample.index for sample in samples])
        self.sizes = np.array([len(sample) for sample in samples])
        self.species = table[np.concatenate([sample.numbers for sample in samples])]
        self.counts = np.zeros((len(samples), table.max() + 1))
        np.add.at(self.counts, (np.repeat(np.arange(len(samples)), self.sizes), self.species), 1)
        self.volumes = np.array([s.volume if s.stress is not None else 1.0 for s in samples])

        self.energies = np.array([sample.energy or 0.0 for sample in samples])
        self.forces = np.concatenate(
            [np.zeros((len(s), 3)) if s.forces is None else s.forces for s in samples]
        )
        stresses = np.array([np.zeros(6) if s.stress is None else s.stress for s in samples])
        self.virials = -stresses * self.volumes[:, None]
        has = np.array([[x is not None for x in (s.energy, s.forces, s.stress)] for s in samples])
        self.has_energy, self.has_virial = has[:, 0], has[:, 2]
        self.has_forces = np.repeat(has[:, 1], self.sizes)
        self.weights = np.array([sample.weights for sample in samples]) * has
        self.reweigh(np.ones(3))

    def reweigh(self, factors: Array) -> None:
        """Set the weights to those of the samples times factors[structure, label]."""
        self.energy_weights, by_structure, self.virial_weights = (self.weights * factors).T
        self.force_weights = np.repeat(by_structure, self.sizes)

    def errors(self, potential: Potential, offsets: Array) -> Errors:
        """`offsets` are added: an energy per atom of each species, and then a pressure."""
        derivatives = bool(self.has_forces.any() or self.has_virial.any())
        energies, forces, virials, _ = self.structures.evaluate(potential, derivatives)
        energies = energies + (self.counts @ offsets[:-1] - self.energies)
        virials += offsets[-1] * self.volumes[:, None, None] * np.eye(3)
        return Errors(
            energies * self.has_energy,
            (forces - self.forces) * self.has_forces[:, None],
            (virials[:, *VOIGT] - self.virials) * self.has_virial[:, None],
        )

    def gradient(self, potential: Potential, errors: Errors) -> Array:
        """Of half the loss, by the parameters and then by the pressure offset.

        The energy offsets take the place of the lone-atom energies.
        """
        energies = self.energy_weights * errors.energies
        forces = virials = None
        if self.force_weights.any():
            forces = self.force_weights[:, None] * errors.forces
        if self.virial_weights.any():
            virials = np.zeros((len(energies), 3, 3))
            virials[:, *VOIGT] = self.virial_weights[:, None] * errors.virials
        result = self.structures.loss_gradient(potential, energies, forces, virials)
        result[-self.counts.shape[1] :] = energies @ self.counts
        by_pressure = (self.virial_weights * self.volumes) @ errors.virials[:, :3].sum(axis=1)
        return np.append(result, by_pressure)

    def losses(self, errors: Errors) -> Array:
        """Of each structure."""
        forces = self.force_weights * np.einsum("ij,ij->i", errors.forces, errors.forces)
        result = np.add.reduceat(forces, np.cumsum(self.sizes) - self.sizes)
        result += self.virial_weights * np.einsum("ij,ij->i", errors.virials, errors.virials)
        return result + self.energy_weights * errors.energies**2

    def sums(self, errors: Errors) -> Array:
        """The loss, then the sums of squares of energy per atom, force and stress."""
        energies = errors.energies**2
        forces = np.einsum("ij,ij->i", errors.forces, errors.forces)
        virials = np.einsum("ij,ij->i", errors.virials, errors.virials)
        loss = self.energy_weights @ energies + self.force_weights @ forces
        loss += self.virial_weights @ virials
        return np.array(
            [loss, energies @ self.sizes**-2.0, forces.sum(), virials @ self.volumes**-2]
        )


class Score(NamedTuple):
    """The loss per structure, and each RMSE in eV and Å; None where there is no such label."""

    loss: float
    energy: float | None
    force: float | None
    stress: float | None


class Dataset:
    """This rank's share of a set of structures."""

    chunk: type[Chunk] = Chunk

    def __init__(
        self,
        samples: Sequence[Sample],
        elements: Sequence[str],
        cutoff: float,
        team: Team,
        inputs: Sequence[Input] = (),
    ) -> None:
        self.team = team
        self.elements = tuple(elements)
        self.cutoff = cutoff
        table = species_table(elements)
        chunks = team.map(lambda part: self.chunk(part, table, cutoff, inputs), _parts(samples))
        self.chunks = team.on_every_rank(lambda: list(chunks))
        self._count()

    def joined(self, other: Dataset) -> Dataset:
        """These structures and then the other's, without new neighbour lists."""
        result, later = copy.copy(self), [copy.copy(chunk) for chunk in other.chunks]
        for chunk in later:
            chunk.indices = chunk.indices + self.n_structures
        result.chunks = self.chunks + later
        Dataset._count(result)
        return result

    def thinned(self, n_atoms: int) -> Dataset:
        """Every so many chunks, with at least about this many atoms."""
        result = copy.copy(self)
        result.chunks = self.chunks[:: max(self.n_atoms // n_atoms, 1)]
        Dataset._count(result)
        return result

    def _count(self) -> None:
        counts = np.zeros(8)
        for chunk in self.chunks:
            counts[:2] += len(chunk.sizes), chunk.sizes.sum()
            counts[2:5] += chunk.has_energy.sum(), chunk.has_forces.sum(), chunk.has_virial.sum()
            counts[5] += np.count_nonzero(chunk.force_weights) * 3
            counts[5] += np.count_nonzero(chunk.virial_weights) * 6
            counts[6] += np.count_nonzero(chunk.energy_weights)
            counts[7] += chunk.structures.n_bonds
        totals = self.team.sum(counts).astype(int).tolist()
        self.n_structures, self.n_atoms = totals[:2]
        self.n_derivative_rows, self.n_energy_rows, self.n_bonds = totals[5:]
        self.n_force_labels = totals[3]
        self._labels = totals[2], 3 * totals[3], 6 * totals[4]

    def score(self, sums: Array) -> Score:
        """From the total of `Chunk.sums` over this rank's chunks."""
        loss, *squares = self.team.sum(sums).tolist()
        pairs = zip(squares, self._labels, strict=True)
        rmse = [(total / count) ** 0.5 if count else None for total, count in pairs]
        return Score(loss / max(self.n_structures, 1), *rmse)

    def force_size(self) -> float:
        """The RMS of the labelled force components."""
        total = float(self.team.sum(sum(np.sum(chunk.forces**2) for chunk in self.chunks)))
        return (total / max(3 * self.n_force_labels, 1)) ** 0.5

    def by_structure(self, work: Callable[[Chunk], Array], extents: tuple[int, ...]) -> Array:
        """The rows [structure, *extents] that `work` gives for every chunk, on every rank."""
        table = np.zeros((self.n_structures, *extents))
        for chunk, rows in zip(self.chunks, self.team.map(work, self.chunks), strict=True):
            table[chunk.indices] = rows
        return self.team.sum(table)

    def evaluate(self, potential: Potential, offsets: Array) -> Score:
        """The errors of a bare potential, with the offsets of `Chunk.errors`."""
        parts = self.team.map(
            lambda chunk: chunk.sums(chunk.errors(potential, offsets)), self.chunks
        )
        return self.score(sum(parts, np.zeros(4)))


def species_table(elements: Sequence[str]) -> NDArray[np.intc]:
    """The index of each atomic number among the elements, or -1."""
    table = np.full(len(chemical_symbols), -1, np.intc)
    table[[atomic_numbers[symbol] for symbol in elements]] = range(len(elements))
    return table


def _parts(samples: Sequence[Sample]) -> Iterator[Sequence[Sample]]:
    """Runs of samples. Small sets get small chunks, so that many threads have work."""
    limit = min(CHUNK_ATOMS, max(_LEAST_CHUNK_ATOMS, sum(map(len, samples)) // _CHUNKS_WANTED))
    start = size = 0
    for index, sample in enumerate(samples, 1):
        size += len(sample)
        if size >= limit or index == len(samples):
            yield samples[start:index]
            start, size = index, 0
