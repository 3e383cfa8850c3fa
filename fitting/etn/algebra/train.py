"""Equivariant tensor trains: contraction, gauging, two-site steps and compression."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from math import sqrt

import numpy as np

from etn.algebra.angular import Array
from etn.algebra.irreps import Space, format_space, fuse, in_order
from etn.algebra.metric import Metric, whitening
from etn.algebra.order2 import MaxRank, Side, Tensor2, factorise, is_left
from etn.algebra.order3 import Tensor3
from etn.algebra.vector import Seed, Vector
from etn.errors import EtnError


class Train:
    """A train of order d ≥ 2. Every method returns a new one.

    Cores count from 0, and bond i joins cores i and i + 1. `first` and `last` have blocks
    W[bond, input]; each of `middle` has the legs (input, previous bond, next bond). `inputs` is the
    space of every input, or a list of d spaces. Irreps of a bond that either end cannot reach play
    no part and are dropped, so the cores always make a valid model network.
    """

    def __init__(
        self,
        first: Tensor2,
        middle: Sequence[Tensor3],
        last: Tensor2,
        inputs: Space | Sequence[Space],
    ) -> None:
        self.order = len(middle) + 2
        spaces = [inputs] * self.order if isinstance(inputs, Mapping) else list(inputs)
        self.inputs = [{irrep: s[irrep] for irrep in in_order(s)} for s in spaces]
        _check_inputs([first.columns, *(t.spaces[0] for t in middle), last.columns], self.inputs)
        lefts = [first.rows, *(core.spaces[2] for core in middle)]
        rights = [*(core.spaces[1] for core in middle), last.rows]
        self.bonds = reachable(_shared(lefts, rights), self.inputs)
        self.first = Tensor2({irrep: first.blocks[irrep] for irrep in self.bonds[0]})
        self.last = Tensor2({irrep: last.blocks[irrep] for irrep in self.bonds[-1]})
        self.middle = [
            Tensor3({k: w for k, w in core.blocks.items() if k[1] in a and k[2] in b}, (x, a, b))
            for core, x, a, b in zip(
                middle, self.inputs[1:], self.bonds, self.bonds[1:], strict=False
            )
        ]

    def __repr__(self) -> str:
        return f"<Train with bonds {', '.join(map(format_space, self.bonds))}>"

    @classmethod
    def random(
        cls, inputs: Space | Sequence[Space], bonds: Sequence[Space], seed: Seed = None
    ) -> Train:
        """Normal cores with the given d − 1 bonds."""
        rng = np.random.default_rng(seed)
        spaces = [inputs] * (len(bonds) + 1) if isinstance(inputs, Mapping) else inputs
        if not bonds or len(spaces) != len(bonds) + 1:
            raise EtnError("a train needs at least one bond, and one more input than bonds")
        first, last = (
            Tensor2({a: rng.normal(size=(z[a], x[a])) / sqrt(x[a]) for a in in_order(z) if a in x})
            for x, z in ((spaces[0], bonds[0]), (spaces[-1], bonds[-1]))
        )
        middle = [Tensor3.random(s, rng) for s in zip(spaces[1:], bonds, bonds[1:], strict=False)]
        return cls(first, middle, last, spaces)

    @property
    def n_parameters(self) -> int:
        """The number of entries in all cores."""
        cores: list[Tensor2 | Tensor3] = [self.first, *self.middle, self.last]
        return sum(block.size for core in cores for block in core.blocks.values())

    def contract(self, vectors: Vector | Sequence[Vector]) -> Array:
        """The invariant for d inputs, or for one that goes into every core."""
        xs = [vectors] * self.order if isinstance(vectors, Vector) else vectors
        if len(xs) != self.order:
            raise EtnError(f"a train of order {self.order} cannot take {len(xs)} vectors")
        z = self.first(xs[0])
        for core, x in zip(self.middle, xs[1:-1], strict=True):
            z = core(x, z)
        return z.dot(self.last(xs[-1]))

    def norm(self, metric: Metric | None = None) -> float:
        """The Frobenius norm of the full tensor; with a metric, the RMS over independent inputs."""
        train = self if metric is None else self._mapped(whitening(metric, self.inputs)[0])
        return train.orthogonalise(0).first.norm()

    def orthogonalise(self, centre: int, metric: Metric | None = None) -> Train:
        """An equal train in which every other core is an isometry towards core `centre`."""
        _check_index("core", centre, self.order)
        if metric is not None:
            return self._whitened(metric, lambda train: train.orthogonalise(centre))
        train = self
        for bond in range(centre):
            left, right = train._matrices(bond)
            q, r = left.T.qr()
            train = train._replaced(bond, q.T, r @ right)
        for bond in reversed(range(centre, self.order - 1)):
            left, right = train._matrices(bond)
            q, r = right.T.qr()
            train = train._replaced(bond, r @ left, q.T)
        return train

    def merge(self, bond: int) -> Tensor2:
        """The two cores of a bond as one matrix.

        Its rows are the outer product of the left core's input and previous bond, and its columns
        that of the right core's input and next bond. At an end of the train they are the input.
        """
        left, right = self._matrices(bond)
        return left.T @ right

    def split(
        self,
        bond: int,
        merged: Tensor2,
        towards: Side | None = "right",
        *,
        tolerance: float = 0.0,
        max_rank: MaxRank = None,
    ) -> Train:
        """Replace the two cores of a bond by the truncated SVD of a matrix laid out as by `merge`.

        The singular values go into the core `towards`; with None, their roots go into both.
        """
        left, right = self._fused(bond)
        if not (merged.rows.items() <= left.items() and merged.columns.items() <= right.items()):
            raise EtnError(
                f"{merged} does not fit bond {bond}: {format_space(right)} -> {format_space(left)}"
            )
        return self._replaced(bond, *factorise(merged, towards, tolerance, max_rank))

    def expand(self, bond: int, towards: Side, max_l: int = 6) -> Train:
        """An equal train in which the core `towards` holds the whole merged tensor of a bond.

        The other core becomes a pure reshaping. The bond gains every irrep up to `max_l` that both
        sides reach, at full rank, so that solving for one core is a two-site step.
        """
        left, right = self._fused(bond)
        blocks = {a: np.zeros((left[a], right[a])) for a in left if a in right and a.l <= max_l}
        merged = Tensor2(blocks | self.merge(bond).blocks)
        if is_left(towards):
            return self._replaced(bond, merged.T, Tensor2.identity(merged.columns))
        return self._replaced(bond, Tensor2.identity(merged.rows), merged)

    def truncate(
        self,
        bond: int,
        towards: Side = "right",
        *,
        tolerance: float = 0.0,
        max_rank: MaxRank = None,
        metric: Metric | None = None,
    ) -> Train:
        """The nearest train with one bond cut down, orthogonalised to its core `towards`."""
        _check_index("bond", bond, self.order - 1)

        def cut(train: Train) -> Train:
            return train.orthogonalise(bond)._cut(bond, towards, tolerance, max_rank)

        return self._whitened(metric, cut)

    def compress(
        self,
        *,
        tolerance: float = 0.0,
        max_rank: MaxRank | Sequence[MaxRank] = None,
        metric: Metric | None = None,
    ) -> Train:
        """Truncate every bond. `max_rank` may be a list with one entry per bond.

        Unless `max_rank` cuts deeper, the error is at most `tolerance` times the norm.
        """
        caps = max_rank if isinstance(max_rank, Sequence) else [max_rank] * len(self.bonds)
        if len(caps) != len(self.bonds):
            raise EtnError(f"max_rank has {len(caps)} entries for {len(self.bonds)} bonds")

        def sweep(train: Train) -> Train:
            train = train.orthogonalise(0)
            for bond, cap in enumerate(caps):
                train = train._cut(bond, "right", tolerance / sqrt(len(caps)), cap)
            # A cut can leave an earlier bond with more channels than the rest of the train can use.
            return train.orthogonalise(0)

        return self._whitened(metric, sweep)

    def _cut(self, bond: int, towards: Side, tolerance: float, max_rank: MaxRank) -> Train:
        """Truncate a bond whose left core is the centre; that core alone has the spectrum."""
        left, right = self._matrices(bond)
        left, factor = factorise(left.T, towards, tolerance, max_rank)
        return self._replaced(bond, left, factor @ right)

    def _fused(self, bond: int) -> tuple[Space, Space]:
        """The spaces of the rows and the columns of a merged bond."""
        _check_index("bond", bond, self.order - 1)
        left, right = self.inputs[bond : bond + 2]
        if bond > 0:
            left, _ = fuse(left, self.bonds[bond - 1])
        if bond < self.order - 2:
            right, _ = fuse(right, self.bonds[bond + 1])
        return left, right

    def _matrices(self, bond: int) -> tuple[Tensor2, Tensor2]:
        """The two cores of a bond, each with that bond as its rows."""
        _check_index("bond", bond, self.order - 1)
        left = self.middle[bond - 1].matrix(2) if bond > 0 else self.first
        right = self.middle[bond].matrix(1) if bond < self.order - 2 else self.last
        return left, right

    def _replaced(self, bond: int, left: Tensor2, right: Tensor2) -> Train:
        """The inverse of `_matrices`."""
        first, middle, last = self.first, list(self.middle), self.last
        if bond > 0:
            middle[bond - 1] = Tensor3.from_matrix(left, middle[bond - 1].other_spaces(2), 2)
        else:
            first = left
        if bond < self.order - 2:
            middle[bond] = Tensor3.from_matrix(right, middle[bond].other_spaces(1), 1)
        else:
            last = right
        return Train(first, middle, last, self.inputs)

    def _mapped(self, maps: Sequence[Tensor2]) -> Train:
        """The train that passes each input through a square map first."""
        middle = [core.transform(0, m.T) for core, m in zip(self.middle, maps[1:-1], strict=True)]
        return Train(self.first @ maps[0], middle, self.last @ maps[-1], self.inputs)

    def _whitened(self, metric: Metric | None, step: Callable[[Train], Train]) -> Train:
        if metric is None:
            return step(self)
        roots, inverses = whitening(metric, self.inputs)
        return step(self._mapped(roots))._mapped(inverses)


def _check_index(kind: str, index: int, count: int) -> None:
    if not 0 <= index < count:
        raise EtnError(f"there is no {kind} {index}; this train has 0 to {count - 1}")


def _check_inputs(legs: Sequence[Space], inputs: Sequence[Space]) -> None:
    if len(inputs) != len(legs):
        raise EtnError(f"a train of order {len(legs)} cannot take {len(inputs)} inputs")
    for i, (leg, space) in enumerate(zip(legs, inputs, strict=True)):
        if not leg.items() <= space.items():
            raise EtnError(f"core {i} takes {format_space(leg)}, not {format_space(space)}")


def _shared(lefts: Sequence[Space], rights: Sequence[Space]) -> list[Space]:
    """For each bond, the irreps that both of its cores have."""
    bonds = []
    for i, (a, b) in enumerate(zip(lefts, rights, strict=True)):
        if any(b.get(irrep, n) != n for irrep, n in a.items()):
            raise EtnError(
                f"bond {i} is {format_space(a)} on the left but {format_space(b)} on the right"
            )
        bonds.append({irrep: n for irrep, n in a.items() if irrep in b})
    return bonds


def reachable(bonds: list[Space], inputs: Sequence[Space]) -> list[Space]:
    """The bonds without the irreps that one end of the train cannot reach."""
    for _ in "forwards", "backwards":
        reached, kept = inputs[0], []
        for bond, space in zip(bonds, inputs[1:], strict=True):
            kept.append({irrep: n for irrep, n in bond.items() if irrep in reached})
            reached, _slices = fuse(space, kept[-1])
        bonds, inputs = kept[::-1], inputs[::-1]
    if not all(bonds):
        raise EtnError(
            "the irreps of the bonds leave no path from one end of the train to the other"
        )
    return bonds
