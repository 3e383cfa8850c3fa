"""Taking the weakest channel out of one block of a network, by balanced truncation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from etn.algebra.irreps import Irrep
from etn.model.arrays import Array, Axis, Role
from etn.model.network import Network
from etn.model.nodes import Dot, Features, Join, Node, Tensor, array_specs, joined
from etn.model.symmetry import closing_partner

_LEAST_VARIANCE = 1e-12  # of the largest


class Block(NamedTuple):
    """The channels of one irrep that a node makes, without the constant of features."""

    node: int
    irrep: Irrep


class _Leg(NamedTuple):
    """The places along one axis of an array that belong to a block."""

    array: str
    axis: int
    places: slice


def blocks(nodes: Sequence[Node]) -> list[Block]:
    """Those that can lose a channel. A network with shared weights or messages has none."""
    closing = _closing(nodes)
    if closing is None:
        return []
    return [
        Block(index, irrep)
        for index, node in enumerate(nodes)
        if isinstance(node, Features | Tensor) and index != closing
        for irrep in node.space
        if size(nodes, Block(index, irrep)) > 1 or 0 < irrep.l == max(z.l for z in node.space)
    ]


def without_channel(
    nodes: Sequence[Node], arrays: Mapping[str, Array], block: Block, is_white: bool = False
) -> tuple[tuple[Node, ...], dict[str, Array]]:
    """The network and its arrays.

    What the block's arrays read must be uncorrelated and of like size; or with `is_white`, the
    block's own channels.

    Raises:
        EtnError: The rest of the network needs the block's last channel.
    """
    narrower, n_species = _narrower(nodes, block), len(arrays["lone_energy"])
    makers, readers = _makers(nodes, block, n_species), [*_readers(nodes, block, n_species)]
    specs = array_specs(nodes, n_species)
    variance = _gram(arrays, [leg for leg in makers if specs[leg.array].role is not Role.BIAS])
    maps = _truncation(np.eye(len(variance)) if is_white else variance, _gram(arrays, readers))
    result = recombined(nodes, arrays, block, *maps)
    return narrower, {name: result[name] for name in array_specs(narrower, n_species)}


def recombined(
    nodes: Sequence[Node], arrays: Mapping[str, Array], block: Block, into: Array, back: Array
) -> dict[str, Array]:
    """The arrays with which the block's channels x become `into` x, and are read through `back`."""
    result, n_species = dict(arrays), len(arrays["lone_energy"])
    makers, readers = _makers(nodes, block, n_species), [*_readers(nodes, block, n_species)]
    for legs, matrix in (makers, into), (readers, back.T):
        for name, axis, places in legs:
            values = np.moveaxis(result[name], axis, 0)
            mixed = np.tensordot(matrix, values[places], 1)
            values = np.concatenate([values[: places.start], mixed, values[places.stop :]])
            result[name] = np.moveaxis(values, 0, axis)
    return result


def _truncation(variance: Array, sensitivity: Array) -> tuple[Array, Array]:
    """The maps into the remaining channels and back, of which the first has orthonormal rows."""
    floor = _LEAST_VARIANCE * (np.trace(variance) or 1.0) * np.eye(len(variance))
    root = np.linalg.cholesky(variance + floor)
    kept = np.linalg.eigh(root.T @ sensitivity @ root)[1][:, :0:-1]
    into, scale = np.linalg.qr(np.linalg.solve(root.T, kept))
    return into.T, root @ kept @ scale.T


def _gram(arrays: Mapping[str, Array], legs: Sequence[_Leg]) -> Array:
    rows = [np.moveaxis(arrays[name], axis, 0)[places] for name, axis, places in legs]
    matrix = np.hstack([row.reshape(len(row), -1) for row in rows])
    return matrix @ matrix.T


def _closing(nodes: Sequence[Node]) -> int | None:
    """The tensor whose output only the final dot reads, if the network is of the plain kind."""
    is_plain = all(
        isinstance(node, Features | Join | Dot)
        or (isinstance(node, Tensor) and node.shares is None)
        for node in nodes
    )
    ends = [i for i in nodes[-1].inputs if is_plain and isinstance(nodes[i], Tensor)]
    return next((i for i in ends if closing_partner(nodes, i) is not None), None)


def size(nodes: Sequence[Node], block: Block) -> int:
    """The channels of a block."""
    node = nodes[block.node]
    return node.channels[block.irrep.l] if isinstance(node, Features) else node.space[block.irrep]


def _starts(nodes: Sequence[Node], block: Block, index: int) -> list[int]:
    """Where the block begins among the channels of node `index`; a join may hold it twice."""
    node, closing = nodes[index], _closing(nodes)
    if index == block.node:
        return [node.space[block.irrep] - size(nodes, block)]
    if index == closing:
        return _starts(nodes, block, sum(nodes[-1].inputs) - index)
    if not isinstance(node, Join):
        return []
    first, second = (_starts(nodes, block, source) for source in node.inputs)
    return first + [start + nodes[node.inputs[0]].space.get(block.irrep, 0) for start in second]


def _makers(nodes: Sequence[Node], block: Block, n_species: int) -> list[_Leg]:
    scalar = (Irrep.harmonic(0),)
    return [
        _Leg(spec.name, spec.axis(Axis.OUTPUT), slice(0, size(nodes, block)))
        for spec in nodes[block.node].arrays(block.node, nodes, n_species)
        if spec.role in (Role.RADIAL, Role.BIAS, Role.CORE)
        and (spec.irreps or scalar)[-1] == block.irrep
    ]


def _readers(nodes: Sequence[Node], block: Block, n_species: int) -> Iterator[_Leg]:
    """Later places come first, so that cutting one leg does not move the next."""
    for index, node in enumerate(nodes):
        for spec in node.arrays(index, nodes, n_species) if isinstance(node, Tensor) else ():
            legs = [*zip((Axis.FIRST, Axis.SECOND), node.inputs, spec.irreps, strict=False)]
            if index == _closing(nodes):
                legs.append((Axis.OUTPUT, index, spec.irreps[-1]))
            for axis, source, irrep in legs:
                for start in _starts(nodes, block, source)[::-1] if irrep == block.irrep else ():
                    yield _Leg(spec.name, spec.axis(axis), slice(start, start + size(nodes, block)))


def _narrower(nodes: Sequence[Node], block: Block) -> tuple[Node, ...]:
    result: list[Node] = []
    for index, node in enumerate(nodes):
        lost = len(_starts(nodes, block, index))
        if isinstance(node, Join):
            node = replace(node, space=joined(*(result[i].space for i in node.inputs)))
        elif lost and isinstance(node, Tensor):
            counts = {z: n - lost * (z == block.irrep) for z, n in node.space.items()}
            node = replace(node, space={z: n for z, n in counts.items() if n})
        elif lost and isinstance(node, Features):
            channels = [n - (l == block.irrep.l) for l, n in enumerate(node.channels)]
            end = len(channels) - (channels[-1] == 0)
            lists = node.radial[:end], node.species[:end], tuple(channels[:end])
            node = replace(node, radial=lists[0], species=lists[1], channels=lists[2])
        result.append(node)
    plain = [replace(n, reads=None) if isinstance(n, Features) else n for n in result]
    Network.parse(str(Network(plain)))  # checks that each output can still be reached
    return tuple(result)
