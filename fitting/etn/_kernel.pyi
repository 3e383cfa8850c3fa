import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import sparray

_Doubles = NDArray[np.float64]

def instruction_sets() -> list[str]:
    """Those that this processor can run, slowest first."""

def read_model_file(path: str | os.PathLike[str]) -> bytes: ...

class Potential:
    """A parsed and compiled model without embeddings. `source` names it in messages."""

    def __init__(self, text: bytes, source: str, isa: str | None = None) -> None: ...
    @property
    def isa(self) -> str: ...
    @property
    def n_parameters(self) -> int: ...
    @property
    def operations(self) -> int:
        """Multiply-adds per atom between the features and their adjoints."""
    @property
    def descriptor_size(self) -> int: ...
    def content(self) -> dict[str, Any]:
        """What the file holds.

        "node_lines" are the nodes' lines without "node N", in lower case. "arrays" are the names
        and extents of the parts of "parameters". "optional" has each optional array of the file.
        "coulomb" and "dispersion" have the values on the lines of the long-range terms.
        """
    @property
    def is_mixed(self) -> bool: ...
    def bare(self, parameters: ArrayLike, mixed: bool = False) -> Potential:
        """The network alone with these parameters: no lone atom, core or long-range term.

        With `mixed`, `Structures` use that precision for it unless told which, or it overflows.
        """

class ParsedModel:
    """The content of a model file, which may have embeddings. `source` names it in messages."""

    def __init__(self, text: bytes, source: str) -> None: ...
    def content(self) -> dict[str, Any]:
        """As `Potential.content`."""
    def restricted(self, species: Sequence[int]) -> ParsedModel:
        """For these species alone, in this order, with any embeddings multiplied out."""
    def potential(self, isa: str | None = None) -> Potential:
        """Compile it. Raises EtnError if it has embeddings."""

class Structures:
    """Structures with their neighbour lists. Atoms are numbered through all of them."""

    def __init__(self, cutoff: float, input_width: int = 0) -> None: ...
    @property
    def n_structures(self) -> int: ...
    @property
    def n_atoms(self) -> int: ...
    @property
    def n_bonds(self) -> int: ...
    def add(
        self,
        positions: ArrayLike,
        species: ArrayLike,
        cell: ArrayLike,
        periodic: ArrayLike,
        inputs: ArrayLike = (),
    ) -> None: ...
    def shrink_to_fit(self) -> None: ...
    def bonds(self) -> tuple[NDArray[np.intc], NDArray[np.intc], _Doubles]:
        """Centre atom, neighbour atom and length of each bond."""
    def evaluate(
        self, potential: Potential, derivatives: bool = True, mixed: bool | None = None
    ) -> tuple[_Doubles, _Doubles, _Doubles, _Doubles]:
        """Energies [structure], forces [atom, 3], virials [structure, 3, 3], site energies."""
    def site_virials(self, potential: Potential) -> _Doubles:
        """[atom, a, b], which sum to the virial: each neighbour j gets −r_ij[a] ∂E_i/∂r_j[b]."""
    def input_derivatives(self, potential: Potential) -> _Doubles:
        """Of the energy, [atom, input_width]."""
    def grades(self, potential: Potential) -> _Doubles: ...
    def descriptors(self, potential: Potential) -> _Doubles: ...
    def loss_gradient(
        self,
        potential: Potential,
        energies: ArrayLike,
        forces: ArrayLike | None = None,
        virials: ArrayLike | None = None,
        mixed: bool | None = None,
    ) -> _Doubles:
        """A loss's derivative by the parameters, from those by the predictions."""
    def jacobian(
        self,
        potential: Potential,
        energies: ArrayLike,
        forces: ArrayLike,
        virials: ArrayLike,
        out: NDArray[np.float32],
        coordinates: sparray | None = None,
    ) -> None:
        """Fill out[parameter, row]. The arguments give each label's first row, or -1.

        With `coordinates`, a matrix [coordinate, parameter], fill `out` with that matrix times the
        Jacobian. That is faster than to multiply afterwards.
        """

class MovingStructure:
    """Evaluates one frame after another, and keeps its neighbour lists while they hold."""

    def __init__(self, mixed: bool = False) -> None:
        """With `mixed` it works in that precision, unless a frame overflows there."""
    @property
    def n_searches(self) -> int:
        """How often it has searched for neighbours."""
    def evaluate(
        self,
        potential: Potential,
        positions: ArrayLike,
        species: ArrayLike,
        cell: ArrayLike,
        periodic: ArrayLike,
        inputs: ArrayLike = (),
    ) -> tuple[float, _Doubles, _Doubles, _Doubles]:
        """The energy, forces [atom, 3], the virial [3, 3] and site energies."""

class Trials:
    """Changes of species on the fixed positions of a copy of `structures`."""

    def __init__(self, potential: Potential, structures: Structures) -> None: ...
    def attempt(self, atoms: Sequence[int], species: Sequence[int]) -> float:
        """The change of the energy if these atoms had these species."""
    def accept(self) -> None:
        """Make the last attempt the state."""
    def energy(self) -> float:
        """Of the state."""
