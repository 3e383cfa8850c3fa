"""Assembling a network node by node."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from etn._files import PathLike
from etn.algebra.irreps import SCALAR, Space, format_space, fuse, parse_space
from etn.errors import EtnError
from etn.model import nodes as kinds
from etn.model.nodes import MAX_CHANNELS, MAX_L, MAX_NODES, MAX_RADIAL, Node, whole


@dataclass(frozen=True)
class Output:
    """The covariant vector that a node gives, to be passed to later nodes."""

    network: Network = field(repr=False)
    index: int

    @property
    def irreps(self) -> str:
        """Its channels, as in "2x0e 1x1o"."""
        return format_space(self.network.space(self))


class Network:
    """A network under construction, which `etn.fit` and `Model.random` take as a shape.

    Each method adds one node, checks its angular momenta and parities, and returns its output.
    Irreps are written as in "2x0e 1x1o". The last node must be a `dot`, or give 1x0e.
    """

    def __init__(self, nodes: Iterable[Node] = ()) -> None:
        """Start empty, or from the nodes of a shape or a model."""
        self._nodes = list(nodes)

    def __str__(self) -> str:
        """The form that `parse` reads: the nodes as in a model file, joined by semicolons."""
        return "; ".join(map(str, self._nodes))

    def __repr__(self) -> str:
        return f"<etn.Network {self}>"

    def features(
        self,
        radial: int | Sequence[int],
        channels: Sequence[int],
        species: int | Sequence[int] = 1,
        *,
        factors: int = 0,
        bias: bool = False,
        within: float | None = None,
        pairs: bool = False,
    ) -> Output:
        """Sums over neighbours, with these channels for l = 0, 1, … and the constant 1 in front.

        `radial` functions and the `species` rank are one number, or one for each l. `within` is a
        cutoff in Å for this node alone, shorter than the model's. With `pairs`, each pair of
        elements has radial functions of its own, in place of a species rank and factors.
        """
        if pairs and (species != 1 or factors):
            raise self._error("features with pairs have no species rank and no factors")
        if within is not None and not (isinstance(within, int | float) and 0 < within < math.inf):
            raise self._error(f"within must be a distance in Å, not {within!r}")
        if not isinstance(channels, Sequence) or not 1 <= len(channels) <= MAX_L + 1:
            raise self._error(f"channels must list a count for each l from 0 to at most {MAX_L}")

        def counts(name: str, value: int | Sequence[int], most: int) -> tuple[int, ...]:
            values = value if isinstance(value, Sequence) else [value] * len(channels)
            if len(values) != len(channels):
                raise self._error(
                    f"{name} has {len(values)} counts for {len(channels)} values of l"
                )
            return tuple(whole(name, count, 1, most) for count in values)

        return self._add(
            kinds.Features(
                counts("radial", radial, MAX_RADIAL),
                () if pairs else counts("species", species, MAX_CHANNELS),
                counts("channels", channels, MAX_CHANNELS),
                whole("factors", factors, 0, MAX_CHANNELS),
                bool(bias),
                within=None if within is None else float(within),
                pairs=bool(pairs),
            )
        )

    def linear(
        self, x: Output, irreps: str, *, shares: Output | None = None, per_element: bool = False
    ) -> Output:
        """An order-2 tensor.

        With `shares`, it has the weights of that earlier node. With `per_element`, each element of
        the centre atom has weights of its own.
        """
        return self._tensor([x], irreps, shares, per_element)

    def product(
        self,
        x: Output,
        y: Output,
        irreps: str,
        *,
        shares: Output | None = None,
        per_element: bool = False,
    ) -> Output:
        """An order-3 tensor. Its keywords are those of `linear`."""
        return self._tensor([x, y], irreps, shares, per_element)

    def function(self, x: Output, name: str = "sigmoid") -> Output:
        """A smooth function of each channel of x, which must hold scalars only."""
        if self.space(x).keys() != {SCALAR}:
            raise self._error(f"a function takes scalars only, not {x.irreps}")
        if name not in kinds.FUNCTIONS:
            raise self._error(f"the function must be one of {', '.join(kinds.FUNCTIONS)}")
        return self._add(kinds.Function((x.index,), self.space(x), name))

    def normalise(self, x: Output) -> Output:
        """x over √(1 + q), where q sums the mean square of each block. The result is bounded."""
        space = self.space(x)
        return self._add(kinds.Normalise((x.index,), space))

    def layer(
        self,
        inputs: Output | Sequence[Output],
        width: int,
        name: str = "ramp",
        *,
        per_element: bool = False,
    ) -> Output:
        """`width` scalars from one or two vectors: a matrix, and then a function or "none".

        The matrix reads 1, the scalars of each vector, and all dots within its other blocks.
        """
        vectors = list(inputs) if isinstance(inputs, Sequence) else [inputs]
        if not 1 <= len(vectors) <= 2:
            raise self._error(f"a layer reads one or two vectors, not {len(vectors)}")
        for x in vectors:
            self.space(x)
        if name != "none" and name not in kinds.FUNCTIONS:
            raise self._error(f"the function must be none or one of {', '.join(kinds.FUNCTIONS)}")
        indices, width = tuple(x.index for x in vectors), whole("width", width, 1, MAX_CHANNELS)
        return self._add(kinds.Layer(indices, width, name, bool(per_element)))

    def dot(self, x: Output, y: Output) -> Output:
        """The scalar product of two vectors of the same irreps, which ends the network."""
        if self.space(x) != self.space(y):
            raise self._error(f"a dot needs equal irreps, not {x.irreps} and {y.irreps}")
        return self._add(kinds.Dot((x.index, y.index)))

    def join(self, x: Output, y: Output) -> Output:
        """The channels of x, and then those of y."""
        space = kinds.joined(self.space(x), self.space(y))
        return self._add(kinds.Join((x.index, y.index), space))

    def message(self, x: Output, radial: int = 6) -> Output:
        """The sum of x over an atom's neighbours, each channel with a kernel of its own."""
        space = self.space(x)
        return self._add(kinds.Message((x.index,), space, whole("radial", radial, 1, MAX_RADIAL)))

    def pool(self, x: Output) -> Output:
        """The mean of x over the whole structure. LAMMPS refuses a model that has one."""
        space = self.space(x)
        return self._add(kinds.Pool((x.index,), space))

    def nodes(self) -> tuple[Node, ...]:
        """The finished list of nodes."""
        if not self._nodes or self._nodes[-1].space != {SCALAR: 1}:
            raise EtnError("the network must end with a dot, or with a node that gives 1x0e")
        return tuple(self._nodes)

    def draw(self, path: PathLike) -> None:
        """Write the diagram as a picture, in the format of the file's suffix."""
        from etn.model.diagram import draw

        draw(self._nodes, path)

    @classmethod
    def parse(cls, text: str) -> Network:
        """Read what `str` writes."""
        network = cls()
        for line in filter(None, map(str.strip, re.split("[;\n]", text.lower()))):
            network._read(" ".join(line.split()))
        return network

    def _read(self, line: str) -> None:
        number, counts = "([0-9]{1,9})", "((?: [0-9]{1,9})+)"

        def outputs(words: str) -> list[Output]:
            return [Output(self, int(word)) for word in words.split()]

        lists = f"features radial{counts} species{counts} channels{counts}"
        options = "( bias)?(?: within ([0-9]+[.]?[0-9]*))?"
        if found := re.fullmatch(f"{lists}(?: factors {number})?{options}", line):
            radial, species, channels = ([*map(int, found[k].split())] for k in (1, 2, 3))
            factors, within = int(found[4] or 0), float(found[6]) if found[6] else None
            bias = bool(found[5])
            self.features(radial, channels, species, factors=factors, bias=bias, within=within)
        elif found := re.fullmatch(
            f"features radial{counts} channels{counts} pairs{options}", line
        ):
            radial, channels = ([*map(int, found[k].split())] for k in (1, 2))
            within = float(found[4]) if found[4] else None
            self.features(radial, channels, bias=bool(found[3]), within=within, pairs=True)
        elif found := re.fullmatch(f"layer{counts} -> {number} ([a-z]+)( per-element)?", line):
            self.layer(outputs(found[1]), int(found[2]), found[3], per_element=bool(found[4]))
        elif found := re.fullmatch(f"normalise {number}", line):
            self.normalise(Output(self, int(found[1])))
        elif found := re.fullmatch(
            f"(?:linear|product {number}) {number} -> (.+?)( per-element)?(?: shares {number})?",
            line,
        ):
            shares = Output(self, int(found[5])) if found[5] else None
            self._tensor(outputs(f"{found[1] or ''} {found[2]}"), found[3], shares, bool(found[4]))
        elif found := re.fullmatch(f"function {number} ([a-z]+)", line):
            self.function(Output(self, int(found[1])), found[2])
        elif found := re.fullmatch(f"(dot|join) ({number} {number})", line):
            (self.dot if found[1] == "dot" else self.join)(*outputs(found[2]))
        elif found := re.fullmatch(f"message {number} radial {number}", line):
            self.message(Output(self, int(found[1])), int(found[2]))
        elif found := re.fullmatch(f"pool {number}", line):
            self.pool(Output(self, int(found[1])))
        else:
            raise self._error(f"cannot read {line!r}")

    def _error(self, cause: str) -> EtnError:
        return EtnError(f"network, node {len(self._nodes)}: {cause}")

    def space(self, x: Output) -> Space:
        """The channels of each irrep of an output of this network."""
        if not isinstance(x, Output) or x.network is not self or x.index >= len(self._nodes):
            raise self._error("an input must be the output of an earlier node of this network")
        return dict(self._nodes[x.index].space)

    def _add(self, node: Node) -> Output:
        if self._nodes and isinstance(self._nodes[-1], kinds.Dot):
            raise self._error("no node can follow a dot")
        if len(self._nodes) == MAX_NODES:
            raise self._error(f"a network has at most {MAX_NODES} nodes")
        if any(z.l > MAX_L or n > MAX_CHANNELS + (z == SCALAR) for z, n in node.space.items()):
            raise self._error(
                f"l is at most {MAX_L}, and a block has at most {MAX_CHANNELS} channels"
            )
        self._nodes.append(node)
        return Output(self, len(self._nodes) - 1)

    def _tensor(
        self, inputs: Sequence[Output], irreps: str, shares: Output | None, per_element: bool
    ) -> Output:
        spaces = [self.space(x) for x in inputs]
        space = parse_space(str(irreps))
        if not space:
            raise self._error("its output has no irreps")
        reached = fuse(*spaces)[0] if len(spaces) == 2 else spaces[0]
        for z in space.keys() - reached:
            rule = (
                "an order-2 tensor keeps l and parity"
                if len(spaces) == 1
                else "l must lie between |l1 − l2| and l1 + l2, and the parities multiply"
            )
            given = " and ".join(x.irreps for x in inputs)
            raise self._error(f"{given} cannot give {z}: {rule}")
        owner = None
        if shares is not None:
            self.space(shares)
            other = self._nodes[shares.index]
            if (
                not isinstance(other, kinds.Tensor)
                or other.space != space
                or other.per_element != per_element
                or [self._nodes[i].space for i in other.inputs] != spaces
            ):
                raise self._error("it can share only with a node of the same irreps in and out")
            owner = shares.index if other.shares is None else other.shares
        return self._add(
            kinds.Tensor(tuple(x.index for x in inputs), space, owner, bool(per_element))
        )
