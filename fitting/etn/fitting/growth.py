"""Starting a fit from an earlier model, with a larger shape or more elements."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from etn.errors import EtnError
from etn.fitting.coordinates import Coordinates, needs_biases
from etn.fitting.problem import Problem
from etn.fitting.start import random_start, small_node
from etn.model.model import Array, Model
from etn.model.nodes import Features, Join, Node, Tensor, array_shapes, output_axis


def grown_start(problem: Problem, parent: Model, target: Coordinates, seed: int) -> Array:
    """The point at which a network predicts what `parent` does, with its new parts ready to grow.

    If the networks are not laid out alike, as when the order differs, only the features are kept.
    """
    nodes = target.template.nodes
    parent = _with_elements(parent, problem.elements, nodes[0])
    reads = [getattr(network[0], "reads", None) for network in (parent.nodes, nodes)]
    if reads[0] not in (None, reads[1]):
        raise EtnError(f"{parent.source}: a fit from it keeps its arrangement and input_rank")
    source = problem.coordinates(parent.nodes)
    old = source.split(source.of_model(parent))
    new = target.split(random_start(target, seed))
    alike = list(map(_layout, parent.nodes)) == list(map(_layout, nodes))
    if not alike and _layout(parent.nodes[0]) != _layout(nodes[0]):
        raise EtnError(f"{parent.source}: its species are not factorised as in the new shape")
    for name in old.keys() - new.keys() if alike else ():
        raise EtnError(f"{parent.source}: the new shape has no room for its array {name}")
    for name, values in new.items():
        owner = name.partition(".")[0]
        if not alike and (owner != "0" or name not in old):
            continue
        node = nodes[int(owner)] if owner.isdigit() else None
        if isinstance(node, Tensor):
            # New outputs keep their random start, and new inputs are not read yet.
            irrep = next(z for z in node.space if name.endswith(str(z)))
            n_old = parent.nodes[int(owner)].space.get(irrep, 0)
            silent = slice(None) if int(owner) == small_node(nodes) else slice(n_old)
            np.moveaxis(values, output_axis(node), 0)[silent] = 0.0
        if name not in old:
            continue
        if any(a > b for a, b in zip(old[name].shape, values.shape, strict=True)):
            raise EtnError(
                f"{parent.source}: the new shape is smaller than its own in array {name}"
            )
        if any(f".{letter}" in name for letter in "BCGK"):
            values[: len(old[name])] = 0.0
        values[tuple(map(slice, old[name].shape))] = old[name]
    return target.join(new)


def _layout(node: Node) -> object:
    if isinstance(node, Features):
        return (node.factors > 0,)
    # More channels in front would move those that a join puts behind them.
    return node if isinstance(node, Join) else (type(node), node.inputs)


def _with_elements(model: Model, elements: tuple[str, ...], like: Node) -> Model:
    """A new element starts as the average of the old ones. Biases are added if `like` has them."""
    n_old = len(model.elements)
    mixing = np.vstack([np.eye(n_old), np.full((len(elements) - n_old, n_old), 1 / n_old)])
    bias = (isinstance(like, Features) and like.bias) or needs_biases(model.nodes)
    nodes = tuple(
        replace(n, bias=n.bias or bias) if isinstance(n, Features) else n for n in model.nodes
    )
    arrays = {}
    for name, shape in array_shapes(nodes, n_old).items():
        values = model.arrays.get(name, np.zeros(shape))
        if ".A" in name:
            values = mixing @ values @ mixing.T
        elif name.endswith((".U", ".V")):
            values = values @ mixing.T
        elif name.endswith((".Ux", ".Vx")):
            values = mixing @ values
        elif name.endswith(("bias", "own", "lone_energy")):
            values = np.tensordot(mixing, values, 1)
        arrays[name] = values
    return replace(model, elements=elements, nodes=nodes, arrays=arrays)
