"""The compiled kernel. No other module imports it.

A `ParsedModel` is the content of a file, and a `Potential` is one that is ready to run.
`Structures` are atoms with their neighbour lists, on which a potential gives energies, forces,
grades and derivatives by its parameters.
A `MovingStructure` keeps its lists from frame to frame, and `Trials` change species on fixed
positions. `etn/_kernel.pyi` lists their methods.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from ase import Atoms
from numpy.typing import NDArray

from etn._kernel import (
    MovingStructure,
    ParsedModel,
    Potential,
    Structures,
    Trials,
    instruction_sets,
    read_model_file,
)
from etn.model.arrays import Array

__all__ = [
    "VOIGT",
    "Bonds",
    "MovingStructure",
    "ParsedModel",
    "Potential",
    "Structures",
    "Trials",
    "bonds_within",
    "instruction_sets",
    "read_model_file",
]

# The rows and columns of a stress tensor, in the order xx yy zz yz xz xy.
VOIGT = ([0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1])


class Bonds(NamedTuple):
    """Each pair of atoms within a cutoff, once from either side."""

    centres: NDArray[np.intc]
    neighbours: NDArray[np.intc]
    lengths: Array


def bonds_within(atoms: Atoms, cutoff: float) -> Bonds:
    """The bonds of one structure. Raises EtnError for a geometry that the kernel refuses."""
    lists, positions = Structures(cutoff), np.asarray(atoms.positions)
    lists.add(positions, np.zeros(len(positions)), np.asarray(atoms.cell), atoms.pbc)
    return Bonds(*lists.bonds())
