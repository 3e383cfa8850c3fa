"""FHI-aims' geometry.in."""

from __future__ import annotations

import numpy as np

from etn.data._source import Frame, Source
from etn.data.formats.geometries import _atoms


def read(source: Source) -> list[Frame]:
    """With its initial moments and charges."""
    vectors, names, positions, is_fraction = [], [], [], []
    stated: dict[str, dict[int, float]] = {"initial_moment": {}, "initial_charge": {}}
    for at, line in enumerate(source.lines()):
        key, *words = line.partition("#")[0].split() or [""]
        if key == "lattice_vector":
            vectors.append(source.floats(words[:3], 3, None, at))
        elif key in ("atom", "atom_frac"):
            positions.append(source.floats(words[:3], 3, None, at))
            if len(words) < 4:
                raise source.error("the atom has no species", line=at)
            names.append(words[3])
            is_fraction.append(key == "atom_frac")
        elif key in stated:
            stated[key][len(names) - 1] = source.floats(words[:1], 1, None, at)[0]
    if not names or len(vectors) not in ((3,) if any(is_fraction) else (0, 3)):
        raise source.error(f"it has {len(names)} atoms and {len(vectors)} lattice vectors")
    atoms = _atoms.of_species(source, names)
    atoms.positions = positions
    if vectors:
        atoms.cell, atoms.pbc = vectors, True
        atoms.positions[is_fraction] @= np.array(vectors)
    moments, charges = ([own.get(i, 0.0) for i in range(len(atoms))] for own in stated.values())
    _atoms.set_moments(atoms, moments)
    if any(charges):
        atoms.set_initial_charges(charges)
    return [_atoms.frame(atoms)]
