"""Networks of order-3 cores that may have loops, such as the ring and PEPS."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from etn.algebra.angular import Array
from etn.algebra.irreps import Space, format_space
from etn.algebra.order2 import MaxRank, factorise
from etn.algebra.order3 import Tensor3
from etn.algebra.vector import Seed, Vector
from etn.errors import EtnError

_BATCH = 51  # the last of the 52 axis labels of numpy.einsum
_MAX_INTERMEDIATE = 2**40  # einsum's own limit would send it to one slow loop over all axes

Operand = tuple[Array, list[int]]


class Network:
    """Order-3 cores and a name for each of their legs. Every method returns a new network.

    A name that two cores have is a bond. A name that occurs once is an input, and `inputs` lists
    those in the order of their appearance. A loop leaves no covariant vector to pass along, so
    contraction uses the full arrays and suits small networks.
    """

    def __init__(self, cores: Sequence[Tensor3], legs: Sequence[Sequence[Hashable]]) -> None:
        self.cores, self.legs = list(cores), [tuple(names) for names in legs]
        if len(cores) != len(legs) or any(len(n) != 3 or len(set(n)) != 3 for n in self.legs):
            raise EtnError("every core of a network needs three different names for its legs")
        self._ends: dict[Hashable, list[tuple[int, int]]] = {}
        for core, names in enumerate(self.legs):
            for leg, name in enumerate(names):
                self._ends.setdefault(name, []).append((core, leg))
        self.spaces: dict[Hashable, Space] = {}
        for name, ends in self._ends.items():
            spaces = [self.cores[core].spaces[leg] for core, leg in ends]
            if len(ends) > 2 or spaces[0] != spaces[-1]:
                found = "; ".join(map(format_space, spaces))
                raise EtnError(f"bond {name!r} must join two legs of one space, not {found}")
            self.spaces[name] = spaces[0]
        self.inputs = [name for name, ends in self._ends.items() if len(ends) == 1]
        self.bonds = [name for name, ends in self._ends.items() if len(ends) == 2]
        if not self.inputs or len(self._ends) > _BATCH:
            raise EtnError(
                f"a network needs an input, and at most {_BATCH} inputs and bonds in all"
            )

    def __repr__(self) -> str:
        return f"<Network of {len(self.cores)} cores with {len(self.inputs)} inputs>"

    @classmethod
    def ring(cls, sites: int, inputs: Space, bond: Space, seed: Seed = None) -> Network:
        """A random ring. Bond i joins core i to the next."""
        if sites < 2:
            raise EtnError(f"a ring needs at least 2 sites, not {sites}")
        rng = np.random.default_rng(seed)
        cores = [Tensor3.random((inputs, bond, bond), rng) for _ in range(sites)]
        return cls(cores, [(("input", i), (i - 1) % sites, i) for i in range(sites)])

    @classmethod
    def peps(
        cls, rows: int, columns: int, inputs: Space, bond: Space, seed: Seed = None
    ) -> Network:
        """A random grid with its inputs row by row. A site with k neighbours is k − 1 cores."""
        if min(rows, columns) < 2:
            raise EtnError(f"a PEPS needs at least 2 × 2 sites, not {rows} × {columns}")
        rng = np.random.default_rng(seed)
        cores, legs = [], []
        for r, c in product(range(rows), range(columns)):
            around = [
                (("across", r, c - 1), c > 0),
                (("down", r - 1, c), r > 0),
                (("across", r, c), c < columns - 1),
                (("down", r, c), r < rows - 1),
            ]
            *sides, final = [name for name, exists in around if exists]
            chain = [("input", r, c), *(("inner", r, c, k) for k in range(len(sides) - 1)), final]
            for k, side in enumerate(sides):
                cores.append(Tensor3.random((bond if k else inputs, bond, bond), rng))
                legs.append((chain[k], side, chain[k + 1]))
        return cls(cores, legs)

    def contract(self, vectors: Vector | Sequence[Vector]) -> Array:
        """The invariant for one vector per input, or for one that goes into all of them."""
        cores, inputs, batch = self._operands(vectors)
        return _contract(cores + inputs, [_BATCH]).reshape(batch)

    def gradients(
        self, vectors: Vector | Sequence[Vector], weights: ArrayLike = 1.0
    ) -> tuple[list[Tensor3], list[Vector]]:
        """The derivatives of Σ weights × `contract` by each core's blocks and by each input."""
        cores, inputs, batch = self._operands(vectors)
        scale = np.broadcast_to(np.asarray(weights, dtype=float), batch).ravel()
        operands = [*cores, *inputs, (scale, [_BATCH])]
        slopes = [
            _contract(operands[:i] + operands[i + 1 :], axes)
            for i, (_, axes) in enumerate(operands[:-1])
        ]
        by_core = [
            Tensor3.from_dense(slope, core.spaces)
            for slope, core in zip(slopes[: len(cores)], self.cores, strict=True)
        ]
        by_input = [
            Vector.from_dense(slope.reshape(*batch, slope.shape[1]), self.spaces[name])
            for slope, name in zip(slopes[len(cores) :], self.inputs, strict=True)
        ]
        return by_core, by_input

    def gauge(
        self,
        bond: Hashable,
        towards: int | None = None,
        *,
        tolerance: float = 0.0,
        max_rank: MaxRank = None,
    ) -> Network:
        """Merge the two cores of a bond and split them again by an SVD.

        Core number `towards` takes the singular values and the other becomes an isometry; with
        None, both take their roots. A truncation is the best for the pair, not for the network.
        """
        if bond not in self.bonds:
            raise EtnError(f"the network has no bond {bond!r}")
        ends = sorted(self._ends[bond], key=lambda end: end[0] == towards)
        if towards not in (None, ends[1][0]):
            raise EtnError(
                f"bond {bond!r} joins cores {ends[0][0]} and {ends[1][0]}, not {towards}"
            )
        (q1, r1), (q2, r2) = (self.cores[core].matrix(leg).T.qr() for core, leg in ends)
        a, b = factorise(r1 @ r2.T, None if towards is None else "right", tolerance, max_rank)
        matrices = a @ q1.T, b @ q2.T
        cores = list(self.cores)
        for (core, leg), matrix in zip(ends, matrices, strict=True):
            cores[core] = Tensor3.from_matrix(matrix, cores[core].other_spaces(leg), leg)
        return Network(cores, self.legs)

    def _operands(
        self, vectors: Vector | Sequence[Vector]
    ) -> tuple[list[Operand], list[Operand], tuple[int, ...]]:
        """The full arrays of the cores and of the inputs with their axes, and the batch's shape."""
        xs = [vectors] * len(self.inputs) if isinstance(vectors, Vector) else vectors
        if len(xs) != len(self.inputs):
            raise EtnError(
                f"a network with {len(self.inputs)} inputs cannot take {len(xs)} vectors"
            )
        batch = np.broadcast_shapes(*(x.batch for x in xs))
        axis = {name: i for i, name in enumerate(self.spaces)}
        cores = [
            (core.dense(), [axis[name] for name in names])
            for core, names in zip(self.cores, self.legs, strict=True)
        ]
        inputs = []
        for x, name in zip(xs, self.inputs, strict=True):
            values = x.restrict(self.spaces[name]).dense()
            size = values.shape[-1]
            values = np.broadcast_to(values, (*batch, size)).reshape(prod(batch), size)
            inputs.append((values, [_BATCH, axis[name]]))
        return cores, inputs, batch


def _contract(operands: Sequence[Operand], axes: list[int]) -> Array:
    arguments: list[Any] = [part for operand in operands for part in operand]
    return np.einsum(*arguments, axes, optimize=("greedy", _MAX_INTERMEDIATE))
