"""The search for holes in small cells whose atoms start at random, and are heated and cooled.

A hole mostly needs several atoms to crowd one at once, which a run of a large cell seldom brings
about. Here that happens at every start, and no cell may end far below the known structures.
"""

from __future__ import annotations

import math

import numpy as np
from ase import Atoms

from etn.fitting.hardening.annealing import Annealer
from etn.fitting.hardening.fences import Fence
from etn.md import Known
from etn.model import Model

ATOMS = 8, 24
UNIT = 0.25  # binding scales per atom
MOST_SWELLING = 2.0  # of the volume per atom of the structure that gives the composition

# Steps, each with their damping and their share of the temperature.
_PHASES = (10, 3.0, 0.0), (100, 60.0, 1.0), (40, 12.0, 0.0)
_LOOK_EVERY = 2  # steps
_DEEP = 3.0  # units, where a run ends
_RATTLE = 0.1  # of the spacing of the grid
STEPS = sum(steps for steps, _, _ in _PHASES)


def packing(like: Atoms, known: Known, rng: np.random.Generator) -> Atoms:
    """A few atoms in about the proportions of `like`, on random points of a grid."""
    kinds, counts = np.unique(like.numbers, return_counts=True)
    formula = counts // math.gcd(*counts)
    size = rng.integers(ATOMS[0], ATOMS[1] + 1)
    if formula.sum() <= ATOMS[1]:
        numbers = np.repeat(kinds, formula * max(size // formula.sum(), 1))
    else:
        numbers = rng.choice(like.numbers, size)
    own = like.cell.volume / len(like)
    smallest, largest = known.volumes
    volume = rng.uniform(min(smallest, own), np.clip(largest, own, MOST_SWELLING * own))
    side = math.ceil(np.cbrt(len(numbers)))
    grid = rng.permutation(np.indices([side] * 3).reshape(3, -1).T)[: len(numbers)]
    places = (grid + rng.normal(0, _RATTLE, grid.shape)) / side
    cell = np.cbrt(volume * len(numbers)) * np.eye(3)
    return Atoms(numbers, scaled_positions=places, cell=cell, pbc=True)


def search(
    model: Model, known: Known, start: Atoms, kelvin: float, rng: np.random.Generator
) -> list[Fence]:
    """Of the frames that lie too low, fences at the deepest and at a middling one."""
    if (bottom := known.bottom(start)) is None:
        return []
    lowest, unit = len(start) * bottom, UNIT * known.binding_scale * len(start)
    annealer, low = Annealer(model, [start], kelvin, rng), []
    looks = [(d, heat) for steps, d, heat in _PHASES for _ in range(steps // _LOOK_EVERY)]
    for damping, heat in looks:
        annealer.advance(_LOOK_EVERY, heat * kelvin, damping)
        if (depth := (lowest - annealer.energies[0]) / unit) > _DEEP:
            break
        if depth > 0:
            low.append((depth, annealer.molecule(0)))
    low.sort(key=lambda pair: pair[0])
    picks = sorted({len(low) // 2, len(low) - 1}) if low else []
    return [Fence(low[k][1], lowest, unit, "packed atoms too tightly") for k in picks]
