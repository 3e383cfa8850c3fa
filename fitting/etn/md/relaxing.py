"""Minimising the energy, as a user does after putting an atom somewhere."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from ase import Atoms
from ase.geometry import find_mic

from etn.errors import EtnError
from etn.model import Model
from etn.model.evaluator import MovingStructure

_MOST_MOVE = 0.1  # Å in one step, as in the minimisers of LAMMPS
_RELAXED = 0.01  # eV/Å
_MOST_TRIES = 30  # for a place; so many find the middle of a hollow


def relaxation(model: Model, start: Atoms, steps: int = 120) -> Iterator[Atoms]:
    """The frames on the way to a minimum, each with `etn_energy`. The cell stays.

    The steps are those of Barzilai and Borwein. They end early where the kernel refuses a frame.
    """
    moving, rest = MovingStructure(mixed=True), (model.species(start), start.cell.array, start.pbc)
    x, length = start.positions, 0.02
    move = before = np.zeros_like(x)
    for _ in range(steps):
        try:
            energy, forces, *_ = moving.evaluate(model.potential, x, *rest)
        except EtnError:
            return
        if not np.isfinite(largest := np.linalg.norm(forces, axis=1).max()):
            return
        yield Atoms(start.numbers, x, cell=start.cell, pbc=start.pbc, info={"etn_energy": energy})
        if largest < _RELAXED:
            return
        curvature = np.vdot(move, change := before - forces)
        length = curvature / np.vdot(change, change) if curvature > 0 else 2 * length
        length = min(length, _MOST_MOVE / largest)
        x, before = x + (move := length * forces), forces


def with_insertion(host: Atoms, number: int, rng: np.random.Generator) -> Atoms:
    """With one more atom, at the roomiest of a few random places or at just one."""
    places = rng.random((round(_MOST_TRIES ** rng.random()), 3)) @ host.cell.array
    vectors = (places[:, None] - host.positions).reshape(-1, 3)
    room = find_mic(vectors, host.cell, host.pbc)[1].reshape(len(places), -1).min(axis=1)
    return host + Atoms([number], [places[room.argmax()]])
