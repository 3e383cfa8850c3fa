"""`Model.compress` for the networks that are no train: their blocks lose channels one by one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from ase import Atoms

from etn.algebra import Tensor2
from etn.model.arrays import Array
from etn.model.channels import Block, blocks, recombined, size, without_channel
from etn.model.content import Content
from etn.model.nodes import Features, array_specs

M = TypeVar("M", bound=Content)

_LEAST_VARIANCE = 1e-10  # of a block's total


def pruned(
    model: M,
    metrics: Sequence[Tensor2],
    structures: Sequence[Atoms],
    tolerance: float,
    max_rank: int | None,
) -> M:
    """`metrics` has the second moments of each features node."""
    original = _network_energies(model, structures)
    allowed = tolerance**2 * np.mean(original**2)
    result = _whitened(model, metrics)
    for block in reversed(blocks(model.nodes)):
        while size(result.nodes, block) > 1:
            narrower = _narrower(result, block)
            if max_rank is None or size(result.nodes, block) <= max_rank:
                change = _network_energies(narrower, structures) - original
                if not np.mean(change**2) < allowed:
                    break
            result = narrower
    return result


def _whitened(model: M, metrics: Sequence[Tensor2]) -> M:
    arrays = {name: values for name, values in model.arrays.items() if name != "grade"}
    features = [index for index, node in enumerate(model.nodes) if isinstance(node, Features)]
    for block in blocks(model.nodes):
        if block.node in features:
            n = size(model.nodes, block)
            moments = metrics[features.index(block.node)].blocks[block.irrep][-n:, -n:]
            floor = _LEAST_VARIANCE * (np.trace(moments) or 1.0)
            root = np.linalg.cholesky(moments + floor * np.eye(n)).astype(float)
            arrays = recombined(model.nodes, arrays, block, np.linalg.inv(root), root)
    return replace(model, arrays=arrays)


def _narrower(model: M, block: Block) -> M:
    is_white = isinstance(model.nodes[block.node], Features)
    nodes, arrays = without_channel(model.nodes, model.arrays, block, is_white)
    own = array_specs(model.nodes, len(model.elements))
    others = {name: values for name, values in model.arrays.items() if name not in own}
    return replace(model, nodes=nodes, arrays=arrays | others)


def _network_energies(model: Content, structures: Sequence[Atoms]) -> Array:
    """Of each site, from the bare network."""
    bare = model.potential.bare(model.parameters())
    return model.neighbour_lists(*structures).evaluate(bare, derivatives=False)[3]
