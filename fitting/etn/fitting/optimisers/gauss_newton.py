"""Damped Gauss-Newton steps, each followed by quasi-Newton steps in the same metric.

The curvature costs far more than a gradient, and is estimated from samples of the labels that are
averaged over the steps. The gradient is exact, so the quasi-Newton steps both correct the estimate
and reuse it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from etn.fitting.objective.loss import Objective, Point
from etn.fitting.objective.rows import Sampling
from etn.fitting.optimisers.metric import (
    LARGEST_BLOCK,
    Metric,
    coordinate_groups,
    cost_in_gradients,
    sample_size,
)
from etn.model.arrays import Array

# The earlier curvatures have the first share, and the sample has the second of its full size. A
# large model's curvature is most of a step, so it leans more on any earlier ones.
EARLIER_SHARE = 0.55
SHARES, LARGE_SHARES = (EARLIER_SHARE, 1.0), (0.65, 0.5)
N_PROBES = 2
FIRST_DAMPING = 0.1
WARM_DAMPING = 1e-3  # from the model of a trial
# A whole step mostly overshoots, since the model is not linear in its coefficients.
FIRST_LENGTH = 0.5
MOST_FOLLOW_UPS = 30
# Momentum sets in once a step lowers the objective by less than VALLEY_GAIN.
MOMENTUM = 0.6
VALLEY_GAIN = 0.02

# The damping falls after a step that was taken whole, and rises after one that failed.
_DAMPING_FALL = 0.3
_DAMPING_RISE = 8
_LEAST_DAMPING = 1e-9
_MOST_FAILURES = 12
# A line search wants this share of the gain that the slope promises, and otherwise shortens the
# step by a factor in this range.
_SUFFICIENT_GAIN = 1e-3
_SHORTENING = 0.15, 0.6
_FIXED_GRADIENTS = 3  # the probes, the gradient and the first line search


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
    groups = coordinate_groups(objective)
    gradient = objective.gradient(start)
    sizes = [*map(len, groups)]
    has_earlier = len(memory.get("curvature", ())) == sum(n**2 for n in sizes)
    earlier_share, share = LARGE_SHARES if has_earlier and size > LARGEST_BLOCK else SHARES
    sampling = Sampling(share * sample_size(sizes), seed, list(probes))
    curvatures = objective.bare_curvatures(start, sampling, groups)
    if sampling.is_partial(objective.whole):
        _average(curvatures, memory, earlier_share)
    objective.complete(start, curvatures, groups, cautious=True)
    for _ in range(_MOST_FAILURES):
        metric = Metric(groups, curvatures, damping, objective.coordinates.node_blocks)
        # Blocks that each undo the same error would overshoot together.
        step = -FIRST_LENGTH / math.sqrt(len(groups)) * metric.solve(gradient)
        trial, length = line_search(objective, start, gradient, step, start.total, tries=2)
        if trial is not None:
            break
        damping *= _DAMPING_RISE
    else:
        return start
    del curvatures
    memory["damping"] = np.array(
        max(damping * (_DAMPING_FALL if length == 1 else 1.0), _LEAST_DAMPING)
    )
    memory["probes"] = metric.draws(N_PROBES, rng)
    overhead = _FIXED_GRADIENTS + share * cost_in_gradients(objective, sizes)
    return _follow_up(objective, start, gradient, trial, metric, overhead)


def uncertain_moves(objective: Objective, point: Point, count: int) -> Array:
    """Random moves [count, coordinate], each largest where the data fix the model least."""
    rng, groups = np.random.default_rng(0), coordinate_groups(objective)
    probes = list(rng.normal(size=(N_PROBES, len(point.z))))
    curvatures = objective.bare_curvatures(
        point, Sampling(sample_size([*map(len, groups)]), (0,), probes), groups
    )
    objective.complete(point, curvatures, groups)
    return objective.team.agree(Metric(groups, curvatures, _LEAST_DAMPING).draws(count, rng))


def _average(bares: Sequence[Array], memory: dict[str, Any], share: float) -> None:
    """Blend bare curvatures, in place, with those of the earlier steps."""
    earlier = memory.pop("curvature", None)
    kept = np.empty(sum(bare.size for bare in bares), np.float32)
    start = 0
    for bare in bares:
        own = slice(start, start := start + bare.size)
        if earlier is not None and len(earlier) == len(kept):
            bare *= 1 - share
            bare += share * earlier[own].reshape(bare.shape)
        kept[own] = bare.ravel()
    memory["curvature"] = kept


class _Pair(NamedTuple):
    """A move, the change of the gradient that it made, and that change under the inverse metric."""

    moved: Array
    change: Array
    solved: Array


def _follow_up(
    objective: Objective,
    point: Point,
    gradient: Array,
    first: Point,
    metric: Metric,
    overhead: float,
) -> Point:
    """Quasi-Newton steps after the move from `point` to `first`, for as long as they pay."""
    # With the noise level held, the objective is a sum of squares that bounds it from above.
    noise = point.total
    trial, values, solved = first, [point.value, first.value], metric.solve(gradient)
    history: list[_Pair] = []
    for count in range(MOST_FOLLOW_UPS):
        # A new curvature pays once these steps gain less than the whole step has on average.
        span = max(2, count // 3)
        if count >= 2 and (values[-1 - span] - values[-1]) / span < (values[0] - values[-1]) / (
            count + overhead
        ):
            break
        new_gradient = objective.gradient(trial, noise)
        new_solved = metric.solve(new_gradient)
        pair = _Pair(trial.z - point.z, new_gradient - gradient, new_solved - solved)
        if pair.moved @ pair.change > 0:
            history.append(pair)
        point, gradient, solved = trial, new_gradient, new_solved
        step = _quasi_newton_step(history, gradient, solved)
        found, _ = line_search(objective, point, gradient, step, noise, tries=4)
        if found is None:
            break
        trial = found
        values.append(trial.value)
    return trial


def _quasi_newton_step(history: Sequence[_Pair], gradient: Array, solved: Array) -> Array:
    """The two-loop recursion of L-BFGS. `solved` is the gradient under the inverse metric."""
    rest, step = -gradient, -solved
    weights = []
    for pair in reversed(history):
        weights.append(pair.moved @ rest / (pair.moved @ pair.change))
        rest -= weights[-1] * pair.change
        step -= weights[-1] * pair.solved
    if history:
        last = history[-1]
        step *= min(1.0, float(last.moved @ last.change / (last.change @ last.solved)))
    for pair, weight in zip(history, reversed(weights), strict=True):
        step += (weight - pair.change @ step / (pair.moved @ pair.change)) * pair.moved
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
