"""The periodic cells on which a fit watches the equation of state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from etn.fitting.training_set.dataset import PerLabel, Sample, species_table
from etn.md.floor import are_strays
from etn.model.arrays import Array

_LARGEST_CELL = 1000  # atoms
_MOST_CELLS = 24
# All cells after the first have at most this share of the training atoms, or this many.
_ATOM_SHARE = 0.02
_LEAST_ATOMS = 200
# A cell of twice the size must be lower by this share of the spread of the energies.
_SIZE_PRICE = 0.05


def stable_cells(
    samples: Sequence[Sample], elements: Sequence[str], baseline: Array
) -> list[Sample]:
    """Small, low cells: one of each set of elements, then of other compositions and groups."""
    strays = are_strays([sample.elements for sample in samples])
    cells = [s for s, is_stray in zip(samples, strays, strict=True) if not is_stray]
    cells = [s for s in cells if s.pbc.all() and len(s) <= _LARGEST_CELL]
    cells = [cell for cell in cells if cell.energy is not None] or cells
    if not cells:
        return []
    excess = excess_energies(cells, elements, baseline)
    prices = excess + _SIZE_PRICE * excess.std() * np.log2([len(cell) for cell in cells])
    by_elements: dict[object, int] = {}
    by_kind: dict[object, int] = {}
    for index in np.argsort(prices, kind="stable").tolist():
        cell = cells[index]
        counts = np.bincount(cell.numbers)
        by_elements.setdefault(cell.elements, index)
        by_kind.setdefault((cell.group, (counts // np.gcd.reduce(counts)).tobytes()), index)
    firsts = sorted(by_elements.values(), key=lambda index: len(cells[index].elements))
    budget = max(_LEAST_ATOMS, _ATOM_SHARE * sum(map(len, samples)))
    chosen: list[Sample] = []
    for index in dict.fromkeys([*firsts, *by_kind.values()]):
        if len(chosen) < _MOST_CELLS and (not chosen or len(cells[index]) <= budget):
            budget -= len(cells[index]) if chosen else 0
            chosen.append(cells[index])
    return chosen


def excess_energies(samples: Sequence[Sample], elements: Sequence[str], baseline: Array) -> Array:
    """The energy per atom above the baseline; 0 for a sample without an energy."""
    table = species_table(elements)
    return np.array(
        [
            0.0 if s.energy is None else (s.energy - baseline[table[s.numbers]].sum()) / len(s)
            for s in samples
        ]
    )


def scaled(cell: Sample, volume: float) -> Sample:
    """A copy without labels, at this multiple of the cell's volume."""
    factor = volume ** (1 / 3)
    bare = cell.without("energy", "force", "stress")
    return replace(
        bare, positions=cell.positions * factor, cell=cell.cell * factor, weights=PerLabel()
    )
