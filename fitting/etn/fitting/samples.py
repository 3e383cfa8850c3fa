"""From the user's structures to weighted samples, and their split into training and validation."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from ase import Atoms

from etn.data import Labels, group, labels, origin
from etn.errors import EtnError
from etn.fitting.dataset import PerLabel, Sample
from etn.fitting.settings import LABELS, Settings
from etn.model.inputs import Input, input_rows

DEFAULT_WEIGHTS = {"default": (200.0, 1.0, 0.05), "paper": (1.0, 0.01, 0.0)}

# Keys of atoms.info that weigh one structure: all of its labels, then each of LABELS.
_WHOLE_KEYS = ("weight", "config_weight")
_LABEL_KEYS = (
    ("energy_weight", "config_energy_weight"),
    ("force_weight", "forces_weight", "config_forces_weight"),
    ("stress_weight", "config_stress_weight"),
)


def label_weights(settings: Settings) -> tuple[float, ...]:
    given = settings.energy_weight, settings.force_weight, settings.stress_weight
    defaults = DEFAULT_WEIGHTS[settings.loss]
    return tuple(default if x is None else x for x, default in zip(given, defaults, strict=True))


def make_samples(
    structures: Sequence[Atoms], settings: Settings, inputs: Sequence[Input] = ()
) -> list[Sample]:
    """Structures with no atoms are left out, and one with no label is an error."""
    base = label_weights(settings)
    samples = []
    for index, atoms in enumerate(structures):
        if not isinstance(atoms, Atoms):
            raise EtnError(f"structure {index} is a {type(atoms).__name__}, not an ase.Atoms")
        if not len(atoms):
            continue
        found, where, name = labels(atoms, index), origin(atoms, index), group(atoms)
        try:
            rows = input_rows(inputs, atoms) if inputs else None
            if settings.target:
                found = Labels(
                    float(Input(settings.target, "global").values(atoms).sum()), None, None
                )
        except EtnError as error:
            raise EtnError(f"{where}: {error}") from None
        if all(label is None for label in found):
            raise EtnError(f"{where}: it has no energy, forces or stress to fit to")
        if atoms.numbers.min() < 1:
            raise EtnError(f"{where}: atom {atoms.numbers.argmin()} has no element")
        info = {str(key).lower(): value for key, value in atoms.info.items()}
        by_group = settings.group_weights.get(name, {})
        energy, force, stress = (
            weight * by_group.get(label, 1.0) * _own_weight(info, _WHOLE_KEYS + keys, where)
            for weight, label, keys in zip(base, LABELS, _LABEL_KEYS, strict=True)
        )
        size = len(atoms)
        power = 2 if settings.target else 0 if settings.loss == "paper" else 1
        weights = PerLabel(energy / size**power, force, stress / size)
        geometry = atoms.numbers, atoms.positions, atoms.cell.array, atoms.pbc
        samples.append(Sample(*geometry, *found, weights, group=name, origin=where, inputs=rows))
    return samples


def _own_weight(info: dict[str, object], keys: Sequence[str], where: str) -> float:
    result = 1.0
    for key in keys:
        try:
            weight = float(info.get(key, 1.0))  # type: ignore[arg-type]
        except (TypeError, ValueError):
            weight = math.nan
        if not 0 <= weight < math.inf:
            raise EtnError(f"{where}: {key} must be a number from 0 up, not {info[key]!r}")
        result *= weight
    return result


def split(samples: Sequence[Sample], fraction: float) -> tuple[list[Sample], list[Sample]]:
    """Training and validation samples. Each group and set of elements gives its share.

    The split does not depend on the fit's seed, so that fits can be compared. Single atoms that are
    not periodic, and the first structure of each kind, are always trained on.
    """
    kinds = defaultdict(list)
    for index, sample in enumerate(samples):
        if len(sample) > 1 or sample.pbc.any():
            kinds[sample.group, frozenset(sample.numbers.tolist())].append(index)
    rng = np.random.default_rng(0)
    held: set[int] = set()
    owed = 0.5
    for indices in kinds.values():
        owed += fraction * len(indices)
        count = min(int(owed), len(indices) - 1, math.ceil(fraction * len(indices)))
        owed = min(owed - count, 1.0)
        held.update(rng.permutation(indices)[:count].tolist())
    return (
        [sample for index, sample in enumerate(samples) if index not in held],
        [sample for index, sample in enumerate(samples) if index in held],
    )


def deal(samples: Sequence[Sample], n_ranks: int) -> list[list[Sample]]:
    """Numbered samples for each rank, with about the same number of atoms."""
    shares: list[list[Sample]] = [[] for _ in range(n_ranks)]
    loads = [0] * n_ranks
    for index, sample in enumerate(samples):
        rank = loads.index(min(loads))
        shares[rank].append(replace(sample, index=index))
        loads[rank] += len(sample)
    return shares
