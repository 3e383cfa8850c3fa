"""The random point from which a fit starts."""

from __future__ import annotations

import math

import numpy as np

from etn.algebra.irreps import SCALAR
from etn.fitting.objective.coordinates import Coordinates
from etn.fitting.objective.kinship import TIED_ROLES
from etn.model.arrays import Array, ArraySpec, Axis, Role, Start
from etn.model.nodes import Message, Pool, small_node

# The spread of a coefficient that only breaks symmetry, and of one that is to be felt.
NOISE = 0.1
SPREAD = 0.5
_SMALL_NODE_NOISE = 0.01


def random_start(coordinates: Coordinates, seed: int) -> Array:
    """A small energy, in which every tensor can be felt.

    The features are the smoothest radial functions, species differ little, and inputs have no
    effect. Tensors pass their input on, and the last of them starts near zero.
    """
    rng = np.random.default_rng([seed, 1])
    nodes = coordinates.template.nodes
    sent = {node.inputs[0] for node in nodes if isinstance(node, Message | Pool)}
    pools = any(isinstance(node, Pool) for node in nodes)
    arrays = {}
    for name, spec in coordinates.specs.items():
        if spec.node == small_node(nodes) and spec.role is Role.CORE:
            arrays[name] = rng.normal(0.0, _SMALL_NODE_NOISE, spec.extents)
        elif spec.start is Start.PASS_ON:
            arrays[name] = _passing_on(spec, rng, skip_constant=spec.node in sent)
        elif pools and spec.role is Role.BIAS and not spec.reads_inputs:
            # Counting the species takes both the biases and a tensor, so equal biases are a saddle.
            ladder = np.linspace(-SPREAD, SPREAD, spec.extents[0])[:, None]
            arrays[name] = rng.permuted(np.broadcast_to(ladder, spec.extents), axis=0)
        else:
            arrays[name] = _start(spec, rng)
            if spec.start is Start.SAME_FOR_ALL and spec.role in TIED_ROLES:
                kinship = coordinates.kinship  # the same in the array, and not in the coordinates
                arrays[name][0] += np.linalg.solve(kinship, np.ones(len(kinship))) - 1
    return coordinates.join(arrays)


def _start(spec: ArraySpec, rng: np.random.Generator) -> Array:
    if spec.start is Start.ZERO:
        return np.zeros(spec.extents)
    values = rng.normal(0.0, NOISE, spec.extents)
    if spec.start is Start.SMOOTHEST:
        values[:, :, 0] += np.eye(spec.extents[0], spec.extents[1])
    elif spec.start is Start.FLAT:
        values[:, 0] += 1.0
    elif spec.start is Start.RANDOM:
        values *= SPREAD / NOISE
    else:
        values[1:] *= SPREAD / NOISE
        values[0 if spec.start is Start.SAME_FOR_ALL else (0, 0, 0)] += 1.0
    return values


def _passing_on(spec: ArraySpec, rng: np.random.Generator, skip_constant: bool) -> Array:
    """The same for every element. The constant channel is not worth sending to other atoms."""
    extents = spec.extents[Axis.ELEMENT in spec.axes :]
    values = rng.normal(0.0, NOISE, extents)
    skip = int(skip_constant and spec.irreps[-1] == SCALAR)
    if len(extents) == 2:
        values += np.eye(extents[0], extents[1], skip)
    elif spec.irreps[0] == SCALAR:
        values[0] += np.eye(extents[1], extents[2], -skip)
    else:
        values /= NOISE * math.sqrt(extents[0] * extents[1])
    return np.broadcast_to(values, spec.extents)
