"""The record that describes one array of a model's parameters.

Each kind of node lists its arrays as `ArraySpec`s. Fitting reads only these records, so a new node
needs no code there unless it brings a new way to start or to grow.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etn.algebra.irreps import Irrep

Array = NDArray[np.float64]


class Role(Enum):
    """What an array does. With the others held, a node is linear in the arrays of one role."""

    RADIAL = auto()  # combines basis functions into the channels of features
    SPECIES = auto()  # weighs a pair of elements, or of their factors
    CENTRE_FACTOR = auto()
    NEIGHBOUR_FACTOR = auto()
    BIAS = auto()  # is added to the scalar features
    INPUT_MIXING = auto()  # combines the monomials of a pair's inputs
    CORE = auto()  # a block of an order-2 or order-3 tensor, or the matrix of a layer
    KERNEL = auto()  # the radial functions of a message
    EMBEDDING = auto()  # describes the elements, or turns two of them into a pair
    LONE_ENERGY = auto()


class Axis(Enum):
    """What one index of an array runs over."""

    OUTPUT = auto()  # the channels or ranks that the array produces
    FIRST = auto()  # the channels of a tensor's first input
    SECOND = auto()
    BASIS = auto()  # radial basis functions
    ELEMENT = auto()
    RANK = auto()  # an index that another array of the node produces
    EMBEDDING = auto()  # the numbers that stand for an element, or for a pair
    MONOMIAL = auto()  # polynomials of the inputs


class Start(Enum):
    """The values from which a fit begins."""

    ZERO = auto()
    RANDOM = auto()
    SMOOTHEST = auto()  # output n is the n-th smoothest radial function
    FLAT = auto()  # every output is the smoothest radial function
    SAME_FOR_ALL = auto()  # output 0 treats all elements alike, and the others are random
    FIRST_FACTORS = auto()  # output 0 reads factor 0 of each side, and the others are random
    PASS_ON = auto()  # the tensor hands its input on


class Growth(Enum):
    """What an array holds in its new places when a model grows."""

    KEEP_OUTPUTS = auto()  # zero wherever an old output would read something new
    FRESH = auto()  # its random start; another array keeps the old outputs as they were


@dataclass(frozen=True)
class ArraySpec:
    """One array of parameters.

    Attributes:
        name: As in the model file.
        node: The number of the node that owns it; None for embeddings and lone-atom energies.
        axes, extents: The meaning and the length of each index.
        irreps: Those of a tensor's inputs and then its output; for other arrays, the one block
            that they serve, if there is one.
        prior: The weight of its squared coefficients in the ridge.
        reads_inputs: Whether it acts only on inputs such as magnetic moments.
    """

    name: str
    node: int | None
    role: Role
    axes: tuple[Axis, ...]
    extents: tuple[int, ...]
    start: Start
    growth: Growth = Growth.FRESH
    irreps: tuple[Irrep, ...] = ()
    prior: float = 1.0
    reads_inputs: bool = False

    @property
    def size(self) -> int:
        """The number of its values."""
        return math.prod(self.extents)

    def axis(self, meaning: Axis) -> int:
        """The position of the first index with this meaning."""
        return self.axes.index(meaning)


def split_parameters(
    parameters: NDArray[Any], shapes: Mapping[str, Sequence[int]]
) -> dict[str, NDArray[Any]]:
    """Views of a parameter vector, by the name of each array."""
    arrays, start = {}, 0
    for name, extents in shapes.items():
        size = math.prod(extents)
        arrays[name] = parameters[start : start + size].reshape(extents)
        start += size
    return arrays
