"""The coefficients of an order-3 tensor that count, when several of its legs see the same vector.

Swapping two such legs changes nothing, so one coefficient can stand for all its permutations.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from etn.model.arrays import Array
from etn.model.nodes import MAX_CHANNELS, Dot, Embedding, Node, Tensor, array_shapes, tensor_blocks


def closing_partner(nodes: Sequence[Node], index: int) -> int | None:
    """The node that the final dot contracts this one with, if nothing else reads this one."""
    last = nodes[-1]
    readers = [i for node in nodes for i in node.inputs]
    if isinstance(last, Dot) and index in last.inputs and readers.count(index) == 1:
        return sum(last.inputs) - index
    return None


def _swaps(nodes: Sequence[Node]) -> Iterator[tuple[int, list[tuple[int, ...]]]]:
    """Each product, with the permutations of its legs that leave the network as it is."""
    shared = {node.shares for node in nodes if isinstance(node, Tensor)}
    for index, node in enumerate(nodes):
        if not isinstance(node, Tensor) or node.shares is not None or index in shared:
            continue
        if len(node.inputs) == 2:
            legs = (*node.inputs, closing_partner(nodes, index))
            orders = itertools.permutations(range(3))
            yield index, [order for order in orders if tuple(legs[i] for i in order) == legs]


def multiplicities(
    nodes: Sequence[Node], n_species: int, embedding: Embedding | None = None
) -> dict[str, NDArray[np.int_]]:
    """For every array, how many coefficients each stands for; 0 where another stands for it."""
    shapes = array_shapes(nodes, n_species, embedding)
    result = {name: np.ones(shape, int) for name, shape in shapes.items()}
    for index, orders in _swaps(nodes):
        for name, irreps in tensor_blocks(nodes, index).items() if len(orders) > 1 else ():
            # Each leg's irrep and channel as one number, and the three as the digits of a key.
            digits = [
                (2 * irrep.l + (irrep.parity < 0)) * (MAX_CHANNELS + 1) + channel
                for irrep, channel in zip(irreps, np.indices(shapes[name])[-3:], strict=True)
            ]
            keys = np.array([digits[i] << 32 | digits[j] << 16 | digits[k] for i, j, k in orders])
            fixed = np.sum(keys == keys[0], axis=0)
            vanishes = (fixed > 1) & (sum(irrep.l for irrep in irreps) % 2 == 1)
            result[name] = len(orders) // fixed * (keys[0] == keys.min(axis=0)) * ~vanishes
    return result


def canonical(nodes: Sequence[Node], arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Arrays of the same network in which only the coefficients that count are not zero."""
    result = {name: np.array(values) for name, values in arrays.items()}
    counts = multiplicities(nodes, len(arrays["lone_energy"]))
    for index, orders in _swaps(nodes):
        names = {irreps: name for name, irreps in tensor_blocks(nodes, index).items()}
        for irreps, name in names.items():
            total = np.zeros_like(result[name])
            for order in orders:
                cyclic = order[1] == (order[0] + 1) % 3
                sign = 1 if cyclic else (-1) ** sum(irrep.l for irrep in irreps)
                block = arrays[names[tuple(irreps[i] for i in order)]]
                total += sign * np.moveaxis(block, (-3, -2, -1), [i - 3 for i in order])
            result[name] = total * counts[name] / len(orders)
    return result
