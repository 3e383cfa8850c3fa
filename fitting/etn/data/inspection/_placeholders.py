"""Finding zeros that were written in place of a missing label."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from ase import Atoms

from etn.data._labels import Labels, origin
from etn.data.inspection._bonds import find_bonds

_MAX_SYMMETRY_CHECKS = 200


def placeholder_warnings(structures: Sequence[Atoms], found: Sequence[Labels]) -> list[str]:
    """One message for each kind of suspect zeros. `found` has the labels of each structure."""
    no_forces, wiped, no_stress = [], [], []
    for index, (_, forces, stress) in enumerate(found):
        if forces is None or len(forces) < 3:
            continue
        nonzero = np.count_nonzero(forces)
        if not nonzero:
            no_forces.append(index)
            continue
        if nonzero < forces.size and not forces.any(axis=1).all():
            drift = np.abs(forces.sum(axis=0)).max()
            if drift > max(0.1, 0.25 * np.abs(forces).max()):
                wiped.append(index)
        if stress is not None and not np.count_nonzero(stress):
            no_stress.append(index)
    stride = 1 + len(no_forces) // _MAX_SYMMETRY_CHECKS
    no_forces = [index for index in no_forces[::stride] if _lacks_symmetry(structures[index])]
    cases = {
        "all forces are exactly zero, though the atoms are not on symmetric sites; leave out a "
        "missing label, rather than fill it with zeros": no_forces,
        "some atoms have a force of exactly zero, and the other forces do not add up to zero; "
        "were the forces on fixed atoms wiped by a constraint?": wiped,
        "the stress is exactly zero; leave out a missing label (--stress-key none), rather than "
        "fill it with zeros": no_stress,
    }
    messages = []
    for text, indices in cases.items():
        if indices:
            place = origin(structures[indices[0]], indices[0])
            least = "at least " if indices is no_forces and stride > 1 else ""
            more = f" and {least}{len(indices) - 1:,} more" if len(indices) > 1 else ""
            messages.append(f"{place}{more}: {text}")
    return messages


def _lacks_symmetry(atoms: Atoms) -> bool:
    """Whether the near neighbours of some atom pull it one way."""
    bonds = find_bonds(atoms, 3.5)
    pulls = bonds.vectors * ((bonds.cutoff - bonds.lengths) ** 2)[:, None]
    total = np.zeros((len(atoms), 3))
    np.add.at(total, bonds.first, pulls)
    np.subtract.at(total, bonds.second, pulls)
    return bool(np.abs(total).max() > 0.1)
