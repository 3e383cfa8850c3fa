"""The errors of each structure under a model, and the size of what it predicts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from etn.fitting.objective.loss import PROBE_STEP, Objective
from etn.fitting.training_set.dataset import Chunk, Dataset, Errors
from etn.model.arrays import Array


class Residuals(NamedTuple):
    """One row for each structure. Columns are energy per atom, force and stress, in eV and Å.

    Forces and stresses are root mean squares of components. All is NaN where a label is missing or
    has no weight.
    """

    errors: Array  # for the energy, prediction less label
    labelled: Array  # the size of the label; for the energy, the number of atoms
    predicted: Array


def residuals(objective: Objective, z: Array, sets: Sequence[Dataset]) -> Residuals:
    """Of these sets one after the other, on every rank."""
    potential, offsets = objective.potential(z), objective.coordinates.offsets(z)

    def work(chunk: Chunk) -> Array:
        errors = chunk.errors(potential, offsets)
        labels = Errors(chunk.sizes**2.0, chunk.forces, chunk.virials)
        predicted = Errors(labels[0], chunk.forces + errors.forces, chunk.virials + errors.virials)
        table = np.stack([_sizes(chunk, part) for part in (errors, labels, predicted)], axis=1)
        return np.where(chunk.weights[:, None] > 0, table, np.nan)

    table = np.concatenate([data.by_structure(work, (3, 3)) for data in sets])
    return Residuals(*table.swapaxes(0, 1))


def uncertainties(objective: Objective, z: Array, moves: Array, sets: Sequence[Dataset]) -> Array:
    """The root mean square [structure, label] of the changes that some moves of z would make."""
    sizes = np.abs(moves).max(axis=1) / PROBE_STEP
    ends = [z, *(z + moves / sizes[:, None])]
    models = [(objective.potential(end), objective.coordinates.offsets(end)) for end in ends]

    def work(chunk: Chunk) -> Array:
        here, *moved = (chunk.errors(*model) for model in models)
        changes = [
            size * _sizes(chunk, Errors(*(a - b for a, b in zip(there, here, strict=True))))
            for size, there in zip(sizes, moved, strict=True)
        ]
        return np.sqrt(np.mean(np.square(changes), axis=0))

    return np.concatenate([data.by_structure(work, (3,)) for data in sets])


def _sizes(chunk: Chunk, values: Errors) -> Array:
    starts = np.cumsum(chunk.sizes) - chunk.sizes
    forces = np.add.reduceat(np.mean(values.forces**2, axis=1), starts) / chunk.sizes
    stresses = np.sqrt(np.mean(values.virials**2, axis=1)) / chunk.volumes
    return np.column_stack([values.energies / chunk.sizes, np.sqrt(forces), stresses])
