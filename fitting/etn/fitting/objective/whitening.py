"""The linear map from a fit's coordinates to each array: whitening, and the scale of a block."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from etn.fitting.training_set.moments import Moments
from etn.model.arrays import Array, ArraySpec, Axis, Role

# Directions in which the data hardly vary are not blown up: the covariance gets these shares of
# what random bonds, and of what any smooth function, would give.
BOND_FLOOR = 0.01
SMOOTH_FLOOR = 0.001
# The spread of the length of one channel.
FEATURE_SIZE = 0.3
MESSAGE_GAIN = 0.5
_LEAST_BOND_VARIANCE = 1e-3


def axis_maps(spec: ArraySpec, moments: Moments) -> dict[int, Array]:
    """For some axes of an array, the lower or upper triangular matrix that acts along them."""
    if Axis.BASIS not in spec.axes:
        return {}
    axis = spec.axis(Axis.BASIS)
    size = spec.extents[axis]
    if spec.role is Role.KERNEL:
        return {axis: _kernel_whitening(moments, size)}
    return {axis: _whitening(moments, spec.irreps[0].l, size)}


def along_axes(maps: Mapping[int, Array], values: Array) -> Array:
    """The array with each matrix applied along its axis."""
    for axis, matrix in maps.items():
        values = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
    return values


def as_matrix(maps: Mapping[int, Array], extents: tuple[int, ...]) -> Any:
    """`along_axes` as a sparse matrix on the flattened array."""
    factors = [
        sparse.csr_array(maps[axis]) if axis in maps else sparse.identity(extent, format="csr")
        for axis, extent in enumerate(extents)
    ]
    return reduce(lambda a, b: sparse.kron(a, b, "csr"), factors)


def _whitening(moments: Moments, l: int, size: int) -> Array:
    """B = whitening @ z along the radial axis. Its columns go from smooth to rough."""
    bonds = moments.bonds[:size, :size]
    covariance = moments.covariances[l][:size, :size] + BOND_FLOOR * bonds
    return _inverse_root(covariance, bonds) * FEATURE_SIZE / math.sqrt(2 * l + 1)


def _kernel_whitening(moments: Moments, size: int) -> Array:
    """The same for a message, which is to be about as large as what the neighbours send."""
    bonds = 4 * math.pi * moments.bonds[:size, :size]
    return MESSAGE_GAIN * _inverse_root(bonds, bonds)


def _inverse_root(covariance: Array, bonds: Array) -> Array:
    roughness = (1.0 + np.arange(len(bonds))) ** 2 * max(bonds[0, 0], _LEAST_BOND_VARIANCE)
    return np.linalg.inv(np.linalg.cholesky(covariance + SMOOTH_FLOOR * np.diag(roughness))).T
