"""Repulsive walls for the dimers where the teacher has none.

At short distances the teacher's repulsion gives way, for some pairs already at 0.6 of the sum of
their radii, and a student would copy those holes. So each dimer's curve is continued by a rule.
Frames that contradict it are left out, and dimers along it are added.
"""

import functools
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase import Atoms
from numpy.random import Generator

from etn import Calculator, Model
from etn.model.arrays import Array
from etn.teaching import Nequix

from . import cells
from .chemistry import ELEMENTS, RADII
from .labelling import EXCESS
from .matter import Matter
from .shards import Frame, write_atomically

# Distances are multiples of the sum of the radii, from the outside in.
RATIOS = np.geomspace(1.7, 0.33, 44)
# No bond is shorter than the first. Within the second, a force grows at least as this power.
_SHORTEST_BOND, _CORE, _POWER = 0.5, 0.62, -3
# The teacher is trusted until the rule adds this much, in eV.
_TOLERANCE = 0.1
_MAX_FORCE = 100.0
# No bond lies behind a barrier of so many eV that rises within the sum of the radii.
_BARRIER = 0.7
# A student has missed a curve if it is off by so many eV and this share of the height.
_MISS, _MISS_SHARE = 0.3, 0.25
_REPEATS = 4  # of the frames of such a curve
_PAIRS = ELEMENTS[np.transpose(np.triu_indices(len(ELEMENTS)))]


def continued(distances: Array, energies: Array, forces: Array) -> tuple[Array, Array]:
    """A curve at RATIOS, with a repulsion that never falls from its minimum inwards."""
    result, inner = forces.copy(), np.where(RATIOS <= 1, energies, -np.inf)
    is_behind = np.logical_or.accumulate(inner - np.minimum.accumulate(energies) > _BARRIER)
    for k in range(energies[(RATIOS >= _SHORTEST_BOND) & ~is_behind].argmin() + 2, len(RATIOS)):
        least = max(result[k - 1], 0.0)
        if RATIOS[k] < _CORE:
            least = max(least, 1.0) * (RATIOS[k] / RATIOS[k - 1]) ** _POWER
        result[k] = max(forces[k], least)
    added = result - forces
    work = np.cumsum(-np.diff(distances) * (added[1:] + added[:-1]) / 2)
    return energies + np.append(0.0, work), result


@dataclass(frozen=True)
class Walls:
    """The continued curve of each pair, and the ratio within which it is not the teacher's."""

    energies: Array
    forces: Array
    limits: Array

    @classmethod
    def of(cls, curves: Array) -> "Walls":
        """From the teacher's energies and forces, as [pair, 2, ratio]."""
        lengths = RADII[_PAIRS].sum(1)
        mended = np.array([continued(r * RATIOS, *c) for r, c in zip(lengths, curves, strict=True)])
        limits = np.zeros((ELEMENTS.max() + 1,) * 2)
        departs = mended[:, 0] - curves[:, 0] > _TOLERANCE
        limits[*_PAIRS.T] = limits[*_PAIRS.T[::-1]] = np.where(departs, RATIOS, 0).max(1)
        return cls(mended[:, 0], mended[:, 1], limits)

    def admit(self, atoms: Atoms) -> bool:
        """Whether no pair is within its limit. Among other atoms, only the core counts."""
        numbers = atoms.numbers
        is_dimer = len(atoms) == 2 and not atoms.pbc.any()
        limits = self.limits if is_dimer else self._core_limits
        radii = RADII[numbers]
        reach = 2 * radii.max() * limits[np.ix_(numbers, numbers)].max()
        i, j, _, lengths = cells.bonds(atoms, max(reach, 0.1))
        return bool((lengths > limits[numbers[i], numbers[j]] * (radii[i] + radii[j])).all())

    @functools.cached_property
    def _core_limits(self) -> Array:
        return np.minimum(self.limits, _CORE)

    def frames(self, matter: Matter, rng: Generator) -> list[Frame]:
        """Dimers of every pair, most of them where the teacher's own are left out."""
        frames = []
        for pair, energies, forces in zip(_PAIRS, self.energies, self.forces, strict=True):
            chances = np.where(1.1 * self.limits[*pair] >= RATIOS, 0.7, 0.03)
            # The teacher's lone atoms of some elements are absurd, and so are these energies.
            is_sound = matter.excess(Atoms(pair), energies.min()) < EXCESS[1]
            for k in np.flatnonzero((rng.random(len(RATIOS)) < chances) & (forces < _MAX_FORCE)):
                energy = energies[k] if is_sound else np.nan
                frames.append(_frame(pair, RATIOS[k], energy, forces[k], rng))
        return frames

    def missed(self, student: Model, rng: Generator) -> list[Frame]:
        """The whole curves of the pairs for which a student lies too low somewhere."""
        frames = []
        for pair, energies, forces in zip(_PAIRS, self.energies, self.forces, strict=True):
            atoms, is_mild = _dimers(pair), forces < _MAX_FORCE
            own = Calculator(student).get_potential_energies(atoms).reshape(-1, 2).sum(1)
            allowed = _MISS + _MISS_SHARE * (energies - energies.min())
            if (energies - own > allowed)[is_mild].any():
                places = np.repeat(np.flatnonzero(is_mild), _REPEATS)
                frames += [_frame(pair, RATIOS[k], energies[k], forces[k], rng) for k in places]
        return frames


def _frame(pair: Array, ratio: float, energy: float, force: float, rng: Generator) -> Frame:
    direction = cells.direction(rng)
    atoms = Atoms(pair, np.outer([0, ratio * RADII[pair].sum()], direction))
    return Frame(atoms, "wall", energy, np.outer([-1, 1], force * direction), np.full(6, np.nan))


def _dimers(pair: Array) -> Atoms:
    """One at each of RATIOS, out of each other's reach."""
    positions = np.zeros((len(RATIOS), 2, 3))
    positions[:, :, 0] = 15.0 * np.arange(len(RATIOS))[:, None]
    positions[:, 1, 2] = RATIOS * RADII[pair].sum()
    return Atoms(np.tile(pair, len(RATIOS)), positions.reshape(-1, 3))


def curve(teacher: Nequix, pair: Array) -> Array:
    """The energies of a dimer at RATIOS, and its forces, which are positive if they repel."""
    (results,) = teacher.label_many([_dimers(pair)])
    return np.array([results["energies"].reshape(-1, 2).sum(1), results["forces"][1::2, 2]])


def walls(teacher: Nequix, folder: Path) -> Walls:
    """From the teacher's curves in `folder`, which are first computed if they are not there."""
    path = folder / "dimers.npy"
    if not path.exists():
        np.save(content := io.BytesIO(), [curve(teacher, pair) for pair in _PAIRS])
        write_atomically(path, content.getvalue())
    return Walls.of(np.load(path))
