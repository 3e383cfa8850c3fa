"""Alternating least squares, and its two-site form, DMRG, which also chooses the ranks."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve

from etn.algebra import Train
from etn.algebra.order2 import Side
from etn.fitting.objective.loss import Objective, Point
from etn.fitting.objective.problem import Problem
from etn.fitting.objective.rows import EVERY_ROW
from etn.fitting.optimisers.gauss_newton import line_search
from etn.fitting.optimisers.metric import factorise
from etn.model.arrays import Array, Role
from etn.model.model import Model
from etn.model.nodes import Features, Tensor
from etn.model.train import feature_metric, to_train, with_train

# The arrays of a features node that are solved for together.
_FEATURE_ROLES = (
    (Role.RADIAL, Role.BIAS),
    (Role.SPECIES,),
    (Role.CENTRE_FACTOR,),
    (Role.NEIGHBOUR_FACTOR,),
    (Role.INPUT_MIXING,),
)
_DAMPINGS = 1e-9, 1e-3, 1e-1, 1e1, 1e3
_MOST_CORRECTIONS = 6
_HOPELESS = 10.0  # a rise of the objective


def _solve(objective: Objective, point: Point, names: Iterable[str]) -> Point:
    """The best values of some arrays and of the energy offsets, with the rest held.

    Where the energy is linear in them the first try is exact. Shared features enter several
    times, and take a damped step.
    """
    indices = objective.coordinates.indices
    free: NDArray[np.intp] = np.concatenate(
        [indices[name] for name in (*names, "lone_energy", "pressure")]
    )
    gradient = objective.gradient(point)
    bare = objective.bare_curvature(point, EVERY_ROW, free)
    if objective.bounds and (found := _solve_within_bounds(objective, point, bare, free)):
        return found
    curvature = objective.completed(point, bare, free)
    step = np.zeros_like(gradient)
    for damping in _DAMPINGS:
        step[free] = -cho_solve(factorise(curvature, damping), gradient[free])
        trial, _ = line_search(objective, point, gradient, step, point.total, tries=2)
        if trial is not None:
            return trial
    return point


def _solve_within_bounds(
    objective: Objective, point: Point, bare: Array, free: NDArray[np.intp]
) -> Point | None:
    """Whole steps, each of which also feels the bounds that the last one crossed.

    A bound that is kept has no curvature, so a single step runs far beyond it. Returns None if no
    step is better than `point`.
    """
    trial, trials = point, []
    for _ in range(_MOST_CORRECTIONS):
        trial = replace(trial, total=point.total, by_misses=point.by_misses, by_total=0.0)
        curvature = objective.completed(trial, bare.copy(), free)
        z, missed = trial.z.copy(), np.concatenate([[], *trial.misses]) != 0
        gradient = objective.gradient(trial)
        z[free] -= cho_solve(factorise(curvature, _DAMPINGS[0]), gradient[free])
        trial = objective.at(z)
        if not trial.value < point.value + _HOPELESS:
            break
        trials.append(trial)
        if not objective.team.sum(np.sum(missed != (np.concatenate([[], *trial.misses]) != 0))):
            break
    best = min(trials, key=lambda trial: trial.value, default=point)
    return best if best.value < point.value else None


def _arrays(objective: Objective, index: int, *roles: Role) -> list[str]:
    specs = objective.coordinates.specs.values()
    return [spec.name for spec in specs if spec.node == index and spec.role in roles]


def _solve_features(objective: Objective, point: Point) -> Point:
    for index, node in enumerate(objective.coordinates.template.nodes):
        if not isinstance(node, Features):
            continue
        for roles in _FEATURE_ROLES:
            # With one element, the species tensor only rescales the radial functions.
            idle = Role.SPECIES in roles and not node.factors and len(objective.data.elements) == 1
            if not idle and (names := _arrays(objective, index, *roles)):
                point = _solve(objective, point, names)
    return point


def als_sweep(objective: Objective, point: Point) -> Point:
    """Solve for each core in turn, and then for each tensor of the features."""
    for index in range(len(objective.coordinates.template.nodes)):
        if names := _arrays(objective, index, Role.CORE, Role.KERNEL):
            point = _solve(objective, point, names)
    return _solve_features(objective, point)


def _centred(objective: Objective, point: Point) -> Model:
    """The model whose cores read centred features; the algebra is well conditioned there."""
    coordinates = objective.coordinates
    return replace(coordinates.template, arrays=coordinates.unscaled(point.z))


def _solve_core(
    problem: Problem, objective: Objective, point: Point, train: Train, core: int
) -> tuple[Objective, Point]:
    """Take these cores in place of those at `point`, and solve for one of them."""
    model = with_train(_centred(objective, point), train)
    objective = problem.objective(model.nodes)
    z = objective.coordinates.scaled(model.arrays)
    z[-1] = point.z[-1]
    index = [i for i, node in enumerate(model.nodes) if isinstance(node, Tensor)][core]
    return objective, _solve(objective, objective.at(z), _arrays(objective, index, Role.CORE))


def dmrg_sweep(problem: Problem, objective: Objective, point: Point) -> tuple[Objective, Point]:
    """For each bond, solve for its two cores as one, and split them again by a truncated SVD."""
    settings, team, potential = problem.settings, objective.team, point.potential
    sums = team.map(
        lambda chunk: chunk.structures.descriptors(potential).sum(axis=0), problem.train.chunks
    )
    total = team.sum(sum(sums, np.zeros(potential.descriptor_size)))
    metric = feature_metric(objective.coordinates.template, total)
    train = to_train(_centred(objective, point))
    max_l = max(irrep.l for irrep in train.inputs[0])
    for bond in range(train.order - 1):
        # An order-3 core takes the merged tensor, and the other core only reshapes.
        leftwards = bond == train.order - 2 and train.order > 2
        side: Side = "left" if leftwards else "right"
        core = bond if leftwards else bond + 1
        train = train.orthogonalise(bond).expand(bond, side, max_l)
        objective, point = _solve_core(problem, objective, point, train, core)
        train = to_train(_centred(objective, point)).truncate(
            bond, side, tolerance=settings.rank_tolerance, max_rank=settings.max_rank, metric=metric
        )
        objective, point = _solve_core(problem, objective, point, train.orthogonalise(core), core)
        train = to_train(_centred(objective, point))
    return objective, _solve_features(objective, point)
