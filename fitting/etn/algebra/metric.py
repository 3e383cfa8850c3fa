"""Whitening of a train's inputs, so that norms weigh each direction as the data do."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from etn.algebra.irreps import Space, format_space
from etn.algebra.order2 import Tensor2
from etn.errors import EtnError

Metric = Tensor2 | Sequence[Tensor2]

# Directions that the data lack keep this share of the largest second moment. That bounds the
# inverse: whitening and undoing it then costs at most 7 digits, and only in those directions.
_FLOOR = 1e-14
# Asymmetry or a negative eigenvalue beyond this share is a mistake rather than rounding.
_SLACK = 1e-8


def whitening(metric: Metric, inputs: Sequence[Space]) -> tuple[list[Tensor2], list[Tensor2]]:
    """For each input, a factor L of its second moments L Lᵀ, and the inverse of L."""
    moments = [metric] * len(inputs) if isinstance(metric, Tensor2) else list(metric)
    if len(moments) != len(inputs):
        raise EtnError(f"the metric has {len(moments)} entries for {len(inputs)} inputs")
    roots, inverses = [], []
    for i, (moment, space) in enumerate(zip(moments, inputs, strict=True)):
        if moment.rows != moment.columns or not space.items() <= moment.rows.items():
            raise EtnError(f"metric {i} is {moment}, but the input is {format_space(space)}")
        scale = max(abs(moment.blocks[irrep]).max() for irrep in space) or 1.0
        root, inverse = {}, {}
        for irrep in space:
            block = moment.blocks[irrep]
            values, vectors = np.linalg.eigh(block)
            if max(-values[0], abs(block - block.T).max()) > _SLACK * scale:
                raise EtnError(f"metric {i}, block {irrep}: not symmetric positive semidefinite")
            sizes = np.sqrt(np.maximum(values, _FLOOR * scale))
            # In the eigenbasis, rounding in the weak directions stays out of the strong ones.
            root[irrep], inverse[irrep] = vectors * sizes, (vectors / sizes).T
        roots.append(Tensor2(root))
        inverses.append(Tensor2(inverse))
    return roots, inverses
