"""Equivariant order-2 tensors, and their blockwise QR and SVD."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from math import sqrt
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from etn.algebra.angular import Array
from etn.algebra.irreps import Irrep, Space, format_space, in_order
from etn.algebra.vector import Vector
from etn.errors import EtnError

MaxRank = int | Mapping[Irrep, int] | None
Side = Literal["left", "right"]

# Singular values under this share of the largest are rounding noise.
_NOISE = 1e-15


class Tensor2:
    """An order-2 tensor: one matrix W[out, in] per irrep. A missing block stands for zero."""

    def __init__(self, blocks: Mapping[Irrep, ArrayLike]) -> None:
        self.blocks = {a: checked_block(blocks[a], 2, str(a)) for a in in_order(blocks)}
        if not self.blocks:
            raise EtnError("an order-2 tensor needs an irrep that both of its legs have")

    def __repr__(self) -> str:
        return f"<Tensor2 {format_space(self.columns)} -> {format_space(self.rows)}>"

    def __call__(self, x: Vector) -> Vector:
        """The model file's `linear`: z[n, m] = Σ W[n, n'] x[n', m]."""
        blocks = x.restrict(self.columns).blocks
        return Vector({irrep: block @ blocks[irrep] for irrep, block in self.blocks.items()})

    def __matmul__(self, other: Tensor2) -> Tensor2:
        shared = self.blocks.keys() & other.blocks.keys()
        if any(self.blocks[a].shape[1] != other.blocks[a].shape[0] for a in shared):
            raise EtnError(f"cannot multiply {self} by {other}: their channels differ")
        return Tensor2({a: self.blocks[a] @ other.blocks[a] for a in shared})

    @classmethod
    def identity(cls, space: Space) -> Tensor2:
        """The tensor that maps each vector of `space` to itself."""
        return cls({irrep: np.eye(n) for irrep, n in space.items()})

    @classmethod
    def second_moments(cls, x: Vector) -> Tensor2:
        """The mean of x[n, m] x[n', m] over the batch and m: a metric for `Train.compress`."""
        samples = {a: np.moveaxis(b, -2, 0).reshape(b.shape[-2], -1) for a, b in x.blocks.items()}
        return cls({a: v @ v.T / max(v.shape[1], 1) for a, v in samples.items()})

    @property
    def rows(self) -> Space:
        """The space of the output."""
        return {irrep: block.shape[0] for irrep, block in self.blocks.items()}

    @property
    def columns(self) -> Space:
        """The space of the input."""
        return {irrep: block.shape[1] for irrep, block in self.blocks.items()}

    @property
    def T(self) -> Tensor2:
        """The transpose, with rows and columns exchanged in each block."""
        return Tensor2({irrep: block.T for irrep, block in self.blocks.items()})

    def dense(self) -> Array:
        """The full matrix, from the space `columns` to the space `rows`."""
        return linalg.block_diag(*(np.kron(w, np.eye(a.dim)) for a, w in self.blocks.items()))

    def norm(self) -> float:
        """The Frobenius norm of the full matrix, in which a block occurs 2l + 1 times."""
        return sqrt(sum(irrep.dim * np.sum(block**2) for irrep, block in self.blocks.items()))

    def qr(self) -> tuple[Tensor2, Tensor2]:
        """Q with orthonormal columns, and R upper triangular with no negative diagonal entry."""
        qs, rs = {}, {}
        for irrep, block in self.blocks.items():
            q, r = np.linalg.qr(block)
            signs = np.where(np.diagonal(r) < 0, -1.0, 1.0)
            qs[irrep], rs[irrep] = q * signs, signs[:, None] * r
        return Tensor2(qs), Tensor2(rs)

    def svd(
        self, tolerance: float = 0.0, max_rank: MaxRank = None
    ) -> tuple[Tensor2, Tensor2, Tensor2]:
        """U, diagonal S and Vᵀ, truncated as the SVD of the full matrix would be.

        `max_rank` caps every irrep, or is a space that caps each and drops those it lacks. Then the
        smallest values go while the whole error stays within `tolerance` times the norm. Rounding
        noise always goes, and one value always stays.
        """
        factors = {
            irrep: linalg.svd(block, full_matrices=False, lapack_driver="gesvd")
            for irrep, block in self.blocks.items()
        }
        ranks = _ranks({irrep: s for irrep, (_, s, _) in factors.items()}, tolerance, max_rank)
        return (
            Tensor2({a: factors[a][0][:, :n] for a, n in ranks.items()}),
            Tensor2({a: np.diag(factors[a][1][:n]) for a, n in ranks.items()}),
            Tensor2({a: factors[a][2][:n] for a, n in ranks.items()}),
        )


def checked_block(values: ArrayLike, order: int, name: str) -> Array:
    """A copy of `values` in floats; an error unless it has `order` axes and is finite."""
    block = np.array(values, dtype=float, order="C")
    if block.ndim != order or not block.size:
        raise EtnError(f"block {name} has shape {block.shape}; expected {order} extents above 0")
    if not np.isfinite(block).all():
        raise EtnError(f"block {name} holds a value that is not finite")
    return block


def factorise(
    merged: Tensor2, towards: Side | None, tolerance: float, max_rank: MaxRank
) -> tuple[Tensor2, Tensor2]:
    """A and B with merged ≈ Aᵀ B. S goes to the side `towards`, or its root goes to both."""
    u, s, vt = merged.svd(tolerance, max_rank)
    if towards is None:
        root = Tensor2({irrep: np.sqrt(block) for irrep, block in s.blocks.items()})
        return root @ u.T, root @ vt
    return (s @ u.T, vt) if is_left(towards) else (u.T, s @ vt)


def is_left(side: Side) -> bool:
    """Whether `side` is "left"; anything but "left" and "right" is an error."""
    if side not in ("left", "right"):
        raise EtnError(f'towards must be "left" or "right", not {side!r}')
    return side == "left"


def _ranks(values: dict[Irrep, Array], tolerance: float, max_rank: MaxRank) -> Space:
    """How many singular values of each irrep stay."""
    if not tolerance >= 0:
        raise EtnError(f"the tolerance must be 0 or more, not {tolerance}")
    largest = max(s[0] for s in values.values()) or 1.0
    kept, total, lost = [], 0.0, 0.0
    for irrep, s in values.items():
        cap = max_rank.get(irrep, 0) if isinstance(max_rank, Mapping) else max_rank
        for n, value in enumerate(s / largest):
            total += irrep.dim * value**2
            if cap is None or n < cap:
                kept.append((value, irrep))
            else:
                lost += irrep.dim * value**2
    if not kept:
        irreps = " ".join(map(str, values))
        raise EtnError(f"max_rank leaves no channel of the irreps {irreps}")
    kept.sort(key=lambda entry: -entry[0])
    while len(kept) > 1:
        value, irrep = kept[-1]
        lost += irrep.dim * value**2
        if value > _NOISE and lost > tolerance**2 * total:
            break
        kept.pop()
    return Counter(irrep for _, irrep in kept)
