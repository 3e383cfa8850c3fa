"""Covariant vectors and their products."""

from __future__ import annotations

from collections.abc import Mapping
from math import sqrt

import numpy as np
from numpy.typing import ArrayLike

from etn.algebra.angular import Array, real_3j
from etn.algebra.irreps import (
    Irrep,
    Space,
    dense_slices,
    dimension,
    format_space,
    fuse,
    in_order,
)
from etn.errors import EtnError

Seed = int | np.random.Generator | None


class Vector:
    """A covariant vector, or a batch of them: one block [..., n, m] per irrep."""

    def __init__(self, blocks: Mapping[Irrep, ArrayLike]) -> None:
        self.blocks = {irrep: np.asarray(blocks[irrep], dtype=float) for irrep in in_order(blocks)}
        if not self.blocks:
            raise EtnError("a covariant vector needs at least one block")
        self.batch: tuple[int, ...] = next(iter(self.blocks.values())).shape[:-2]
        for irrep, block in self.blocks.items():
            if block.ndim < 2 or block.shape != (*self.batch, block.shape[-2] or 1, irrep.dim):
                expected = ", ".join(map(str, (*self.batch, "channels ≥ 1", irrep.dim)))
                raise EtnError(f"block {irrep} has shape {block.shape}; expected ({expected})")

    def __repr__(self) -> str:
        return f"<Vector {format_space(self.space)}, batch {self.batch}>"

    @classmethod
    def random(cls, space: Space, batch: tuple[int, ...] = (), seed: Seed = None) -> Vector:
        """Standard normal components."""
        values = np.random.default_rng(seed).normal(size=(*batch, dimension(space)))
        return cls.from_dense(values, space)

    @classmethod
    def from_dense(cls, values: ArrayLike, space: Space) -> Vector:
        """The inverse of `dense`."""
        array = np.asarray(values, dtype=float)
        if array.shape[-1:] != (dimension(space),):
            raise EtnError(f"shape {array.shape} does not fit the space {format_space(space)}")
        return cls(
            {
                irrep: array[..., where].reshape(*array.shape[:-1], space[irrep], irrep.dim)
                for irrep, where in dense_slices(space).items()
            }
        )

    @property
    def space(self) -> Space:
        """The number of channels of each irrep."""
        return {irrep: block.shape[-2] for irrep, block in self.blocks.items()}

    def dense(self) -> Array:
        """All components along one last axis: blocks in order, then channels, then m."""
        flat = [b.reshape(*self.batch, b.shape[-2] * b.shape[-1]) for b in self.blocks.values()]
        return np.concatenate(flat, axis=-1)

    def restrict(self, space: Space) -> Vector:
        """Only the blocks of `space`, which must all be there with its numbers of channels."""
        if not space.items() <= self.space.items():
            raise EtnError(f"the vector is {format_space(self.space)}; needs {format_space(space)}")
        return Vector({irrep: self.blocks[irrep] for irrep in space})

    def dot(self, other: Vector) -> Array:
        """The invariant Σ x[n, m] y[n, m], of the batch's shape."""
        if self.space != other.space:
            raise EtnError(f"cannot dot {self} with {other}: their spaces differ")
        return (self.dense() * other.dense()).sum(-1)

    def outer(self, other: Vector) -> Vector:
        """The outer product sorted into irreps, with its length kept.

        The channels of an irrep run over (irrep of x, irrep of y, n1, n2).
        """
        space, slices = fuse(self.space, other.space)
        batch = np.broadcast_shapes(self.batch, other.batch)
        blocks = {c: np.empty((*batch, n, c.dim)) for c, n in space.items()}
        for (a, b, c), where in slices.items():
            pairs = sqrt(c.dim) * couple(self.blocks[a], other.blocks[b], c.l)
            blocks[c][..., where, :] = pairs
        return Vector(blocks)


def couple(x: Array, y: Array, l: int) -> Array:
    """Σ C[m1, m2, m3] x[..., n1, m1] y[..., n2, m2], as [..., (n1, n2), m3]."""
    symbol = real_3j(x.shape[-1] // 2, y.shape[-1] // 2, l)
    pairs = y[..., None, :, :] @ np.tensordot(x, symbol, 1)
    return pairs.reshape(*pairs.shape[:-3], x.shape[-2] * y.shape[-2], 2 * l + 1)
