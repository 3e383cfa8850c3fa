"""The nodes of a network and the arrays that they own, as in docs/model-file.md."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

from etn.algebra.irreps import SCALAR, Irrep, Space, couples, format_space, in_order
from etn.errors import EtnError
from etn.model.arrays import ArraySpec, Axis, Growth, Role, Start

MAX_L = 6
MAX_RADIAL = 24
MAX_CHANNELS = 512
MAX_NODES = 64
MAX_VALUES = 8_000_000

FUNCTIONS = ("sigmoid", "hyperbola", "ramp")


def whole(name: str, value: Any, low: int, high: int) -> int:
    """The value, if it is a whole number from `low` to `high`; otherwise an EtnError."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise EtnError(f"shape: {name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


class Basis(NamedTuple):
    """Chebyshev polynomials of r / (1 + warp r), scaled from `inner` to the cutoff.

    A model with the array "length" has a scaled basis, for which only `power` counts.
    """

    inner: float
    warp: float
    power: int


class Embedding(NamedTuple):
    """How many numbers stand for an element, and how many hidden ones for a pair."""

    element: int
    hidden: int

    def arrays(self, n_species: int) -> Iterator[ArraySpec]:
        """Its own arrays, which come first in the parameter vector."""
        sizes = {"elements": self.element, "centre": self.hidden, "neighbour": self.hidden}
        shapes = {name: (Axis.ELEMENT, n_species, size) for name, size in sizes.items()}
        shapes["hidden"] = Axis.FIRST, self.hidden, self.hidden
        for name, (axis, *extents) in shapes.items():
            axes = axis, Axis.OUTPUT
            yield ArraySpec(
                f"embedding.{name}", None, Role.EMBEDDING, axes, tuple(extents), Start.RANDOM
            )

    def applied(self, spec: ArraySpec) -> ArraySpec:
        """An array of a node, as a model with these embeddings holds it."""
        count = spec.axes.count(Axis.ELEMENT)
        if not count or spec.role not in (Role.CORE, Role.RADIAL):
            return spec
        size = self.element if count == 1 else self.hidden + 1
        axes = Axis.EMBEDDING, *spec.axes[count:]
        return replace(spec, axes=axes, extents=(size, *spec.extents[count:]))


class InputMap(NamedTuple):
    """How features read a model's inputs, and the sizes that `input_sizes` gives for those."""

    arrangement: str
    rank: int  # of the arrangement "pair"
    n_own: int
    n_other: int
    n_products: int

    @property
    def n_monomials(self) -> int:
        """The products of a centre's, a neighbour's and a pair's polynomials."""
        return math.prod(self[2:])


def _spec(
    node: int,
    name: str,
    role: Role,
    start: Start,
    sizes: Sequence[tuple[Axis, int]],
    *irreps: Irrep,
) -> ArraySpec:
    """An array of a node. Those that serve some irreps keep their outputs when they grow."""
    axes, extents = zip(*sizes, strict=True)
    growth = Growth.KEEP_OUTPUTS if irreps else Growth.FRESH
    return ArraySpec(f"{node}.{name}", node, role, axes, extents, start, growth, irreps)


class _Kind:
    """What a kind of node is unless it says otherwise. Its `str` is its line in a model file."""

    def __str__(self: Any) -> str:
        return " ".join([type(self).__name__.lower(), *map(str, self.inputs)])

    @property
    def format_version(self) -> int:
        """The oldest version of the model file that can hold it."""
        return 1

    def arrays(self, index: int, nodes: Sequence[Node], n_species: int) -> Iterator[ArraySpec]:
        """The arrays that it owns as node `index`, in the order of the parameter vector."""
        return iter(())


@dataclass(frozen=True)
class Features(_Kind):
    """Sums over neighbours. Each tuple has one count per l. `within` is a shorter cutoff.

    With `pairs`, each pair of elements has radial functions of its own, and `species` is empty.
    """

    radial: tuple[int, ...]
    species: tuple[int, ...]
    channels: tuple[int, ...]
    factors: int = 0
    bias: bool = False
    reads: InputMap | None = None
    within: float | None = None
    pairs: bool = False

    @property
    def inputs(self) -> tuple[int, ...]:
        """None: features read the atoms, and no other node."""
        return ()

    @property
    def space(self) -> Space:
        """The channels of each irrep, with the constant 1 among the scalars."""
        return {Irrep.harmonic(l): n + (l == 0) for l, n in enumerate(self.channels)}

    @property
    def format_version(self) -> int:
        """2 with a cutoff of its own, and 3 with `pairs`."""
        return 3 if self.pairs else 1 if self.within is None else 2

    def __str__(self) -> str:
        words = ["features", "radial", *self.radial]
        words += ["species", *self.species] * (not self.pairs)
        words += ["channels", *self.channels] + ["pairs"] * self.pairs
        words += ["factors", self.factors] * (self.factors > 0) + ["bias"] * self.bias
        if self.within is not None:
            words += ["within", repr(float(self.within))]
        if self.reads:
            words += ["inputs", self.reads.arrangement] + [self.reads.rank] * (self.reads.rank > 0)
        return " ".join(map(str, words))

    def arrays(self, index: int, nodes: Sequence[Node], n_species: int) -> Iterator[ArraySpec]:
        """The species tensors and radial functions of each l, then biases and inputs."""
        spec, elements = partial(_spec, index), (Axis.ELEMENT, n_species)
        if self.factors:
            for name, role in ("U", Role.CENTRE_FACTOR), ("V", Role.NEIGHBOUR_FACTOR):
                yield spec(name, role, Start.SAME_FOR_ALL, [(Axis.OUTPUT, self.factors), elements])
        for l, rank in enumerate(self.species):
            z, side = Irrep.harmonic(l), (Axis.RANK, self.factors) if self.factors else elements
            sizes = [(Axis.OUTPUT, rank), side, side]
            if self.factors:
                yield spec(f"G{l}", Role.SPECIES, Start.FIRST_FACTORS, sizes, z)
            else:
                pairs = spec(f"A{l}", Role.SPECIES, Start.SAME_FOR_ALL, sizes, z)
                yield replace(pairs, growth=Growth.FRESH)
            yield spec(f"B{l}", Role.RADIAL, Start.SMOOTHEST, self._radial_sizes(l, rank), z)
        for l, n in enumerate(self.channels if self.pairs else ()):
            sizes = [elements, elements, (Axis.OUTPUT, n), (Axis.BASIS, self.radial[l])]
            yield spec(f"R{l}", Role.RADIAL, Start.RANDOM, sizes, Irrep.harmonic(l))
        if self.bias:
            yield spec("bias", Role.BIAS, Start.ZERO, [elements, (Axis.OUTPUT, self.channels[0])])
        for array in self._input_arrays(index, n_species):
            if array.size:
                yield replace(array, reads_inputs=True)

    def _radial_sizes(self, l: int, rank: int) -> list[tuple[Axis, int]]:
        return [(Axis.OUTPUT, self.channels[l]), (Axis.BASIS, self.radial[l]), (Axis.RANK, rank)]

    def _input_arrays(self, index: int, n_species: int) -> Iterator[ArraySpec]:
        if not self.reads:
            return
        spec, (_, rank, *counts) = partial(_spec, index), self.reads
        own, other, products = ((Axis.MONOMIAL, n - 1) for n in counts)
        elements, factors = (Axis.ELEMENT, n_species), (Axis.RANK, self.factors)
        yield spec("own", Role.BIAS, Start.ZERO, [elements, (Axis.OUTPUT, self.channels[0]), own])
        if self.reads.arrangement == "pair":
            monomials = Axis.MONOMIAL, self.reads.n_monomials - 1
            yield spec("M", Role.INPUT_MIXING, Start.RANDOM, [(Axis.OUTPUT, rank), monomials])
            for l, n in enumerate(self.species):
                sizes = self._radial_sizes(l, n * rank)
                yield spec(f"C{l}", Role.RADIAL, Start.ZERO, sizes, Irrep.harmonic(l))
            return
        outputs = Axis.OUTPUT, self.factors
        yield spec("Ux", Role.CENTRE_FACTOR, Start.ZERO, [outputs, elements, own])
        yield spec("Vx", Role.NEIGHBOUR_FACTOR, Start.ZERO, [outputs, elements, other])
        for l, n in enumerate(self.species):
            sizes = [(Axis.OUTPUT, n), factors, factors, products]
            yield spec(f"Gx{l}", Role.SPECIES, Start.ZERO, sizes, Irrep.harmonic(l))


@dataclass(frozen=True)
class Tensor(_Kind):
    """An order-2 tensor if it has one input, and an order-3 tensor if it has two.

    With `per_element`, each element of the centre atom has weights of its own.
    """

    inputs: tuple[int, ...]
    space: Space
    shares: int | None = None
    per_element: bool = False

    @property
    def format_version(self) -> int:
        """2 with weights for each element."""
        return 2 if self.per_element else 1

    def __str__(self) -> str:
        kind = "linear" if len(self.inputs) == 1 else "product"
        options = " per-element" * self.per_element
        options += "" if self.shares is None else f" shares {self.shares}"
        return f"{kind} {' '.join(map(str, self.inputs))} -> {format_space(self.space)}{options}"

    def arrays(self, index: int, nodes: Sequence[Node], n_species: int) -> Iterator[ArraySpec]:
        """One block for each allowed combination of irreps, unless it shares another's."""
        if self.shares is not None:
            return
        for name, irreps in tensor_blocks(nodes, index).items():
            legs = [nodes[i].space[x] for i, x in zip(self.inputs, irreps, strict=False)]
            out = self.space[irreps[-1]]
            if len(legs) == 1:
                sizes = {Axis.OUTPUT: out, Axis.FIRST: legs[0]}
            else:
                sizes = {Axis.FIRST: legs[0], Axis.SECOND: legs[1], Axis.OUTPUT: out}
            if self.per_element:
                sizes = {Axis.ELEMENT: n_species} | sizes
            block = name.removeprefix(f"{index}.")
            yield _spec(index, block, Role.CORE, Start.PASS_ON, [*sizes.items()], *irreps)


@dataclass(frozen=True)
class Dot(_Kind):
    """The scalar product of two vectors, which ends a network."""

    inputs: tuple[int, ...]

    @property
    def space(self) -> Space:
        """One scalar."""
        return {SCALAR: 1}


@dataclass(frozen=True)
class Join(_Kind):
    """The channels of one vector, and then those of another."""

    inputs: tuple[int, ...]
    space: Space


@dataclass(frozen=True)
class Function(_Kind):
    """One of FUNCTIONS, of each channel of a vector of scalars."""

    inputs: tuple[int, ...]
    space: Space
    name: str

    @property
    def format_version(self) -> int:
        """2, or 3 for the ramp."""
        return 3 if self.name == "ramp" else 2

    def __str__(self) -> str:
        return f"function {self.inputs[0]} {self.name}"


@dataclass(frozen=True)
class Normalise(_Kind):
    """A vector over the root of 1 plus the mean squares of its blocks."""

    inputs: tuple[int, ...]
    space: Space

    @property
    def format_version(self) -> int:
        """Always 3."""
        return 3


@dataclass(frozen=True)
class Layer(_Kind):
    """A function of a matrix times 1, the scalars of its inputs, and their other channels' dots.

    `name` is "none" or one of FUNCTIONS.
    """

    inputs: tuple[int, ...]
    width: int
    name: str
    per_element: bool = False

    @property
    def space(self) -> Space:
        """`width` scalars."""
        return {SCALAR: self.width}

    @property
    def format_version(self) -> int:
        """Always 3."""
        return 3

    def __str__(self) -> str:
        words = ["layer", *self.inputs, "->", self.width, self.name]
        return " ".join(map(str, words + ["per-element"] * self.per_element))

    def arrays(self, index: int, nodes: Sequence[Node], n_species: int) -> Iterator[ArraySpec]:
        """Its matrix."""
        blocks = [block for i in self.inputs for block in nodes[i].space.items()]
        count = 1 + sum(n if irrep == SCALAR else n * (n + 1) // 2 for irrep, n in blocks)
        sizes = [(Axis.ELEMENT, n_species)] * self.per_element
        sizes += [(Axis.OUTPUT, self.width), (Axis.FIRST, count)]
        yield _spec(index, "W", Role.CORE, Start.RANDOM, sizes)


@dataclass(frozen=True)
class Message(_Kind):
    """The sum of a vector over an atom's neighbours, with a radial kernel for each channel."""

    inputs: tuple[int, ...]
    space: Space
    radial: int

    def __str__(self) -> str:
        return f"message {self.inputs[0]} radial {self.radial}"

    def arrays(self, index: int, nodes: Sequence[Node], n_species: int) -> Iterator[ArraySpec]:
        """The kernels of each irrep."""
        for irrep in in_order(self.space):
            sizes = [(Axis.OUTPUT, self.space[irrep]), (Axis.BASIS, self.radial)]
            yield _spec(index, f"K{irrep}", Role.KERNEL, Start.FLAT, sizes, irrep)


@dataclass(frozen=True)
class Pool(_Kind):
    """The mean of a vector over the whole structure."""

    inputs: tuple[int, ...]
    space: Space


Node = Features | Tensor | Dot | Join | Function | Normalise | Layer | Message | Pool


def joined(x: Space, y: Space) -> Space:
    """The space of a `Join`."""
    return {z: x.get(z, 0) + y.get(z, 0) for z in in_order(x.keys() | y.keys())}


def is_local(nodes: Sequence[Node]) -> bool:
    """Whether a site energy depends on nothing but the atoms within the cutoff."""
    return not any(isinstance(node, Message | Pool) for node in nodes)


def small_node(nodes: Sequence[Node]) -> int:
    """The tensor that closes the network. A fit starts it near zero."""
    ends = nodes[-1].inputs if isinstance(nodes[-1], Dot) else ()
    tensors = [index for index, node in enumerate(nodes) if isinstance(node, Tensor)]
    index = next((i for i in ends if i in tensors), max(tensors, default=0))
    shares = getattr(nodes[index], "shares", None)
    return index if shares is None else shares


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


def array_specs(
    nodes: Sequence[Node], n_species: int, embedding: Embedding | None = None
) -> dict[str, ArraySpec]:
    """Every array of parameters by name, in the order of the parameter vector."""
    specs = [spec for i, node in enumerate(nodes) for spec in node.arrays(i, nodes, n_species)]
    if embedding:
        specs = [*embedding.arrays(n_species), *map(embedding.applied, specs)]
    axes, extents = (Axis.ELEMENT,), (n_species,)
    lone = ArraySpec("lone_energy", None, Role.LONE_ENERGY, axes, extents, Start.ZERO, prior=0.0)
    return {spec.name: spec for spec in [*specs, lone]}


def array_shapes(
    nodes: Sequence[Node], n_species: int, embedding: Embedding | None = None
) -> dict[str, tuple[int, ...]]:
    """The extents of every array of parameters, in the order of the parameter vector."""
    return {name: spec.extents for name, spec in array_specs(nodes, n_species, embedding).items()}


def checked_shapes(
    nodes: Sequence[Node], n_species: int, embedding: Embedding | None = None
) -> dict[str, tuple[int, ...]]:
    """`array_shapes`, unless they are beyond the limit of a model file."""
    shapes = array_shapes(nodes, n_species, embedding)
    if sum(map(math.prod, shapes.values())) > MAX_VALUES:
        raise EtnError(f"this shape has more parameters than the limit of {MAX_VALUES:,}")
    return shapes


def input_axis(node: Tensor, leg: int) -> int:
    """The axis of a tensor's arrays that runs over the channels of its input `leg`."""
    return node.per_element + (1 if len(node.inputs) == 1 else leg)


def output_axis(node: Tensor) -> int:
    """The axis of a tensor's arrays that runs over the channels of its output."""
    return node.per_element + (0 if len(node.inputs) == 1 else 2)
