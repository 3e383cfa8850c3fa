"""Alternating least squares, and its two-site form, DMRG, which also chooses the ranks."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve

from etn.algebra import Train
from etn.fitting.gauss_newton import factorise, line_search
from etn.fitting.objective import Objective, Point
from etn.fitting.problem import Problem
from etn.model.model import Model
from etn.model.nodes import Features
from etn.model.train import feature_metric, to_train, with_train


def _solve(objective: Objective, point: Point, names: Iterable[str]) -> Point:
    """The best values of some arrays and of the energy offsets, with the rest held.

    Where the energy is linear in them the first try is exact. Shared features enter several
    times, and take a damped step.
    """
    indices = objective.coordinates.indices
    free: NDArray[np.intp] = np.concatenate([indices[name] for name in (*names, "lone_energy", "pressure")])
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
        for letters in ("Bb", *("GUV" if node.factors else "A" * several)):
            point = _solve(objective, point, _arrays(objective, index, letters))
    return point


def als_sweep(objective: Objective, point: Point) -> Point:
    """Solve for each core in turn, and then for each tensor of the features."""
    for index in range(len(objective.coordinates.template.nodes)):
        if names := _arrays(objective, index, "W"):
            point = _solve(objective, point, names)
    return _solve_features(objective, point)


def dmrg_sweep(problem: Problem, objective: Objective, point: Point) -> tuple[Objective, Point]:
    """For each bond, solve for its two cores as one, and split them again by a truncated SVD."""
    settings = problem.settings

    def centred() -> Model:
        """The model whose cores read centred features; the algebra is well conditioned there."""
        coordinates = objective.coordinates
        return replace(coordinates.template, arrays=coordinates.unscaled(point.z))

    def move_to(model: Model, train: Train) -> tuple[Objective, Point]:
        model = with_train(model, train)
        moved = problem.objective(model.nodes)
        z = moved.coordinates.scaled(model.arrays)
        z[-1] = point.z[-1]
        return moved, moved.at(z)

    order = to_train(centred()).order
    for bond in range(order - 1):
        metric = feature_metric(
            objective.coordinates.template,
            problem.team.sum(
                sum(
                    (
                        chunk.structures.descriptors(point.potential).sum(axis=0)
                        for chunk in problem.train.chunks
                    ),
                    np.zeros(point.potential.descriptor_size),
                )
            ),
        )
        # The order-3 core takes the merged tensor, and an end core becomes the identity.
        side = "left" if bond == order - 2 and order > 2 else "right"
        model = centred()
        train = to_train(model)
        max_l = max(irrep.l for irrep in train.inputs[0])
        objective, point = move_to(model, train.orthogonalise(bond).expand(bond, side, max_l))
        cores = [
            i
            for i in range(len(objective.coordinates.template.nodes))
            if _arrays(objective, i, "W")
        ]
        point = _solve(objective, point, _arrays(objective, cores[bond + (side == "right")], "W"))
        model = centred()
        train = to_train(model).truncate(
            bond, side, tolerance=settings.rank_tolerance, max_rank=settings.max_rank, metric=metric
        )
        objective, point = move_to(model, train)
        cores = [
            i
            for i in range(len(objective.coordinates.template.nodes))
            if _arrays(objective, i, "W")
        ]
        point = _solve(objective, point, _arrays(objective, cores[bond + (side == "right")], "W"))
    return objective, _solve_features(objective, point)
