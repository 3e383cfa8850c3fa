"""The metric of a Gauss-Newton step: the curvature, whole or as blocks along its diagonal.

A small model has one block. In a large one, the blocks have a fixed largest size, so memory and
time grow in step with the parameters. Quasi-Newton steps make up for what lies between the blocks.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import LinAlgError, cho_factor, solve_triangular
from scipy.linalg.blas import get_blas_funcs

from etn.fitting.objective.loss import Objective
from etn.model.arrays import Array, Axis, Role

Group = NDArray[np.intp]

# A model has one block up to the first size, and up to the second if that costs no more than so
# many gradients.
LARGEST_BLOCK = 1600
LARGEST_WHOLE = 4500
MOST_OVERHEAD = 25
ROWS_PER_COORDINATE = 1.2
_EXTRA_ROWS = 500
# Single-precision curvatures are uncertain by about this share of their diagonal.
# Their factors are by the second, if those are in single precision too.
ROUNDING, SINGLE_ROUNDING = 1e-7, 1e-5


# The parts of a step in multiply-adds of the network: the gradient of one atom besides them, and
# of one bond; a row of the Jacobian for each coordinate; its product with itself, per squared
# coordinate; the Cholesky factor, per cubed coordinate.
_ATOM_WORK = 2000
_BOND_WORK = 450
_ROW_WORK = 20
_PRODUCT_WORK = 0.06
_FACTOR_WORK = 0.04
_ATOMS_PER_ROW = 8  # whose gradients cost as much


def sample_size(sizes: Sequence[int]) -> float:
    """The labels from which the curvature of blocks of these sizes is estimated."""
    return ROWS_PER_COORDINATE * max(sizes) + _EXTRA_ROWS


def cost_in_gradients(objective: Objective, sizes: Sequence[int]) -> float:
    """Roughly, of a curvature and its factors. It is not timed, so that a fit is repeatable."""
    data, operations = objective.whole, objective.coordinates.working.potential.operations
    atom = operations + _ATOM_WORK + _BOND_WORK * data.n_bonds / data.n_atoms
    rows = min(sample_size(sizes), data.n_derivative_rows)
    work = rows * _ATOMS_PER_ROW * atom + _FACTOR_WORK * sum(n**3 for n in sizes)
    work += (rows + data.n_energy_rows) * sum(_ROW_WORK * n + _PRODUCT_WORK * n**2 for n in sizes)
    return work / (atom * data.n_atoms)


def coordinate_groups(objective: Objective) -> list[Group]:
    """The coordinates of each block, rising. One element's part of a tensor stays together."""
    layout = objective.coordinates
    affordable = cost_in_gradients(objective, [layout.size]) <= MOST_OVERHEAD
    if layout.size <= (LARGEST_WHOLE if affordable else LARGEST_BLOCK):
        return [np.arange(layout.size)]
    owners = np.full(layout.size, -1)
    for name, spec in layout.specs.items():
        if spec.role is Role.CORE:
            indices = layout.indices[name]
            n = spec.extents[0] if Axis.ELEMENT in spec.axes else 1
            owners[indices] = np.repeat(np.arange(n), len(indices) // n)
    parts: list[Group] = []
    for owner in np.unique(owners):
        own = np.flatnonzero(owners == owner)
        parts += np.array_split(own, math.ceil(len(own) / LARGEST_BLOCK))
    groups = parts[:1]
    for part in parts[1:]:
        if len(groups[-1]) + len(part) <= LARGEST_BLOCK:
            groups[-1] = np.union1d(groups[-1], part)
        else:
            groups.append(part)
    return groups


def factorise(curvature: Array, damping: float, blocks: Sequence[slice] = ()) -> Any:
    """The Cholesky factor of the damped curvature, from its lower triangle and in its precision.

    Besides the length of a step, the damping weighs what each tensor's part of it would do alone.
    Large moves of two tensors that cancel only to first order are what makes a step fail.
    """
    diagonal = np.diag_indices_from(curvature)
    rounding = ROUNDING if curvature.dtype == float else SINGLE_ROUNDING
    while True:
        matrix = curvature.copy()
        for block in blocks:
            matrix[block, block] *= 1 + damping
        matrix[diagonal] += damping + rounding * curvature[diagonal]
        try:
            return cho_factor(matrix.T, lower=False, overwrite_a=True, check_finite=False)
        except LinAlgError:
            rounding *= 10
            damping *= 2


class Metric:
    """The factors of the damped curvature of each group. `nodes` are the tensors' coordinates."""

    def __init__(
        self,
        groups: Sequence[Group],
        curvatures: Sequence[Array],
        damping: float,
        nodes: Sequence[slice] = (),
    ) -> None:
        self._groups = groups
        self._size = sum(map(len, groups))
        self._factors = []
        for group, curvature in zip(groups, curvatures, strict=True):
            edges = [np.searchsorted(group, [node.start, node.stop]) for node in nodes]
            blocks = list(itertools.starmap(slice, edges))
            self._factors.append(factorise(curvature, damping, blocks)[0])

    def solve(self, vector: Array) -> Array:
        """The inverse of the metric times a vector."""
        result = np.empty(self._size)
        for group, factor in zip(self._groups, self._factors, strict=True):
            trsv = get_blas_funcs("trsv", [factor])
            result[group] = trsv(factor, trsv(factor, vector[group], trans=1))
        return result

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """[count, coordinate] from the normal distribution whose covariance is the inverse."""
        result = rng.normal(size=(self._size, count))
        for group, factor in zip(self._groups, self._factors, strict=True):
            result[group] = solve_triangular(
                factor, result[group].astype(factor.dtype), check_finite=False
            )
        return result.T
