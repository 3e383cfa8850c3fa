"""The nodes of a network and the arrays that they own, as in docs/model-file.md."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

from etn.algebra.irreps import SCALAR, Irrep, Space, couples, format_space, in_order
from etn.errors import EtnError

MAX_L = 6
MAX_RADIAL = 24
MAX_CHANNELS = 512
MAX_NODES = 64
MAX_VALUES = 8_000_000


def whole(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise EtnError(f"shape: {name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


class Basis(NamedTuple):
    """Chebyshev polynomials of r / (1 + warp r), scaled from `inner` to the cutoff."""

    inner: float
    warp: float
    power: int


class InputMap(NamedTuple):
    """How features read a model's inputs, and the sizes that `input_sizes` gives for those."""

    arrangement: str
    rank: int  # of the arrangement "pair"
    n_own: int
    n_other: int
    n_products: int

    @property
    def n_monomials(self) -> int:
        return math.prod(self[2:])


@dataclass(frozen=True)
class Features:
    """Sums over neighbours. Each tuple has one count per l."""

    radial: tuple[int, ...]
    species: tuple[int, ...]
    channels: tuple[int, ...]
    factors: int = 0
    bias: bool = False
    reads: InputMap | None = None

    @property
    def space(self) -> Space:
        return {Irrep.harmonic(l): n + (l == 0) for l, n in enumerate(self.channels)}

    def __str__(self) -> str:
        words = ["features", "radial", *self.radial, "species", *self.species]
        words += ["channels", *self.channels]
        words += ["factors", self.factors] * (self.factors > 0) + ["bias"] * self.bias
        if self.reads:
            words += ["inputs", self.reads.arrangement] + [self.reads.rank] * (self.reads.rank > 0)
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
    inputs: tuple[int, ...]

    @property
    def space(self) -> Space:
        return {SCALAR: 1}

    def __str__(self) -> str:
        return f"dot {self.inputs[0]} {self.inputs[1]}"


@dataclass(frozen=True)
class Join:
    inputs: tuple[int, ...]
    space: Space

    def __str__(self) -> str:
        return f"join {self.inputs[0]} {self.inputs[1]}"


@dataclass(frozen=True)
class Message:
    inputs: tuple[int, ...]
    space: Space
    radial: int

    def __str__(self) -> str:
        return f"message {self.inputs[0]} radial {self.radial}"


@dataclass(frozen=True)
class Pool:
    inputs: tuple[int, ...]
    space: Space

    def __str__(self) -> str:
        return f"pool {self.inputs[0]}"


Node = Features | Tensor | Dot | Join | Message | Pool


def joined(x: Space, y: Space) -> Space:
    return {z: x.get(z, 0) + y.get(z, 0) for z in in_order(x.keys() | y.keys())}


def is_local(nodes: Sequence[Node]) -> bool:
    """Whether a site energy depends on nothing but the atoms within the cutoff."""
    return not any(isinstance(node, Message | Pool) for node in nodes)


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


def input_shapes(node: Features, n_species: int) -> dict[str, tuple[int, ...]]:
    """The arrays through which features read inputs, without the node's number."""
    if not node.reads:
        return {}
    _, rank, n_own, n_other, n_products = node.reads
    shapes: dict[str, tuple[int, ...]] = {"own": (n_species, node.channels[0], n_own - 1)}
    if node.reads.arrangement == "pair":
        shapes["M"] = (rank, node.reads.n_monomials - 1)
        for l, n in enumerate(node.channels):
            shapes[f"C{l}"] = (n, node.radial[l], node.species[l] * rank)
    else:
        shapes["Ux"] = (node.factors, n_species, n_own - 1)
        shapes["Vx"] = (node.factors, n_species, n_other - 1)
        for l, n in enumerate(node.species):
            shapes[f"Gx{l}"] = (n, node.factors, node.factors, n_products - 1)
    return {name: shape for name, shape in shapes.items() if shape[-1]}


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
            shapes |= {f"{index}.{k}": v for k, v in input_shapes(node, n_species).items()}
        elif isinstance(node, Message):
            shapes |= {f"{index}.K{z}": (node.space[z], node.radial) for z in in_order(node.space)}
        elif isinstance(node, Tensor):
            for name, (*irreps, z) in tensor_blocks(nodes, index).items():
                sizes = [nodes[i].space[x] for i, x in zip(node.inputs, irreps, strict=True)]
                out = node.space[z]
                shapes[name] = (out, *sizes) if len(sizes) == 1 else (*sizes, out)
    shapes["lone_energy"] = (n_species,)
    return shapes
