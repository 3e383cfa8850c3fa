"""The node lists of the standard networks: trains, trees, and messages in front of either."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from etn.algebra.irreps import SCALAR, Space, fuse
from etn.model.nodes import Dot, Features, Join, Message, Node, Tensor, joined

KERNEL_FUNCTIONS = 6


def train_nodes(
    features: Sequence[Node], bonds: Sequence[Space], end_cores: bool = True
) -> tuple[Node, ...]:
    """The train with these bonds, on one feature map for all cores or on one for each."""
    if not bonds:
        return features[0], Tensor((0,), {SCALAR: 1})
    nodes: list[Node] = []
    cores: list[int] = []
    source = 0
    for core, bond in enumerate([*bonds, bonds[-1]]):
        if core < len(features):
            source = len(nodes)
            nodes.append(features[core])
        at_end = core in (0, len(bonds))
        if at_end and not end_cores:
            cores.append(source)
            continue
        nodes.append(Tensor((source,) if at_end else (source, cores[-1]), dict(bond)))
        cores.append(len(nodes) - 1)
    return *nodes, Dot((cores[-2], cores[-1]))


def tree_nodes(
    features: Sequence[Node], order: int, bond: Space, end_cores: bool = True
) -> tuple[Node, ...]:
    """The hierarchical Tucker tree on `order` leaves, which pair up level by level."""
    nodes = list(features)

    def reachable(inputs: Sequence[int]) -> Space:
        spaces = [nodes[i].space for i in inputs]
        found = fuse(*spaces)[0] if len(spaces) == 2 else spaces[0]
        return {z: n for z, n in bond.items() if z in found}

    def add(inputs: Sequence[int], space: Space | None = None) -> int:
        nodes.append(Tensor(tuple(inputs), space or reachable(inputs)))
        return len(nodes) - 1

    level = [leaf % len(features) for leaf in range(order)]
    level = [add([leaf]) for leaf in level] if end_cores else level
    while len(level) > 4:
        pairs = [level[k : k + 2] for k in range(0, len(level), 2)]
        level = [add(pair) if len(pair) == 2 else pair[0] for pair in pairs]
    if len(level) == 3:
        level = [add(level[:2], dict(nodes[level[2]].space)), level[2]]
    elif len(level) == 4:
        shared = {z: n for z, n in reachable(level[:2]).items() if z in reachable(level[2:])}
        level = [add(level[:2], shared), add(level[2:], shared)]
    return *nodes, Dot((level[0], level[1]))


def message_nodes(features: Features, rounds: int, space: Space) -> list[Node]:
    """Features, and then rounds in which each atom joins its neighbours' messages to them."""
    nodes: list[Node] = [features]
    for _ in range(rounds):
        last = len(nodes) - 1
        nodes.append(Tensor((last, last), dict(space)))
        nodes.append(Message((last + 1,), dict(space), min(KERNEL_FUNCTIONS, features.radial[0])))
        nodes.append(Join((0, last + 2), joined(features.space, space)))
    return nodes


def continued(first: Sequence[Node], second: Sequence[Node]) -> tuple[Node, ...]:
    """`second`, whose node 0 is the last of `first`, after `first`."""
    shift = len(first) - 1
    return *first, *(
        replace(node, inputs=tuple(i + shift for i in node.inputs))
        for node in second[1:]
        if not isinstance(node, Features)
    )
