"""The random point from which a fit starts."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from etn.algebra.irreps import SCALAR
from etn.fitting.coordinates import Coordinates
from etn.model.model import Array
from etn.model.nodes import Dot, Features, Message, Node, Pool, Tensor, input_shapes, tensor_blocks

NOISE = 0.1


def small_node(nodes: Sequence[Node]) -> int:
    """The tensor that starts near zero."""
    ends = nodes[-1].inputs if isinstance(nodes[-1], Dot) else ()
    tensors = [index for index, node in enumerate(nodes) if isinstance(node, Tensor)]
    index = next((i for i in ends if i in tensors), max(tensors, default=0))
    shares = getattr(nodes[index], "shares", None)
    return index if shares is None else shares


def random_start(coordinates: Coordinates, seed: int) -> Array:
    """A small energy, in which every tensor can be felt.

    The features are the smoothest radial functions, species differ little, and inputs have no
    effect. Tensors pass their input on, and the last of them starts near zero.
    """
    rng = np.random.default_rng([seed, 1])
    nodes = coordinates.template.nodes
    arrays = coordinates.split(np.zeros(coordinates.size))
    for name, values in arrays.items():
        if not name.endswith(("bias", "lone_energy")):
            values[...] = rng.normal(0.0, NOISE, values.shape)
    last = small_node(nodes)
    sent = {node.inputs[0] for node in nodes if isinstance(node, Message | Pool)}
    for index, node in enumerate(nodes):
        skip = int(index in sent)  # the constant is not worth sending
        if isinstance(node, Features):
            _start_features(arrays, index, node, rng)
            for name in input_shapes(node, len(coordinates.template.elements)):
                arrays[f"{index}.{name}"] *= 0.5 / NOISE if name == "M" else 0.0
            if node.bias and any(isinstance(other, Pool) for other in nodes):
                # Counting the species takes both the biases and a tensor, so zero is a saddle.
                arrays[f"{index}.bias"] += rng.normal(0.0, 0.5, arrays[f"{index}.bias"].shape)
        elif isinstance(node, Message):
            for irrep in node.space:
                arrays[f"{index}.K{irrep}"][:, 0] += 1.0
        elif isinstance(node, Tensor) and node.shares is None:
            for name, irreps in tensor_blocks(nodes, index).items():
                rows, columns = arrays[name].shape[-2:]
                if index == last:
                    arrays[name] *= 0.1
                elif len(irreps) == 2:
                    arrays[name] += np.eye(rows, columns, skip * (irreps[0] == SCALAR))
                elif irreps[0] == SCALAR:
                    arrays[name][0] += np.eye(rows, columns, -skip * (irreps[1] == SCALAR))
                else:
                    arrays[name] *= 1 / NOISE / math.sqrt(math.prod(arrays[name].shape[:2]))
    return coordinates.join(arrays)


def _start_features(
    arrays: dict[str, Array], index: int, node: Features, rng: np.random.Generator
) -> None:
    if node.factors:
        for name in "UV":
            arrays[f"{index}.{name}"] *= 0.5 / NOISE
            arrays[f"{index}.{name}"][0] = 1.0
    for l in range(len(node.radial)):
        species = arrays[f"{index}.{'G' if node.factors else 'A'}{l}"]
        species[1:] = rng.normal(0.0, 0.5, species[1:].shape)
        if node.factors:
            species[0, 0, 0] = 1.0
        else:
            species[0] += 1.0
        radial = arrays[f"{index}.B{l}"]
        radial[:, :, 0] += np.eye(*radial.shape[:2])
