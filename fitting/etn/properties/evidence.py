"""Which properties some training data leave open, however well a model fits them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from ase import Atoms

from etn.data import Labels
from etn.data.weights import weighted_labels
from etn.md.geometry import opened
from etn.properties.mechanics import STRAIN


def undetermined(structures: Sequence[Atoms]) -> Iterator[str]:
    """A sentence for each gap in the data, with its cure. Labels of weight 0 do not count."""
    found = [(atoms, weighted_labels(atoms, index)) for index, atoms in enumerate(structures)]
    found = [(atoms, own) for atoms, own in found if any(label is not None for label in own)]
    if not found:
        return
    if all(own.energy is None for _, own in found):
        yield (
            "the data have no energies, so they do not determine which phase or molecule is the"
            " more stable. Add energies"
        )
    # A force that prints as 0.00 eV/Å is what a relaxation leaves.
    if not any(own.forces is not None and own.forces.round(2).any() for _, own in found):
        yield (
            "the data have no forces, or only those of structures at rest, so they hardly"
            " determine phonons or dynamics. Add rattled structures with their forces"
        )
    yield from _unstrained(found)


def _unstrained(found: Sequence[tuple[Atoms, Labels]]) -> Iterator[str]:
    """Compares each bulk cell with the first of its composition."""
    sizes: dict[str, np.ndarray] = {}
    shapes: dict[str, np.ndarray] = {}
    count, has_stress, squeezed, sheared = 0, False, False, False
    for atoms, own in found:
        if not (atoms.pbc.all() and opened(atoms, np.inf).pbc.all()):
            continue
        cell, volume = atoms.cell.array, atoms.cell.volume
        size, shape = np.log([volume, volume / len(atoms)]) / 3, cell @ cell.T / volume ** (2 / 3)
        # A vacancy changes the volume per atom, and a supercell the volume; a strain changes both.
        first = sizes.setdefault(atoms.get_chemical_formula(empirical=True), size)
        squeezed |= bool(abs(size - first).min() > STRAIN / 2)
        first = shapes.setdefault(atoms.get_chemical_formula(), shape)
        sheared |= bool(abs(shape - first).max() > STRAIN)
        count, has_stress = count + 1, has_stress or own.stress is not None
        if squeezed and (sheared or has_stress):
            return
    # Where hardly any composition occurs twice, the model learns from one for the other.
    if not count or len(sizes) > max(count / 2, 1):
        return
    if not squeezed:
        lack, more = ("", "") if has_stress else (" and no stresses", " the pressure, the density,")
        yield (
            f"the data have one volume for each composition{lack}, so they hardly determine{more}"
            " the bulk modulus or the thermal expansion. Add compressed and stretched cells"
        )
    if not (sheared or has_stress):
        yield (
            "the data have no sheared cells and no stresses, so they hardly determine the elastic"
            " constants of shear. Add either"
        )
