"""Moving a model to start from onto the zero of energy that the new data have."""

from __future__ import annotations

import numpy as np

from etn.fitting.objective.loss import Objective
from etn.fitting.training_set.dataset import Chunk
from etn.model.arrays import Array

# A shift is made if it takes away this share of the squared errors of the energies.
_WORTHWHILE = 0.9


def at_zero_of_data(objective: Objective, z: Array) -> Array:
    """z with a constant added to each element's energy, if the data count from another zero."""
    coordinates = objective.coordinates
    potential, offsets = objective.potential(z), coordinates.offsets(z)

    def work(chunk: Chunk) -> Array:
        table = np.column_stack([chunk.counts, chunk.errors(potential, offsets).energies])
        return table * ((chunk.weights[:, 0] > 0) / chunk.sizes)[:, None]

    table = objective.data.by_structure(work, (len(offsets),))
    shares, errors = table[:, :-1], table[:, -1]
    if not np.isfinite(errors).all():
        return z
    shift = np.linalg.lstsq(shares, -errors, rcond=1e-8)[0]
    shifted = z.copy()
    if np.sum((errors + shares @ shift) ** 2) < (1 - _WORTHWHILE) * np.sum(errors**2):
        shifted[coordinates.indices["lone_energy"]] += shift
    return shifted
