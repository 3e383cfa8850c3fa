"""The nodes of a network and the arrays that they own, as in docs/model-file.md."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from etn.algebra.irreps import SCALAR, Irrep, Space, couples, format_space, in_order

MAX_L = 6
MAX_RADIAL = 24
MAX_CHANNELS = 512
MAX_VALUES = 8_000_000


class Basis(NamedTuple):
    """Chebyshev polynomials of r / (1 + warp r), scaled from `inner` to the cutoff."""

    inner: float
    warp: float
    power: int


@dataclass(frozen=True)
class Features:
    """Sums over neighbours. Each tuple has one count per l."""

    radial: tuple[int, ...]
    species: tuple[int, ...]
    channels: tuple[int, ...]
    factors: int = 0
    bias: bool = False

    @property
    def space(self) -> Space:
        return {Irrep.harmonic(l): n + (l == 0) for l, n in enumerate(self.channels)}

    def __str__(self) -> str:
        words = ["features", "radial", *self.radial, "species", *self.species]
        words += ["channels", *self.channels]
        words += ["factors", self.factors] * (self.factors > 0) + ["bias"] * self.bias
        return " ".join(map(str, words))


@dataclass(frozen=True)
class Tensor:
    """An order-2 tensor if it has one input, and an order-3 tensor if it has two."""

    inputs: tuple[int, ...]
    space: Space
    shares: int | None = None

    def __str__(self) -> str:
        kind = "linear" if len(self.inputs) == 1 else "product"
        shares = "" if self.shares is None else f" shares {self.shares}"
        return f"{kind} {' '.join(map(str, self.inputs))} -> {format_space(self.space)}{shares}"


@dataclass(frozen=True)
class Dot:
    inputs: tuple[int, int]

    @property
    def space(self) -> Space:
        return {SCALAR: 1}

    def __str__(self) -> str:
        return f"dot {self.inputs[0]} {self.inputs[1]}"


Node = Features | Tensor | Dot


def tensor_blocks(nodes: Sequence[Node], index: int) -> dict[str, tuple[Irrep, ...]]:
    """The arrays that a tensor uses, each with the irreps of its inputs and then its output."""
    node = nodes[index]
    if not isinstance(node, Tensor):
        return {}
    owner = index if node.shares is None else node.shares
    if len(node.inputs) == 1:
        return {f"{owner}.W{z}": (z, z) for z in in_order(node.space)}
    left, right = (in_order(nodes[i].space) for i in node.inputs)
    return {
        f"{owner}.W{x}.{y}.{z}": (x, y, z)
        for x in left
        for y in right
        for z in in_order(node.space)
        if couples(x, y, z)
    }


def input_axis(node: Tensor, leg: int) -> int:
    """The axis of a tensor's arrays that runs over the channels of its input `leg`."""
    return 1 if len(node.inputs) == 1 else leg


def output_axis(node: Tensor) -> int:
    return 0 if len(node.inputs) == 1 else 2


def array_shapes(nodes: Sequence[Node], n_species: int) -> dict[str, tuple[int, ...]]:
    """The extents of every array of parameters, in the order of the parameter vector."""
    shapes: dict[str, tuple[int, ...]] = {}
    for index, node in enumerate(nodes):
        if isinstance(node, Features):
            side = node.factors or n_species
            if node.factors:
                shapes[f"{index}.U"] = shapes[f"{index}.V"] = (side, n_species)
            for l, rank in enumerate(node.species):
                shapes[f"{index}.{'G' if node.factors else 'A'}{l}"] = (rank, side, side)
                shapes[f"{index}.B{l}"] = (node.channels[l], node.radial[l], rank)
            if node.bias:
                shapes[f"{index}.bias"] = (n_species, node.channels[0])
        elif isinstance(node, Tensor):
            for name, (*irreps, z) in tensor_blocks(nodes, index).items():
                sizes = [nodes[i].space[x] for i, x in zip(node.inputs, irreps, strict=True)]
                out = node.space[z]
                shapes[name] = (out, *sizes) if len(sizes) == 1 else (*sizes, out)
    shapes["lone_energy"] = (n_species,)
    return shapes
