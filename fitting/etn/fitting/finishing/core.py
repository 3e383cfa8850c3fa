"""The core repulsion of a finished model, matched to the pressure of its network.

Beyond the data, the core keeps the lengths that the network sees from shrinking further, and a
screened nuclear repulsion takes over (docs/model-file.md). The pressure keeps rising through that
hand-over if the repulsion's is at least the network's, and rises most smoothly if they are alike.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from etn.fitting.training_set.cells import scaled
from etn.fitting.training_set.dataset import Sample, species_table
from etn.fitting.training_set.limits import Limits
from etn.model.arrays import Array
from etn.model.evaluator import Structures, bonds_within
from etn.model.inputs import typical_rows
from etn.model.model import Model

# The repulsion is to press this much harder than the network, wherever they hand over.
PRESSURE_MARGIN = 1.1
# A factor of 1 is the universal ZBL potential; a larger one is softer.
SCREENING_RANGE = 0.5, 2.0
_POINTS = 4
_CURVE_POINTS = 24
_SMALLEST_VOLUME = 0.3
_HARDENING = 0.92

# The ZBL potential as the model file defines it, in eV and Å.
_COULOMB = 14.399645
_BOHR_LENGTH = 0.46850
_WEIGHTS = np.array([0.18175, 0.50986, 0.28022, 0.02817])
_RATES = np.array([3.19980, 0.94229, 0.40290, 0.20162])
_TAPER_FROM = 0.7  # of the cutoff


def with_core(model: Model, limits: Limits, cells: Sequence[Sample]) -> Model:
    """The core starts beyond everything that was trained on, so it changes no fitted error."""
    n = len(model.elements)
    squeezed = [
        scaled(cell, volume)
        for cell in cells
        for volume in np.linspace(*limits.hand_over(cell), _POINTS)
    ]
    model = replace(model)  # so that its tables, which may be large, are freed with this copy
    dense = min((_softest_screening(model, cell) for cell in squeezed), default=1.0)
    # Close collisions keep the true ZBL potential, unless the material is harder than that.
    model = model.with_arrays(
        {
            "core.distance": limits.distances,
            "core.density": np.tile(limits.densities, (n, 1)),
            "core.screening": np.tile([min(dense, 1.0), dense], (n, n, 1)),
        }
    )
    for cell in cells:
        model = _with_rising_pressure(model, cell, limits.hand_over(cell)[0])
    return model


def _with_rising_pressure(model: Model, cell: Sample, start: float) -> Model:
    """Harden the repulsion between a cell's elements if that keeps its pressure from falling.

    Once the shortest bonds are held, the longer ones still shrink, and no guard watches that.
    """
    volumes = np.geomspace(start, min(_SMALLEST_VOLUME, start / 2), _CURVE_POINTS)
    lists = _lists(model, [scaled(cell, volume) for volume in volumes])
    own = np.unique(species_table(model.elements)[cell.numbers])
    screening, harder = np.array(model.arrays["core.screening"]), model
    while screening.min() >= SCREENING_RANGE[0]:
        virials = lists.evaluate(harder.potential)[2]
        if np.all(np.diff(np.trace(virials, axis1=1, axis2=2) / volumes) > 0):
            return harder
        screening[np.ix_(own, own)] *= _HARDENING
        harder = model.with_arrays({"core.screening": screening})
    return model


def _lists(model: Model, cells: Sequence[Sample]) -> Structures:
    lists, table = model.neighbour_lists(), species_table(model.elements)
    for cell in cells:
        rows = typical_rows(model.inputs, len(cell)) if cell.inputs is None else cell.inputs
        lists.add(cell.positions, table[cell.numbers], cell.cell, cell.pbc, rows)
    return lists


def _softest_screening(model: Model, cell: Sample) -> float:
    """The factor at which the repulsion has the margin over the network's pressure."""
    wanted = PRESSURE_MARGIN * np.trace(_lists(model, [cell]).evaluate(model.potential)[2][0])
    centres, neighbours, lengths = bonds_within(cell, model.cutoff)
    charges = cell.numbers[centres].astype(float), cell.numbers[neighbours].astype(float)

    def surplus(screening: float) -> float:
        return _repulsive_virial(*charges, lengths, screening, model.cutoff) - wanted

    hardest, softest = SCREENING_RANGE
    if surplus(softest) >= 0:
        return softest
    return hardest if surplus(hardest) <= 0 else brentq(surplus, hardest, softest, xtol=1e-4)


def _repulsive_virial(
    first: Array, second: Array, lengths: Array, screening: float, cutoff: float
) -> float:
    """−Σ r dZ/dr over bonds that are listed from both sides."""
    y = screening * lengths * (first**0.23 + second**0.23) / _BOHR_LENGTH
    terms = _WEIGHTS * np.exp(-np.outer(y, _RATES))
    coulomb = _COULOMB * first * second / lengths
    energies, pushes = (
        coulomb * terms.sum(axis=1),
        coulomb * (terms.sum(axis=1) + y * (terms @ _RATES)),
    )
    width = (1 - _TAPER_FROM) * cutoff
    w = np.clip(1 - (cutoff - lengths) / width, 0, 1)
    taper, slope = 1 - w**3 * (10 - 15 * w + 6 * w**2), 30 * (w * (1 - w)) ** 2 / width
    return float(np.sum(pushes * taper + energies * slope * lengths)) / 2
