"""The guards of version 0.1, with their bands in eV, for programs that import them.

A fit no longer uses them. A `Dataset` of them can still be given to an `Objective`.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from ase.data import atomic_numbers

from etn.fitting.training_set import dataset
from etn.fitting.training_set.dataset import Errors, PerLabel
from etn.fitting.training_set.limits import FADE_DENSITIES, core_distances
from etn.model.arrays import Array
from etn.model.evaluator import Potential
from etn.model.model import Model

# Energies are in eV per atom above the baseline or the unstrained cell, the repulsion is in eV/Å,
# and the virial in eV per atom.
LONE_BAND = 2.0, 9.0
DIMER_BAND = 0.5, 12.0
STRETCHED_BAND = 0.0, 9.0
REPULSION_BAND = 0.0, 100.0
VIRIAL_BAND = 0.3, 60.0
WEIGHT = 0.1

RARE_PAIR_DISTANCE = 2.2  # Å

_MOST_CELLS = 12
_MOST_DIMERS = 1500


@dataclass(slots=True)
class Sample(dataset.Sample):
    """One whose errors cost nothing up to its `slack`."""

    slack: PerLabel = field(default_factory=PerLabel)


class Chunk(dataset.Chunk):
    """One that allows for the slack of its samples."""

    def __init__(self, samples: Sequence[dataset.Sample], *rest: Any) -> None:
        super().__init__(samples, *rest)
        self.slack = np.array([getattr(sample, "slack", PerLabel()) for sample in samples])

    def errors(self, potential: Potential, offsets: Array) -> Errors:
        """What lies beyond the slack."""
        energy, forces, virial = self.slack.T
        slacks = energy, np.repeat(forces, self.sizes)[:, None], virial[:, None]
        pairs = zip(super().errors(potential, offsets), slacks, strict=True)
        return Errors(*(values - np.clip(values, -slack, slack) for values, slack in pairs))


class Dataset(dataset.Dataset):
    """One of such chunks."""

    chunk = Chunk


def lone_atom(symbol: str, energy: float, weight: float, slack: float = 0.0) -> Sample:
    """A sample of one atom with this energy."""
    return _molecule([symbol], 0.0, energy, None, PerLabel(weight), PerLabel(slack))


def _molecule(
    symbols: Sequence[str],
    length: float,
    energy: float,
    forces: Array | None,
    weights: PerLabel,
    slack: PerLabel,
) -> Sample:
    positions = np.array([[0.0, 0.0, k * length] for k in range(len(symbols))])
    numbers = np.array([atomic_numbers[symbol] for symbol in symbols])
    geometry = numbers, positions, np.zeros((3, 3)), np.zeros(3, bool)
    return Sample(*geometry, energy, forces, None, weights, slack=slack)


def _middle_and_slack(band: tuple[float, float]) -> tuple[float, float]:
    return (band[0] + band[1]) / 2, (band[1] - band[0]) / 2


def small_guards(
    elements: Sequence[str],
    baseline: Array,
    pinned: Mapping[str, float],
    core: Array,
    cutoff: float,
) -> list[Sample]:
    """Lone atoms and dimers. core[s, t] is the range over which the learned energy fades."""
    middle, slack = _middle_and_slack(LONE_BAND)
    guards = [
        lone_atom(symbol, energy + middle, WEIGHT, slack)
        for symbol, energy in zip(elements, baseline, strict=True)
        if symbol not in pinned
    ]
    pairs = list(itertools.combinations_with_replacement(range(len(elements)), 2))
    n_outside = int(np.clip(_MOST_DIMERS // len(pairs) - 4, 2, 10))
    middle, slack = _middle_and_slack(DIMER_BAND)
    push, push_slack = _middle_and_slack(REPULSION_BAND)
    for s, t in pairs:
        symbols, energy = (elements[s], elements[t]), baseline[s] + baseline[t] + 2 * middle
        inner, outer = core[s, t]
        for length in np.linspace(outer, cutoff, n_outside, endpoint=False):
            guards.append(
                _molecule(symbols, length, energy, None, PerLabel(WEIGHT / 4), PerLabel(2 * slack))
            )
        for length in inner + (outer - inner) * np.array([0.3, 0.55, 0.8]):
            forces = np.array([[0, 0, -push], [0, 0, push]])
            weights = PerLabel(0.0, WEIGHT / 100)
            guards.append(
                _molecule(symbols, length, energy, forces, weights, PerLabel(0.0, push_slack))
            )
    return guards


def strained_guards(
    samples: Sequence[Sample], elements: Sequence[str], baseline: Array
) -> list[Sample]:
    """Copies of a few small, stable cells of each set of elements."""
    energy_of = np.zeros(119)
    energy_of[[atomic_numbers[symbol] for symbol in elements]] = baseline
    kinds: dict[frozenset[int], list[tuple[float, Sample]]] = {}
    for sample in samples:
        if sample.pbc.all() and sample.energy is not None and len(sample) <= 200:
            excess = (sample.energy - energy_of[sample.numbers].sum()) / len(sample)
            # A small cell is cheaper, and worth being a little less stable.
            kinds.setdefault(frozenset(sample.numbers.tolist()), []).append(
                (excess + 1e-3 * len(sample), sample)
            )
    chosen = [min(kinds[kind], key=lambda item: item[0])[1] for kind in sorted(kinds, key=len)]

    guards = []
    virial, virial_slack = _middle_and_slack(VIRIAL_BAND)
    middle, slack = _middle_and_slack(STRETCHED_BAND)
    for cell in chosen[:_MOST_CELLS]:
        n = len(cell)
        for scale in 0.94, 0.92, 0.90, 0.88, 0.86, 0.84, 0.81, 0.78, 1.1, 1.2, 1.35, 1.5, 1.7:
            guard = Sample(cell.numbers, cell.positions * scale, cell.cell * scale, cell.pbc)
            guard.inputs = cell.inputs
            if scale < 1:
                guard.stress = -np.array([1, 1, 1, 0, 0, 0]) * virial * n / guard.volume
                guard.weights = PerLabel(virial=WEIGHT / 100 / n**2)
                guard.slack = PerLabel(virial=virial_slack * n)
            else:
                guard.energy = (cell.energy or 0.0) + middle * n
                guard.weights, guard.slack = PerLabel(WEIGHT / n**2), PerLabel(slack * n)
            guards.append(guard)
    return guards


def with_core(model: Model, shortest: Array, density: float, baseline: Array) -> Model:
    """The model with the core of format 1, which fades the learned energy out."""
    lone = model.arrays["lone_energy"]
    return model.with_arrays(
        {
            "core.distance": core_distances(model.elements, shortest, model.cutoff),
            "core.density": np.outer(np.ones(len(lone)), FADE_DENSITIES) * max(density, 0.1),
            "core.energy": np.maximum(lone, baseline + LONE_BAND[0]),
        }
    )
