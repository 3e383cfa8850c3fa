"""Equivariant order-3 tensors, and their reshaping to and from order 2."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import sqrt

import numpy as np
from numpy.typing import ArrayLike

from etn.algebra.angular import Array, real_3j
from etn.algebra.irreps import (
    Irrep,
    Space,
    Triple,
    couples,
    dense_slices,
    dimension,
    format_space,
    fuse,
    in_order,
)
from etn.algebra.order2 import Tensor2, checked_block
from etn.algebra.vector import Seed, Vector, couple
from etn.errors import EtnError


class Tensor3:
    """An order-3 tensor: a block W[n1, n2, n3] per allowed triple, times the real 3-j symbol.

    The `spaces` of the three legs are read off the blocks unless given. Every allowed triple of
    them has a block afterwards; those not given are zero.
    """

    def __init__(
        self, blocks: Mapping[Triple, ArrayLike], spaces: Sequence[Space] | None = None
    ) -> None:
        given = {key: checked_block(block, 3, _name(key)) for key, block in blocks.items()}
        if spaces is None:
            spaces = [{key[leg]: w.shape[leg] for key, w in given.items()} for leg in range(3)]
        if len(spaces) != 3 or any(n < 1 for space in spaces for n in space.values()):
            raise EtnError("an order-3 tensor needs three spaces, with no empty block")
        self.spaces = tuple({irrep: s[irrep] for irrep in in_order(s)} for s in spaces)
        shapes = _shapes(self.spaces)
        for key, block in given.items():
            if not couples(*key):
                raise EtnError(f"block {_name(key)}: these irreps do not couple")
            if block.shape != shapes.get(key):
                raise EtnError(f"block {_name(key)} of shape {block.shape} does not fit {self}")
        if not shapes:
            raise EtnError(f"no three irreps of {self} couple")
        self.blocks = {k: given[k] if k in given else np.zeros(n) for k, n in shapes.items()}

    def __repr__(self) -> str:
        return f"<Tensor3 {', '.join(map(format_space, self.spaces))}>"

    def __call__(self, x: Vector, y: Vector) -> Vector:
        """The model file's `product`: contract legs 0 and 1, and return leg 2."""
        xs, ys = x.restrict(self.spaces[0]).blocks, y.restrict(self.spaces[1]).blocks
        batch = np.broadcast_shapes(x.batch, y.batch)
        z = {c: np.zeros((*batch, n, c.dim)) for c, n in self.spaces[2].items()}
        for (a, b, c), block in self.blocks.items():
            z[c] += block.reshape(-1, block.shape[2]).T @ couple(xs[a], ys[b], c.l)
        return Vector(z)

    @classmethod
    def random(cls, spaces: Sequence[Space], seed: Seed = None) -> Tensor3:
        """Normal entries, scaled so that unit normal inputs give outputs of about unit size."""
        rng = np.random.default_rng(seed)
        fused, _ = fuse(spaces[0], spaces[1])
        blocks = {
            key: rng.normal(size=shape) * sqrt(key[2].dim / fused[key[2]])
            for key, shape in _shapes(spaces).items()
        }
        return cls(blocks, spaces)

    def dense(self) -> Array:
        """The full array, with each axis laid out as in `Vector.dense`."""
        result = np.zeros([dimension(space) for space in self.spaces])
        s1, s2, s3 = map(dense_slices, self.spaces)
        for (a, b, c), block in self.blocks.items():
            result[s1[a], s2[b], s3[c]] = np.kron(block, real_3j(a.l, b.l, c.l))
        return result

    @classmethod
    def from_dense(cls, values: ArrayLike, spaces: Sequence[Space]) -> Tensor3:
        """The equivariant tensor nearest to a full array."""
        array = np.asarray(values, dtype=float)
        if array.shape != tuple(map(dimension, spaces)):
            raise EtnError(f"shape {array.shape} does not fit the three spaces")
        s1, s2, s3 = map(dense_slices, spaces)
        blocks = {}
        for (a, b, c), (n1, n2, n3) in _shapes(spaces).items():
            part = array[s1[a], s2[b], s3[c]].reshape(n1, a.dim, n2, b.dim, n3, c.dim)
            blocks[a, b, c] = np.einsum("iajbkc,abc->ijk", part, real_3j(a.l, b.l, c.l))
        return cls(blocks, spaces)

    def norm(self) -> float:
        """The Frobenius norm of the full array."""
        return sqrt(sum(np.sum(block**2) for block in self.blocks.values()))

    def transpose(self, *legs: int) -> Tensor3:
        """The tensor whose full array is this one's with the axes in the order `legs`."""
        if sorted(legs) != [0, 1, 2]:
            raise EtnError(f"the legs must be 0, 1 and 2 in some order, not {legs}")
        i, j, k = legs
        sign = 1 if (j - i) % 3 == 1 else -1
        blocks = {
            (key[i], key[j], key[k]): sign ** sum(a.l for a in key) * block.transpose(legs)
            for key, block in self.blocks.items()
        }
        return Tensor3(blocks, [self.spaces[leg] for leg in legs])

    def matrix(self, leg: int = 2) -> Tensor2:
        """Reshape to order 2, with `leg` as the rows and the other two, in order, as the columns.

        The norm and the singular values are those of the full array: t.matrix()(x.outer(y)) is
        t(x, y).
        """
        tensor = self.transpose(*_others(leg), leg)
        fused, slices = fuse(*tensor.spaces[:2])
        blocks = {c: np.empty((n, fused[c])) for c, n in tensor.spaces[2].items() if c in fused}
        for (a, b, c), block in tensor.blocks.items():
            blocks[c][:, slices[a, b, c]] = block.reshape(-1, block.shape[2]).T / sqrt(c.dim)
        return Tensor2(blocks)

    @classmethod
    def from_matrix(cls, matrix: Tensor2, others: Sequence[Space], leg: int = 2) -> Tensor3:
        """The inverse of `matrix`, given the spaces of the two other legs."""
        x, y = others
        fused, slices = fuse(x, y)
        if not matrix.columns.items() <= fused.items():
            raise EtnError(f"the columns of {matrix} do not fit {format_space(fused)}")
        blocks = {
            (a, b, c): sqrt(c.dim) * matrix.blocks[c][:, where].T.reshape(x[a], y[b], -1)
            for (a, b, c), where in slices.items()
            if c in matrix.blocks
        }
        order = [*_others(leg), leg]
        return cls(blocks, (x, y, matrix.rows)).transpose(*map(order.index, range(3)))

    def other_spaces(self, leg: int) -> list[Space]:
        """The spaces of the two other legs, in order."""
        return [self.spaces[other] for other in _others(leg)]

    def transform(self, leg: int, matrix: Tensor2) -> Tensor3:
        """Contract `leg` with the columns of an order-2 tensor, whose rows become that leg."""
        others = self.other_spaces(leg)
        blocks = Tensor3.from_matrix(matrix @ self.matrix(leg), others, leg).blocks
        return Tensor3(blocks, [*others[:leg], matrix.rows, *others[leg:]])


def _others(leg: int) -> list[int]:
    if leg not in (0, 1, 2):
        raise EtnError(f"an order-3 tensor has legs 0, 1 and 2, not {leg}")
    return [other for other in range(3) if other != leg]


def _shapes(spaces: Sequence[Space]) -> dict[Triple, tuple[int, int, int]]:
    x, y, z = spaces
    return {(a, b, c): (x[a], y[b], z[c]) for a, b, c in fuse(x, y)[1] if c in z}


def _name(irreps: Sequence[Irrep]) -> str:
    return ".".join(map(str, irreps))
