"""Between a model and the `etn.algebra.Train` of its cores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from ase import Atoms

from etn.algebra import Irrep, Tensor2, Tensor3, Train
from etn.algebra.angular import real_3j
from etn.algebra.irreps import SCALAR, Space
from etn.errors import EtnError
from etn.model.arrays import Array, Role
from etn.model.channels import blocks as prunable_blocks
from etn.model.content import Content
from etn.model.nodes import Dot, Features, Join, Node, Tensor, array_specs, tensor_blocks
from etn.model.pruning import M, pruned
from etn.model.recipes import train_nodes


def _features(nodes: Sequence[Node]) -> dict[int, Features]:
    return {index: node for index, node in enumerate(nodes) if isinstance(node, Features)}


def _is_papers_train(nodes: Sequence[Node]) -> bool:
    """Whether its cores read features alone, and are the same for all elements."""
    features = list(_features(nodes).values())
    cores = [node for node in nodes if isinstance(node, Tensor)]
    if not cores:
        return False
    spaces, end_cores = [core.space for core in cores], any(len(c.inputs) == 1 for c in cores)
    bonds = spaces[:-1] if end_cores else [features[0].space, *spaces]
    is_fed = bool(bonds) and len(features) in (1, len(bonds) + 1)
    return is_fed and train_nodes(features, bonds, end_cores) == tuple(nodes)


def _chain(model: Content) -> list[tuple[int, int | None]]:
    """For each core, the node that it reads and its own; None for an end core that is left out."""

    def is_leaf(index: int) -> bool:
        node = nodes[index]
        return isinstance(node, Features | Join) and all(map(is_leaf, node.inputs))

    def towards_end(index: int) -> list[tuple[int, int | None]]:
        node = nodes[index]
        if is_leaf(index):
            return [(index, None)]
        if isinstance(node, Tensor) and is_leaf(node.inputs[0]):
            if len(node.inputs) == 2:
                return [*towards_end(node.inputs[1]), (node.inputs[0], index)]
            if not node.per_element:
                return [(node.inputs[0], index)]
        raise _not_a_train(model)

    nodes = model.nodes
    if not isinstance(nodes[-1], Dot) or len(last := towards_end(nodes[-1].inputs[1])) > 1:
        raise _not_a_train(model)
    return towards_end(nodes[-1].inputs[0]) + last


def _not_a_train(model: Content) -> EtnError:
    return EtnError(
        f"{model.source}: its network is not a train of order 2 or more, or not of the kind that"
        " this needs. A fit with --topology train gives one"
    )


def to_train(model: Content) -> Train:
    """`any_train`, for the paper's train only."""
    if not _is_papers_train(model.nodes):
        raise _not_a_train(model)
    return any_train(model)


def any_train(model: Content) -> Train:
    """The cores of a model. End cores that it leaves out are the identity.

    A core that has weights for each element becomes two. The first has all of them side by side,
    and the second picks one by its input: the scalars 1, and then 1 or 0 for each element.
    """
    nodes, ends, middle, inputs = model.nodes, [], [], []
    for leaf, index in _chain(model):
        inputs.append(nodes[leaf].space)
        if index is None or not isinstance(core := nodes[index], Tensor):
            ends.append(Tensor2.identity(inputs[-1]))
            continue
        blocks = {key: model.arrays[name] for name, key in tensor_blocks(nodes, index).items()}
        if len(core.inputs) == 1:
            ends.append(Tensor2({z: block for (_, z), block in blocks.items()}))
            continue
        n = len(model.elements) if core.per_element else 1
        legs = [*(nodes[i].space for i in core.inputs), {z: n * k for z, k in core.space.items()}]
        if core.per_element:
            blocks = {key: np.concatenate(list(block), axis=2) for key, block in blocks.items()}
        middle.append(Tensor3({(x, y, z): block for (x, y, z), block in blocks.items()}, legs))
        if core.per_element:
            middle.append(_picker(n, core.space))
            inputs.append(middle[-1].spaces[0])
    return Train(ends[0], middle, ends[1], inputs)


def _picker(n: int, space: Space) -> Tensor3:
    blocks = {}
    for z, k in space.items():
        picks = np.eye(n * k).reshape(n, k, n * k).swapaxes(1, 2) / real_3j(0, z.l, z.l)[0, 0, 0]
        blocks[SCALAR, z, z] = np.concatenate([np.zeros_like(picks[:1]), picks])
    return Tensor3(blocks)


def with_train(model: M, train: Train) -> M:
    """The model with these cores in place of its own. Its grade no longer applies, and goes."""
    n_species = len(model.elements)
    more: dict[str, Array] = {}
    if _is_papers_train(model.nodes):
        nodes = train_nodes(list(_features(model.nodes).values()), train.bonds)
    else:
        nodes, more = _on_same_inputs(model, train)
    old, new = (array_specs(network, n_species) for network in (model.nodes, nodes))
    arrays = {name: values for name, values in model.arrays.items() if name not in old} | more
    arrays.pop("grade", None)
    before, after = (
        [name for name, spec in specs.items() if spec.role is not Role.CORE and name not in skip]
        for specs, skip in ((old, {}), (new, more))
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


def _on_same_inputs(model: Content, train: Train) -> tuple[tuple[Node, ...], dict[str, Array]]:
    """Nodes for a train that reads what `any_train`'s does, and the arrays of any new features."""
    chain, n = _chain(model), len(model.elements)
    nodes = list(model.nodes[: 1 + max(leaf for leaf, _ in chain)])
    marks, leaves, arrays = len(nodes), [], {}
    for leaf, index in chain:
        has_picker = index is not None and getattr(model.nodes[index], "per_element", False)
        leaves += [leaf, marks] if has_picker else [leaf]
    if marks in leaves:  # features that are a bias alone, which tells the centre's element
        nodes.append(Features((1,), (1,), (n,), bias=True))
        arrays = {spec.name: np.zeros(spec.extents) for spec in nodes[-1].arrays(marks, nodes, n)}
        arrays[f"{marks}.bias"] = np.eye(n)
    if any(isinstance(node, Tensor) for node in nodes):
        raise _not_a_train(model)
    if [nodes[leaf].space for leaf in leaves] != train.inputs:
        raise EtnError(f"{model.source}: the train must have the inputs of the model's own")
    nodes.append(Tensor((leaves[0],), train.bonds[0]))
    for leaf, bond in zip(leaves[1:], train.bonds[1:], strict=False):
        nodes.append(Tensor((leaf, len(nodes) - 1), bond))
    nodes.append(Tensor((leaves[-1],), train.bonds[-1]))
    return (*nodes, Dot((len(nodes) - 2, len(nodes) - 1))), arrays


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
    is_pruned = not _is_papers_train(model.nodes) and prunable_blocks(model.nodes)
    train = None if is_pruned else to_train(model)
    total = np.zeros(model.potential.descriptor_size)
    for atoms in structures:
        total += model.neighbour_lists(atoms).descriptors(model.potential).sum(axis=0)
    if total[0] == 0:
        raise EtnError("compressing a model needs some structures like those that it is meant for")
    metric = feature_metric(model, total)
    if train is None:
        metrics = metric if isinstance(metric, list) else [metric]
        return _level_with(model, pruned(model, metrics, structures, tolerance, max_rank))
    train = train.compress(tolerance=tolerance, max_rank=max_rank, metric=metric)
    return replace_train(model, train)


def replace_train(model: M, train: Train) -> M:
    """`with_train`, with lone-atom energies that follow the cores."""
    return _level_with(model, with_train(model, train))


def _level_with(model: M, result: M) -> M:
    """The result, with the lone-atom energies that keep the model's zero of energy.

    Site energies count from the network's value for a lone atom. That lies far from any data, so a
    truncation may change it much, and would then shift every energy.
    """
    shift = result.lone_network() - model.lone_network()
    return result.with_arrays({"lone_energy": model.arrays["lone_energy"] + shift})
