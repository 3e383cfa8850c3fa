"""The files of labelled frames."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase import Atoms

from etn.data._packed import Packed
from etn.model.arrays import Array


@dataclass(frozen=True)
class Frame:
    """A structure with the teacher's labels. The stress is NaN where there is none."""

    atoms: Atoms
    group: str
    energy: float
    forces: Array
    stress: Array

    @property
    def largest_force(self) -> float:
        """In eV/Å."""
        return float(np.linalg.norm(self.forces, axis=1).max())


def weights(group: str) -> tuple[float, float, float]:
    """Of the energy, forces and stress. Near a minimum, the forces say little of the other two."""
    return (3, 1, 3) if group == "volume" or group.endswith("relaxed") else (1, 1, 1)


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file that is either whole or absent, wherever the process is killed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.stem}.{os.getpid()}.partial")
    partial.write_bytes(content)
    partial.replace(path)


def write(path: Path, frames: Sequence[Frame]) -> None:
    """Write a shard."""
    Packed(
        counts=np.array([len(frame.atoms) for frame in frames], np.int32),
        numbers=np.concatenate([frame.atoms.numbers for frame in frames]).astype(np.uint8),
        positions=np.concatenate([frame.atoms.positions for frame in frames]).astype(np.float32),
        cells=np.array([frame.atoms.cell.array for frame in frames]),
        pbc=np.array([frame.atoms.pbc for frame in frames]),
        energies=np.array([frame.energy for frame in frames]),
        forces=np.concatenate([frame.forces for frame in frames]).astype(np.float32),
        stresses=np.array([frame.stress for frame in frames], np.float32),
        weights=np.array([weights(frame.group) for frame in frames], np.float32),
        groups=np.array([frame.group for frame in frames]),
    ).save(path)
