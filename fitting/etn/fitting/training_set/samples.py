"""From the user's structures to weighted samples."""

from __future__ import annotations

from collections.abc import Sequence

from ase import Atoms

from etn.data import Labels, group, labels, origin
from etn.data.weights import is_trusted, own_weights
from etn.errors import EtnError
from etn.fitting.settings import LABELS, Settings
from etn.fitting.training_set.dataset import PerLabel, Sample
from etn.model.inputs import Input, input_rows

DEFAULT_WEIGHTS = {"default": (200.0, 1.0, 0.05), "paper": (1.0, 0.01, 0.0)}


def label_weights(settings: Settings) -> tuple[float, ...]:
    """The weights of energy, forces and stress that the settings stand for."""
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
        by_group = settings.group_weights.get(name, {})
        factors = [
            by_group.get(label, 1.0) * own
            for label, own in zip(LABELS, own_weights(atoms, index), strict=True)
        ]
        energy, force, stress = (a * b for a, b in zip(base, factors, strict=True))
        size = len(atoms)
        power = 2 if settings.target else 0 if settings.loss == "paper" else 1
        weights = PerLabel(energy / size**power, force, stress / size)
        geometry = atoms.numbers, atoms.positions, atoms.cell.array, atoms.pbc
        sample = Sample(*geometry, *found, weights, group=name, origin=where, inputs=rows)
        sample.trusted = is_trusted(atoms)
        sample.switched_off = tuple(n for n, x in zip(LABELS, factors, strict=True) if x == 0)
        samples.append(sample)
    return samples


def without_unweighted(samples: Sequence[Sample]) -> list[Sample]:
    """The samples that have a label of some weight, less the labels that are switched off."""
    kept = (sample.without(*sample.switched_off) for sample in samples)
    return [sample for sample in kept if sample.counts]
