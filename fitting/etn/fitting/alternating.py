"""Alternating least squares, and its two-site form, DMRG, which also chooses the ranks."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve

from etn.algebra import Train
from etn.algebra.order2 import Side
from etn.fitting.gauss_newton import factorise, line_search
from etn.fitting.objective import Objective, Point
from etn.fitting.problem import Problem
from etn.model.model import Model
from etn.model.nodes import Features, Tensor
from etn.model.train import feature_metric, to_train, with_train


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
    curvature = objective.curvature(point, free=free)
    step = np.zeros_like(gradient)
    for damping in 1e-9, 1e-3, 1e-1, 1e1, 1e3:
        step[free] = -cho_solve(factorise(curvature, damping), gradient[free])
        trial, _ = line_search(objective, point, gradient, step, point.total, tries=2)
        if trial is not None:
            return trial
    return point


def _arrays(objective: Objective, index: int, letters: str) -> list[str]:
    prefixes = tuple(f"{index}.{letter}" for letter in letters)
    return [name for name in objective.coordinates.shapes if name.startswith(prefixes)]


def _solve_features(objective: Objective, point: Point) -> Point:
    for index, node in enumerate(objective.coordinates.template.nodes):
        if not isinstance(node, Features):
            continue
        several = len(objective.data.elements) > 1
        others = ("GUV" if node.factors else "A" * several) + "M" * bool(
            _arrays(objective, index, "M")
        )
        for letters in ("BCbo", *others):
            point = _solve(objective, point, _arrays(objective, index, letters))
    return point


def als_sweep(objective: Objective, point: Point) -> Point:
    """Solve for each core in turn, and then for each tensor of the features."""
    for index in range(len(objective.coordinates.template.nodes)):
        if names := _arrays(objective, index, "WK"):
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
    return objective, _solve(objective, objective.at(z), _arrays(objective, index, "W"))


def dmrg_sweep(problem: Problem, objective: Objective, point: Point) -> tuple[Objective, Point]:
    """For each bond, solve for its two cores as one, and split them again by a truncated SVD."""
    settings, team, potential = problem.settings, problem.team, point.potential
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
