"""Cells of a useful size from the user's structures, and their strained and rattled variants."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Sequence

import numpy as np
from ase import Atoms
from ase.build import make_supercell
from ase.geometry import minkowski_reduce

from etn.errors import EtnError, EtnWarning
from etn.learning._description import described, totals, unlabelled
from etn.learning.aiming.occupation import Occupation, require_sites
from etn.learning.goal import Goal
from etn.md.bonds import Molecules
from etn.md.geometry import opened
from etn.md.protocols import with_vacancy
from etn.model import Calculator, Model
from etn.model.arrays import Array
from etn.model.evaluator import bonds_within
from etn.properties.mechanics import roughly_relaxed

STRAY_WEIGHT = 0.25  # of a structure that bounds the range, but is not typical of it

_OPEN_GAP = 6.0  # Å of vacuum, from which an axis is no longer periodic
_VACUUM = 10.0  # Å between the images of a slab or a molecule
_RATTLE = 0.012, 0.07  # of the distance to the nearest neighbour, along each axis
_STRETCH = -0.035, 0.06  # of the lengths of a bulk cell
_SHEAR = 0.02
_LARGE = 4  # times the usual size
_CHANCES = 0.4, 0.35, 0.25  # of the usual cell, a long one, and a large one
_REST_STRAIN, _REST_RATTLE = 0.03, (0.01, 0.05)  # the second in Å
_REST_WEIGHTS = {"weight": 10.0, "stress_weight": 30.0}
_TYPICAL_MODULUS = 150.0  # GPa; only to guess how far a pressure squeezes the first cells


class Cells:
    """Makes the structures that are labelled first, and those from which runs start.

    Attributes:
        starts: The user's structures, repeated, and not periodic across any vacuum. Those
            with a total charge or spin keep their atoms, since that holds for no others. Sites
            that are shared or that mix have a typical draw.
        elements: Theirs, and those of the alloy.
        were_boxed: Whether the user gave a slab or a molecule in a periodic box.
    """

    def __init__(self, structures: Sequence[Atoms], goal: Goal) -> None:
        self._goal, self._occupations = goal, [Occupation(atoms, goal) for atoms in structures]
        require_sites(self._occupations, goal)
        units = [described(opened(o.sites, _OPEN_GAP), o.sites) for o in self._occupations]
        self._sites = [_sizes(atoms, goal) for atoms in units]
        self._pool = [sizes[0] for sizes in self._sites]
        self.starts = [self._typical(k, atoms) for k, atoms in enumerate(self._pool)]
        self.elements = sorted({name for each in self._occupations for name in each.elements})
        pairs = zip(structures, self.starts, strict=True)
        self.were_boxed = any((given.pbc != start.pbc).any() for given, start in pairs)
        if any(len(atoms) < 2 and not atoms.pbc.any() for atoms in self.starts):
            raise EtnError("a lone atom in a box has no forces to learn from")
        if any(goal.pressure) and not any(atoms.pbc.all() for atoms in self.starts):
            raise EtnError("a slab or a molecule has no volume, so its pressure can only be 0")

    def start(
        self, index: int, rng: np.random.Generator, vacancy: bool = False, size: int | None = 0
    ) -> Atoms:
        """One of `starts`, counted round and round, with new occupations.

        `size` counts its cells from the smallest; None draws one.
        """
        sizes = self._sites[index := index % len(self.starts)]
        if size is None:
            size = rng.choice(len(sizes), p=_CHANCES) if len(sizes) > 1 else 0
        atoms = self._occupations[index].drawn(sizes[size % len(sizes)], rng, self._pool)
        if vacancy and "vacancies" in self._goal.defects and not totals(atoms):
            return with_vacancy(atoms, rng, "polyanions" in self._goal.defects)
        return atoms

    def is_drawn(self, index: int) -> bool:
        """Whether one of `starts` is a draw, and no ordered structure."""
        return bool(self._occupations[index].shares or self._goal.mix)

    def near_rest(self, model: Model, count: int, rng: np.random.Generator) -> list[Atoms]:
        """Crystals close to the model's minimum, weighted to make their small forces count."""
        result, calculator = [], Calculator(model.frozen())
        bulk = [k for k, atoms in enumerate(self.starts) if atoms.pbc.all()]
        for turn in range(count if bulk else 0):
            atoms = self.start(bulk[turn % len(bulk)], rng, size=-(turn % 3))
            atoms = roughly_relaxed(calculator, atoms)
            strain = rng.uniform(-_REST_STRAIN, _REST_STRAIN, (3, 3)) * rng.random()
            atoms.set_cell(atoms.cell @ (np.eye(3) + (strain + strain.T) / 2), scale_atoms=True)
            atoms.positions += rng.uniform(*_REST_RATTLE) * _noise(len(atoms), rng)
            atoms.info |= {"config_type": "near-rest", **_REST_WEIGHTS}
            result.append(atoms)
        return result

    def _typical(self, index: int, sites: Atoms) -> Atoms:
        return self._occupations[index].drawn(sites, np.random.default_rng(0), self._pool, True)

    def variants(self, count: int, rng: np.random.Generator) -> list[Atoms]:
        """Strained and rattled cells, some with a vacancy. The first of each start is near rest."""
        n = len(self.starts)
        turns = -(-count // n)
        rattles = np.linspace(*_RATTLE, turns)
        stretches = [0.0, *rng.permutation(np.linspace(*self._stretches(), turns - 1))]
        result = []
        for index in range(count):
            turn = index // n
            atoms = self.start(index, rng, vacancy=turn % 4 == 2)
            if turn:
                _strain(atoms, stretches[turn], rng)
            atoms.positions += rattles[turn] * _spacings(atoms) * _noise(len(atoms), rng)
            atoms.info["config_type"] = "rattled"
            if turn:
                atoms.info["weight"] = STRAY_WEIGHT
            result.append(atoms)
        return result

    def _stretches(self) -> tuple[float, float]:
        """Murnaghan's equation, with a pressure derivative of 4, widens them for a pressure."""
        squeezed = (1 + 4 * max(self._goal.pressure[1], 0.0) / _TYPICAL_MODULUS) ** (-1 / 12)
        return squeezed * (1 + _STRETCH[0]) - 1, _STRETCH[1]


def _sizes(atoms: Atoms, goal: Goal) -> list[Atoms]:
    """In a small cell an atom meets its own images, so a quick teacher gets larger ones too."""
    usual = _enlarged(atoms, goal)
    if not goal.has_sizes or not atoms.pbc.all() or totals(atoms):
        return [usual]
    half = supercell(atoms, goal.cell_atoms * 2 // 3)
    long = half.repeat(1 + 2 * (len(half) < goal.cell_atoms * 1.2) * np.eye(3, dtype=int)[2])
    return [usual, long, supercell(atoms, _LARGE * goal.cell_atoms)]


def _enlarged(atoms: Atoms, goal: Goal) -> Atoms:
    larger = supercell(atoms, goal.cell_atoms)
    if len(larger) == len(atoms) or not totals(atoms):
        return larger
    stated = " and ".join(f"{key}={value}" for key, value in totals(atoms).items())
    text = (
        f"{atoms.get_chemical_formula()} is not repeated, because {stated} holds for these"
        f" {len(atoms)} atoms only. For larger cells, give one with its own charge and spin"
    )
    warnings.warn(text, EtnWarning, stacklevel=2)
    return atoms


def supercell(atoms: Atoms, n_atoms: int) -> Atoms:
    """A compact repeat along the periodic axes, with about this many atoms or with its own."""
    axes, copies = np.flatnonzero(atoms.pbc), n_atoms / len(atoms)
    if not len(axes) or copies < 1.4:
        return atoms.copy()
    cell = atoms.cell.complete().array
    reduction = minkowski_reduce(cell, atoms.pbc)[1]
    counts = [range(1, math.ceil(1.5 * copies) + 1) if p else [1] for p in atoms.pbc]
    counts = [count[: 4 * math.ceil(copies ** (1 / len(axes)))] for count in counts]
    options = [np.diag(repeats) @ reduction for repeats in itertools.product(*counts)]
    if len(axes) == 3:  # a primitive cell often has a cubic multiple that is no plain repeat
        edges = np.cbrt(atoms.cell.volume * copies * np.linspace(0.7, 1.4, 15))
        options += [np.rint(edge * np.linalg.inv(cell)).astype(int) for edge in edges]

    matrices = np.array(options)
    sizes = np.rint(np.abs(np.linalg.det(matrices)))
    matrices, sizes = matrices[sizes > 0], sizes[sizes > 0]
    vectors = (matrices @ cell)[:, axes]
    thinnest = 1 / np.linalg.norm(np.linalg.pinv(vectors), axis=1).max(axis=1)
    edge = np.linalg.det(vectors @ vectors.transpose(0, 2, 1)) ** (0.5 / len(axes))
    faults = np.abs(np.log(sizes / copies)) + 2 * np.log(edge / thinnest)
    best = matrices[np.argmin(faults.round(9))]
    best[axes[0]] *= round(np.sign(np.linalg.det(best @ cell)))
    return _repeated(atoms, best)


def _repeated(atoms: Atoms, matrix: Array) -> Atoms:
    cell = atoms.cell.complete().array
    numbered = Atoms(atoms.numbers, atoms.positions, cell=cell, tags=range(len(atoms)))
    larger = make_supercell(numbered, matrix, wrap=False)
    described(larger, unlabelled(atoms)[larger.arrays.pop("tags")])
    larger.pbc = atoms.pbc
    larger.wrap()
    return larger


def boxed(atoms: Atoms) -> Atoms:
    """An unlabelled copy in a cell that could be taken as periodic along every axis."""
    result = unlabelled(atoms)
    result.cell = atoms.cell.array * atoms.pbc[:, None]
    cell = result.cell.complete().array
    for axis in np.flatnonzero(~atoms.pbc):
        along = result.positions @ cell[axis]
        length = math.ceil(np.ptp(along) + _VACUUM)
        result.positions += (length - along.min() - along.max()) / 2 * cell[axis]
        cell[axis] *= length
    result.cell = cell
    if not len(Molecules(result).first):  # a teacher without images needs its molecules whole
        result.wrap()
    return result


def _strain(atoms: Atoms, stretch: float, rng: np.random.Generator) -> None:
    axes = atoms.cell.array[atoms.pbc]
    if not len(axes):
        return
    shear = rng.uniform(-_SHEAR, _SHEAR, (3, 3))
    plane = np.linalg.pinv(axes) @ axes
    strain = (stretch * np.eye(3) + (shear + shear.T) / 2) * (1.0 if len(axes) == 3 else 0.5)
    change = np.eye(3) + plane @ strain @ plane
    atoms.positions, atoms.cell = atoms.positions @ change, atoms.cell.array @ change


def _spacings(atoms: Atoms) -> Array:
    """The distance from each atom to its nearest neighbour, as a column."""
    nearest = np.full(len(atoms), 4.0)
    centres, _, lengths = bonds_within(atoms, 4.0)
    np.minimum.at(nearest, centres, lengths)
    return nearest[:, None]


def _noise(n_atoms: int, rng: np.random.Generator) -> Array:
    """Normal, without the tail that would put two atoms on top of each other."""
    return np.clip(rng.normal(size=(n_atoms, 3)), -2.5, 2.5)
