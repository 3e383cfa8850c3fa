"""Irreps of O(3), spaces made of them, and the rule by which they couple."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from etn.errors import EtnError


class Irrep(NamedTuple):
    """An angular momentum and a parity, which is +1 (`e`) or −1 (`o`)."""

    l: int
    parity: int

    def __str__(self) -> str:
        return f"{self.l}{'e' if self.parity > 0 else 'o'}"

    @classmethod
    def parse(cls, text: str) -> Irrep:
        """Read a label such as "1o"."""
        match = re.fullmatch(r"([0-9]{1,3})([eo])", text.strip().lower())
        if not match:
            raise EtnError(f"{text!r} is not an irrep; expected a label such as 0e or 1o")
        return cls(int(match[1]), 1 if match[2] == "e" else -1)

    @classmethod
    def harmonic(cls, l: int) -> Irrep:
        """The irrep of the spherical harmonics of degree l."""
        return cls(l, -1 if l % 2 else 1)

    @property
    def dim(self) -> int:
        """The number of components, 2l + 1."""
        return 2 * self.l + 1

    def sort_key(self) -> tuple[int, int]:
        """The model file's order: by l, and `e` before `o`. Plain tuple order has `o` first."""
        return self.l, -self.parity


Space = dict[Irrep, int]
"""The number of channels of each irrep."""

Triple = tuple[Irrep, Irrep, Irrep]

SCALAR = Irrep(0, 1)


def couples(a: Irrep, b: Irrep, c: Irrep) -> bool:
    """Whether the angular momenta form a triangle and the parities multiply to even."""
    return abs(a.l - b.l) <= c.l <= a.l + b.l and a.parity * b.parity * c.parity == 1


def products(a: Irrep, b: Irrep) -> list[Irrep]:
    """Every irrep that couples with a and b."""
    return [Irrep(l, a.parity * b.parity) for l in range(abs(a.l - b.l), a.l + b.l + 1)]


def in_order(irreps: Iterable[Irrep]) -> list[Irrep]:
    """The irreps in the order of a model file: by l, and even parity first."""
    return sorted(irreps, key=Irrep.sort_key)


def parse_space(text: str) -> Space:
    """Read a space such as "2x0e 1x1o"."""
    space: Space = {}
    for word in text.lower().split():
        match = re.fullmatch(r"([1-9][0-9]{0,8})x(.*)", word)
        if not match:
            raise EtnError(f"{word!r} is not a block; expected channels and an irrep, as in 3x1o")
        irrep = Irrep.parse(match[2])
        if irrep in space:
            raise EtnError(f"{irrep} occurs twice in {text!r}")
        space[irrep] = int(match[1])
    return {irrep: space[irrep] for irrep in in_order(space)}


def format_space(space: Mapping[Irrep, int]) -> str:
    """Write a space as the model file does."""
    return " ".join(f"{space[irrep]}x{irrep}" for irrep in in_order(space))


def dimension(space: Mapping[Irrep, int]) -> int:
    """The length of a dense vector of the space."""
    return sum(channels * irrep.dim for irrep, channels in space.items())


def dense_slices(space: Mapping[Irrep, int]) -> dict[Irrep, slice]:
    """Where each block lies in a dense vector: blocks in order, then channels, then m."""
    slices, start = {}, 0
    for irrep in in_order(space):
        slices[irrep] = slice(start, start + space[irrep] * irrep.dim)
        start = slices[irrep].stop
    return slices


def fuse(x: Mapping[Irrep, int], y: Mapping[Irrep, int]) -> tuple[Space, dict[Triple, slice]]:
    """The space of an outer product, and the channels (n1, n2) that each triple takes in it."""
    space: Space = {}
    slices = {}
    for a in in_order(x):
        for b in in_order(y):
            for c in products(a, b):
                start = space.get(c, 0)
                space[c] = start + x[a] * y[b]
                slices[a, b, c] = slice(start, space[c])
    return {irrep: space[irrep] for irrep in in_order(space)}, slices
