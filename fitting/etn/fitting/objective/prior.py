"""The weight of each coordinate in the ridge: smooth functions and low body orders come cheap."""

from __future__ import annotations

import numpy as np

from etn.algebra.irreps import SCALAR
from etn.fitting.objective.coordinates import Coordinates
from etn.model.arrays import Array, ArraySpec, Axis, Role
from etn.model.nodes import Features, Join, Node, Tensor, small_node

# The radial function of this rank in smoothness has the weight 1.
ORDINARY_ROUGHNESS = 3
# The last product's weight rises with the angular momenta of its legs, and has this factor for
# each leg that is the constant 1.
CONSTANT_SHARE = 0.25
# A product of products is of high degree, and so grows fastest outside the data.
TREE_FACTOR = 5.0


def prior_weights(coordinates: Coordinates) -> Array:
    """One for each coordinate, with 0 for the pressure offset."""
    nodes = coordinates.template.nodes
    factor = TREE_FACTOR if is_tree(nodes) else 1.0
    return coordinates.join(
        {name: factor * _weights(spec, nodes) for name, spec in coordinates.specs.items()}
    )


def is_tree(nodes: tuple[Node, ...]) -> bool:
    """Whether some product has products on both sides."""
    products = {index for index, node in enumerate(nodes) if isinstance(node, Tensor)}
    return any(sum(leg in products for leg in nodes[index].inputs) > 1 for index in products)


def _weights(spec: ArraySpec, nodes: tuple[Node, ...]) -> Array:
    weights, places = np.full(spec.extents, spec.prior), np.indices(spec.extents, sparse=True)
    if spec.role is Role.RADIAL:
        weights *= ((1 + places[spec.axis(Axis.BASIS)]) / ORDINARY_ROUGHNESS) ** 2
    elif len(spec.irreps) == 3 and spec.node == small_node(nodes):
        weights *= (1 + sum(irrep.l for irrep in spec.irreps) / 2) ** 2
        if all(isinstance(nodes[i], Features | Join) for i in nodes[spec.node].inputs):
            for irrep, channels in zip(spec.irreps, places[-3:], strict=True):
                weights *= np.where((channels == 0) & (irrep == SCALAR), CONSTANT_SHARE, 1.0)
    return weights
