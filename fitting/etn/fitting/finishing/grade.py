"""The matrix from which a finished model computes its extrapolation grade."""

from __future__ import annotations

import warnings

import numpy as np
from scipy.linalg import solve_triangular

from etn.errors import EtnWarning
from etn.fitting.training_set.dataset import Chunk, Dataset
from etn.model.arrays import Array
from etn.model.model import Model

GRADE_RIDGE = 1e-7
GRADE_QUANTILE = 0.96
# Leaving a structure out counts for at most this factor; in a tiny set, each is unlike all others.
MOST_SURPRISE = 2.0
MOST_GRADE_VALUES = 3_000_000


def with_grade(model: Model, data: Dataset, ridge: float = GRADE_RIDGE, digits: int = 10) -> Model:
    """The grade is the root of a leverage, scaled so that few like structures will exceed 1.

    Its matrix is stored with so many `digits`, to keep the file small.
    """
    potential, n = model.potential, len(model.elements)
    size = potential.descriptor_size
    if n * size * (size + 1) // 2 > MOST_GRADE_VALUES:
        warnings.warn(
            "this shape is too large to store an extrapolation grade for", EtnWarning, stacklevel=2
        )
        return model

    def moments(chunk: Chunk) -> dict[int, Array]:
        descriptors = chunk.structures.descriptors(potential)
        parts = {s: descriptors[chunk.species == s] for s in np.unique(chunk.species).tolist()}
        return {s: part.T @ part for s, part in parts.items()}

    totals = np.zeros((n, size, size))
    for result in data.team.map(moments, data.chunks):
        for species, part in result.items():
            totals[species] += part
    lower = np.tril_indices(size)
    roots = np.array([_inverse_root(total, ridge) for total in data.team.sum(totals)])
    triangles = roots[:, *lower]

    def highest(chunk: Chunk) -> list[float]:
        rows = chunk.structures.descriptors(potential)
        for s in np.unique(chunk.species):
            rows[chunk.species == s] = rows[chunk.species == s] @ roots[s].T
        ends = np.cumsum(chunk.sizes)[:-1]
        return [
            max(_grade_if_left_out(own[species == s]) for s in np.unique(species))
            for own, species in zip(
                np.split(rows, ends), np.split(chunk.species, ends), strict=True
            )
        ]

    mine = [grade for grades in data.team.map(highest, data.chunks) for grade in grades]
    edge = np.quantile(np.concatenate(data.team.gather(mine)), GRADE_QUANTILE)
    rounded = [float(f"{value:.{digits - 1}e}") for value in (triangles / edge).ravel().tolist()]
    return model.with_arrays({"grade": np.reshape(rounded, triangles.shape)})


def _grade_if_left_out(rows: Array) -> float:
    """The highest grade of some atoms, had they not been trained on. `rows` are their M b."""
    seen = float(np.linalg.norm(rows, axis=1).max())
    if len(rows) > rows.shape[1]:
        leverages, directions = np.linalg.eigh(rows.T @ rows)
        squares = (rows @ directions) ** 2
    else:
        leverages, directions = np.linalg.eigh(rows @ rows.T)
        squares = directions**2 * leverages
    unseen = np.sqrt((squares @ (1 / np.maximum(1 - leverages, 1e-9))).max())
    return min(float(unseen), MOST_SURPRISE * seen)


def _inverse_root(moments: Array, ridge: float) -> Array:
    """The lower triangle M with M^T M equal to the inverse of the moments, a little damped."""
    count = moments[0, 0]
    if count == 0:  # every atom of an element that was not trained on is far outside
        return 1e3 * np.eye(len(moments))
    spread = np.diag(moments) - moments[0] ** 2 / count
    damping = ridge * np.abs(spread) + 1e-12 * np.diag(moments) + 1e-14 * count
    root = np.linalg.cholesky(moments + np.diag(damping))
    return solve_triangular(root, np.eye(len(root)), lower=True)
