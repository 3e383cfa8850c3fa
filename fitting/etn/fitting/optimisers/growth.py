"""Starting a fit from an earlier model, with a larger shape or more elements."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from etn.errors import EtnError
from etn.fitting.objective.centring import needs_biases
from etn.fitting.objective.coordinates import Coordinates
from etn.fitting.objective.problem import Problem
from etn.fitting.objective.whitening import along_axes
from etn.fitting.optimisers.start import random_start
from etn.model.arrays import Array, ArraySpec, Axis, Growth, Role
from etn.model.model import Model
from etn.model.nodes import Features, Join, Node, array_specs, small_node


def grown_start(problem: Problem, parent: Model, target: Coordinates, seed: int) -> Array:
    """The point at which a network predicts what `parent` does, with its new parts ready to grow.

    If the networks are not laid out alike, as when the order differs, only the features are kept,
    as far as they fit.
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
        old = {}  # its features are not factorised or cut off as the new ones are
    for name in old.keys() - new.keys() if alike else ():
        raise EtnError(f"{parent.source}: the new shape has no room for its array {name}")
    for name, spec in target.specs.items():
        if not alike and (spec.node != 0 or name not in old):
            continue
        if spec.growth is Growth.KEEP_OUTPUTS:
            kept = _old_outputs(spec, source, small_node(nodes))
            np.moveaxis(new[name], spec.axis(Axis.OUTPUT), 0)[:kept] = 0.0
        if name in old:
            shared = tuple(map(min, old[name].shape, spec.extents))
            if alike and shared != old[name].shape:
                raise EtnError(
                    f"{parent.source}: the new shape is smaller than its own in array {name}"
                )
            new[name][tuple(map(slice, shared))] = old[name][tuple(map(slice, shared))]
    return target.join(new)


def _old_outputs(spec: ArraySpec, source: Coordinates, last: int) -> int | None:
    """How many outputs of an array must keep their values; None for all."""
    if spec.role is Role.CORE and spec.node is not None:
        return (
            None
            if spec.node == last
            else source.template.nodes[spec.node].space.get(spec.irreps[-1], 0)
        )
    before = source.specs.get(spec.name)
    return before.extents[before.axis(Axis.OUTPUT)] if before else 0


def _layout(node: Node) -> object:
    if isinstance(node, Features):
        return node.factors > 0, node.within
    # More channels in front would move those that a join puts behind them.
    if isinstance(node, Join):
        return node
    return type(node), node.inputs, getattr(node, "per_element", False)


def _with_elements(model: Model, elements: tuple[str, ...], like: Node) -> Model:
    """A new element starts as the average of the old ones. Biases are added if `like` has them."""
    n_old = len(model.elements)
    mixing = np.vstack([np.eye(n_old), np.full((len(elements) - n_old, n_old), 1 / n_old)])
    bias = (isinstance(like, Features) and like.bias) or needs_biases(model.nodes)
    nodes = tuple(
        replace(n, bias=n.bias or bias) if isinstance(n, Features) else n for n in model.nodes
    )
    arrays = {
        name: along_axes(
            {k: mixing for k, axis in enumerate(spec.axes) if axis is Axis.ELEMENT},
            model.arrays.get(name, np.zeros(spec.extents)),
        )
        for name, spec in array_specs(nodes, n_old).items()
    }
    return replace(model, elements=elements, nodes=nodes, arrays=arrays)
