from collections.abc import Sequence

from numpy.typing import ArrayLike

from etn.model.arrays import Array
from etn.teaching._nqx import Layer

INTERVALS: int  # of the radial tables

class Batch:
    """Structures with their bonds."""

    def add(
        self, positions: ArrayLike, species: ArrayLike, cell: ArrayLike, periodic: ArrayLike
    ) -> None:
        """Raises EtnError for a geometry that cannot be used, and is then empty."""

class Network:
    """Weights, laid out for an instruction set of this processor. Threads can share it."""

    def __init__(self, layers: Sequence[Layer], readout: ArrayLike, isa: str) -> None: ...
    def evaluate(self, batch: Batch, threads: int) -> tuple[Array, Array, Array]:
        """Site energies [atom], forces [atom, 3], and stress times volume [structure, 3, 3]."""
