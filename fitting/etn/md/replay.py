"""The steps that led into a fault, which mostly lie between two looks at a run."""

from __future__ import annotations

import numpy as np
from ase import Atoms

from etn.md.engine import Replicas
from etn.md.watching import Outcome
from etn.model import Model

_REPLAYED = 3  # looks; a run leaves its data little more than one before its fault
_ABSURD = 10.0  # eV/atom from the start, beyond which atoms may be too crowded to evaluate


def last_steps(model: Model, outcome: Outcome, look_every: int) -> list[Atoms]:
    """The frame after each of them, from a second run that repeats the first."""

    def keep() -> None:
        energy = replicas.potential_energies()[0]
        if abs(energy - first_energy) < _ABSURD * len(start):
            cell = np.where(start.pbc[:, None], replicas.cell, start.cell.array)
            frames.append(Atoms(start.numbers, replicas.positions(0), cell=cell, pbc=start.pbc))
            frames[-1].info["etn_energy"] = energy

    frames: list[Atoms] = []
    start, replicas = outcome.job.atoms, Replicas(model, [outcome.job])
    first_energy = replicas.potential_energies()[0]
    looks = round(1000 * outcome.picoseconds / outcome.time_step / look_every)
    for look in range(looks):
        replicas.advance(look_every, keep if look >= looks - _REPLAYED else None)
    return frames
