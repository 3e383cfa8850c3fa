"""Between a model and the `etn.algebra.Train` of its cores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from ase import Atoms

from etn.algebra import Irrep, Tensor2, Tensor3, Train
from etn.errors import EtnError
from etn.model.arrays import Array, Role
from etn.model.channels import blocks as prunable_blocks
from etn.model.content import Content
from etn.model.nodes import Features, Node, Tensor, array_specs, tensor_blocks
from etn.model.pruning import pruned
from etn.model.recipes import train_nodes

M = TypeVar("M", bound=Content)


def _features(nodes: Sequence[Node]) -> dict[int, Features]:
    return {index: node for index, node in enumerate(nodes) if isinstance(node, Features)}


def to_train(model: Content) -> Train:
    """The cores of a model. End cores that it leaves out are the identity."""
    nodes = model.nodes
    features = list(_features(nodes).values())
    cores = {i: node for i, node in enumerate(nodes) if isinstance(node, Tensor)}
    spaces = [core.space for core in cores.values()]
    end_cores = any(len(core.inputs) == 1 for core in cores.values())
    bonds = spaces[:-1] if end_cores else [features[0].space, *spaces]
    if (
        not bonds
        or len(features) not in (1, len(bonds) + 1)
        or train_nodes(features, bonds, end_cores) != nodes
    ):
        raise EtnError(
            f"{model.source}: its network is not a train of order 2 or more with the same cores"
            " for all elements. A fit with --topology train gives one"
        )
    inputs = [features[i % len(features)].space for i in range(len(bonds) + 1)]
    ends, middle = [], []
    for index, core in cores.items():
        blocks = {
            irreps: model.arrays[name] for name, irreps in tensor_blocks(nodes, index).items()
        }
        if len(core.inputs) == 1:
            ends.append(Tensor2({z: block for (_, z), block in blocks.items()}))
        else:
            legs = [*(nodes[i].space for i in core.inputs), core.space]
            middle.append(Tensor3({(x, y, z): block for (x, y, z), block in blocks.items()}, legs))
    first, last = ends or (Tensor2.identity(inputs[0]), Tensor2.identity(inputs[-1]))
    return Train(first, middle, last, inputs)


def with_train(model: M, train: Train) -> M:
    """The model with these cores in place of its own. Its grade no longer applies, and goes."""
    features = _features(model.nodes)
    nodes = train_nodes(list(features.values()), train.bonds)
    n_species = len(model.elements)
    old, new = (array_specs(network, n_species) for network in (model.nodes, nodes))
    arrays = {name: values for name, values in model.arrays.items() if name not in old}
    arrays.pop("grade", None)
    before, after = (
        [name for name, spec in specs.items() if spec.role is not Role.CORE] for specs in (old, new)
    )
    arrays |= {name: model.arrays[was] for was, name in zip(before, after, strict=True)}
    indices = [index for index, node in enumerate(nodes) if isinstance(node, Tensor)]
    cores: list[Tensor2 | Tensor3] = [train.first, *train.middle, train.last]
    for index, core in zip(indices, cores, strict=True):
        for name, irreps in tensor_blocks(nodes, index).items():
            if isinstance(core, Tensor2):
                arrays[name] = core.blocks[irreps[0]]
            else:
                arrays[name] = core.blocks[irreps[0], irreps[1], irreps[2]]
    return replace(model, nodes=nodes, arrays=arrays)


def feature_metric(model: Content, descriptor_sum: Array) -> Tensor2 | list[Tensor2]:
    """The second moments of each features node, from a sum of descriptors over atoms."""
    means = descriptor_sum / descriptor_sum[0]
    metrics, start = [], 1
    for node in _features(model.nodes).values():
        blocks = {}
        first = means[start : start + node.channels[0]]
        start += len(first)
        for l, n in enumerate(node.channels):
            matrix, upper = np.zeros((n, n)), np.triu_indices(n)
            matrix[upper] = matrix.T[upper] = means[start : start + len(upper[0])] / (2 * l + 1)
            start += len(upper[0]) + n * n
            if l == 0:
                matrix = np.block([[np.ones((1, 1)), first[None]], [first[:, None], matrix]])
            blocks[Irrep.harmonic(l)] = matrix
        metrics.append(Tensor2(blocks))
    return metrics[0] if len(metrics) == 1 else metrics


def compress(model: M, structures: Sequence[Atoms], tolerance: float, max_rank: int | None) -> M:
    """See `Model.compress`."""
    try:
        train = to_train(model)
    except EtnError:
        if not prunable_blocks(model.nodes):
            raise
        train = None
    total = np.zeros(model.potential.descriptor_size)
    for atoms in structures:
        total += model.neighbour_lists(atoms).descriptors(model.potential).sum(axis=0)
    if total[0] == 0:
        raise EtnError("compressing a model needs some structures like those that it is meant for")
    metric = feature_metric(model, total)
    if train is None:
        metrics = metric if isinstance(metric, list) else [metric]
        return pruned(model, metrics, structures, tolerance, max_rank)
    train = train.compress(tolerance=tolerance, max_rank=max_rank, metric=metric)
    return replace_train(model, train)


def replace_train(model: M, train: Train) -> M:
    """`with_train`, with lone-atom energies that follow the cores.

    Site energies count from the network's value for a lone atom. That lies far from any data, so a
    truncation may change it much, and would then shift every energy.
    """
    result = with_train(model, train)
    shift = result.lone_network() - model.lone_network()
    return result.with_arrays({"lone_energy": model.arrays["lone_energy"] + shift})
