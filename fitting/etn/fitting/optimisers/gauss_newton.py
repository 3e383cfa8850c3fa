"""Damped Gauss-Newton steps, each followed by quasi-Newton steps in the same metric.

The curvature costs far more than a gradient, and is estimated from samples of the labels that are
averaged over the steps. The gradient is exact, so the quasi-Newton steps both correct the estimate
and reuse it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, solve_triangular

from etn.fitting.objective.loss import Objective, Point
from etn.fitting.objective.rows import Sampling
from etn.model.arrays import Array

ROWS_PER_COORDINATE = 2.0
EARLIER_SHARE = 0.4
N_PROBES = 2
FIRST_DAMPING = 0.1
# A whole step mostly overshoots, since the model is not linear in its coefficients.
FIRST_LENGTH = 0.5
MOST_FOLLOW_UPS = 30
# Momentum sets in once a step lowers the objective by less than VALLEY_GAIN.
MOMENTUM = 0.6
VALLEY_GAIN = 0.02
# Single-precision curvatures are uncertain by about this share of their diagonal.
ROUNDING = 1e-7

# The damping falls after a step that was taken whole, and rises after one that failed.
_DAMPING_FALL = 0.3
_DAMPING_RISE = 8
_LEAST_DAMPING = 1e-9
_MOST_FAILURES = 12
_EXTRA_ROWS = 500
# A line search wants this share of the gain that the slope promises, and otherwise shortens the
# step by a factor in this range.
_SUFFICIENT_GAIN = 1e-3
_SHORTENING = 0.15, 0.6
# The parts of a step cost as much as the gradient of so many atoms: one row of the Jacobian; its
# product with itself, per squared coordinate; the Cholesky factor, per cubed coordinate.
_ROW_COST = 8
_PRODUCT_COST = 1e-6
_FACTOR_COST = 1e-6
_FIXED_GRADIENTS = 3  # the probes, the gradient and the first line search


def factorise(curvature: Array, damping: float, blocks: Sequence[slice] = ()) -> Any:
    """The Cholesky factor of the damped curvature.

    Besides the length of a step, the damping weighs what each tensor's part of it would do alone.
    Large moves of two tensors that cancel only to first order are what makes a step fail.
    """
    diagonal = np.diag_indices_from(curvature)
    rounding = ROUNDING
    while True:
        matrix = curvature.copy()
        for block in blocks:
            matrix[block, block] *= 1 + damping
        matrix[diagonal] += damping + rounding * curvature[diagonal]
        try:
            return cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        except LinAlgError:
            rounding *= 10
            damping *= 2


def gauss_newton_step(
    objective: Objective, start: Point, memory: dict[str, Array], seed: Sequence[int]
) -> Point:
    """The next point, which is never worse. `memory` is all that one step hands to the next."""
    origin = start
    if "stride" in memory:
        # Late in a fit, steps follow one another along a curved valley. A leap ahead climbs its
        # side, but the step from there comes down farther along.
        leap = objective.at(start.z + MOMENTUM * memory.pop("stride"))
        origin = leap if math.isfinite(leap.value) else start
    end = _descend(objective, origin, memory, seed)
    if end.value >= start.value:
        return start
    if origin is not start or start.value - end.value < VALLEY_GAIN:
        memory["stride"] = end.z - start.z
    return end


def _descend(
    objective: Objective, start: Point, memory: dict[str, Array], seed: Sequence[int]
) -> Point:
    rng = np.random.default_rng(seed)
    size = len(start.z)
    probes = memory.get("probes", rng.normal(size=(N_PROBES, size)))
    damping = float(memory.get("damping", FIRST_DAMPING))
    rows = ROWS_PER_COORDINATE * size + _EXTRA_ROWS
    gradient = objective.gradient(start)
    sampling = Sampling(rows, seed, list(probes))
    bare = objective.bare_curvature(start, sampling)
    if sampling.is_partial(objective.data):
        _average(bare, memory)
    curvature = objective.completed(start, bare)
    for _ in range(_MOST_FAILURES):
        factor = factorise(curvature, damping, objective.coordinates.node_blocks)
        step = -FIRST_LENGTH * cho_solve(factor, gradient, check_finite=False)
        trial, length = line_search(objective, start, gradient, step, start.total, tries=2)
        if trial is not None:
            break
        damping *= _DAMPING_RISE
    else:
        return start
    del bare, curvature
    memory["damping"] = np.array(
        max(damping * (_DAMPING_FALL if length == 1 else 1.0), _LEAST_DAMPING)
    )
    memory["probes"] = _draws(factor, N_PROBES, rng)
    return _follow_up(
        objective, start, gradient, trial, factor, _cost_in_gradients(objective, rows)
    )


def uncertain_moves(objective: Objective, point: Point, count: int) -> Array:
    """Random moves [count, coordinate], each largest where the data fix the model least."""
    rng, size = np.random.default_rng(0), len(point.z)
    probes = list(rng.normal(size=(N_PROBES, size)))
    sampling = Sampling(ROWS_PER_COORDINATE * size + _EXTRA_ROWS, (0,), probes)
    return _draws(factorise(objective.curvature(point, sampling), _LEAST_DAMPING), count, rng)


def _draws(factor: Any, count: int, rng: np.random.Generator) -> Array:
    """From the normal distribution whose covariance is the inverse of the factorised matrix."""
    noise = rng.normal(size=(len(factor[0]), count))
    return solve_triangular(factor[0], noise, lower=True, trans="T", check_finite=False).T


def _average(bare: Array, memory: dict[str, Any]) -> None:
    """Blend a bare curvature, in place, with that of the earlier steps."""
    if "curvature" in memory:
        bare *= 1 - EARLIER_SHARE
        bare += EARLIER_SHARE * memory.pop("curvature")
    memory["curvature"] = bare.astype(np.float32)


def _follow_up(
    objective: Objective, point: Point, gradient: Array, first: Point, factor: Any, overhead: float
) -> Point:
    """Quasi-Newton steps after the move from `point` to `first`, for as long as they pay."""
    # With the noise level held, the objective is a sum of squares that bounds it from above.
    noise = point.total
    trial, values = first, [point.value, first.value]
    history: list[tuple[Array, Array]] = []
    for count in range(MOST_FOLLOW_UPS):
        # A new curvature pays once these steps gain less than the whole step has on average.
        if count >= 2 and (values[-3] - values[-1]) / 2 < (values[0] - values[-1]) / (
            count + overhead
        ):
            break
        new_gradient = objective.gradient(trial, noise)
        moved, change = trial.z - point.z, new_gradient - gradient
        if moved @ change > 0:
            history.append((moved, change))
        point, gradient = trial, new_gradient
        step = _quasi_newton_step(factor, history, gradient)
        found, _ = line_search(objective, point, gradient, step, noise, tries=4)
        if found is None:
            break
        trial = found
        values.append(trial.value)
    return trial


def _cost_in_gradients(objective: Objective, rows: float) -> float:
    """Roughly, of a curvature and its factor. It is not timed, so that a fit is repeatable."""
    data, size = objective.data, objective.coordinates.size
    rows = min(rows, data.n_derivative_rows)
    atoms = _ROW_COST * rows + _FACTOR_COST * size**3
    atoms += _PRODUCT_COST * (rows + data.n_energy_rows) * size**2
    return _FIXED_GRADIENTS + atoms / data.n_atoms


def _quasi_newton_step(factor: Any, history: list[tuple[Array, Array]], gradient: Array) -> Array:
    """The two-loop recursion of L-BFGS, starting from the inverse curvature."""
    step = -gradient
    weights = []
    for moved, change in reversed(history):
        weights.append(moved @ step / (moved @ change))
        step = step - weights[-1] * change
    step = cho_solve(factor, step, check_finite=False)
    if history:
        moved, change = history[-1]
        step *= min(1.0, moved @ change / (change @ cho_solve(factor, change, check_finite=False)))
    for (moved, change), weight in zip(history, reversed(weights), strict=True):
        step += (weight - change @ step / (moved @ change)) * moved
    return step


def line_search(
    objective: Objective, point: Point, gradient: Array, step: Array, noise: float, tries: int
) -> tuple[Point | None, float]:
    """The first point along the step that is clearly better, shortening it by parabolas."""
    slope, length = float(gradient @ step), 1.0
    for _ in range(tries):
        trial = objective.at(point.z + length * step)
        rise = point.rise_to(trial, noise) if math.isfinite(trial.value) else math.inf
        if rise < min(_SUFFICIENT_GAIN * slope * length, 0.0):
            return trial, length
        bend = rise - slope * length
        length *= float(np.clip(-slope * length / (2 * bend) if bend > 0 else 0, *_SHORTENING))
    return None, length
