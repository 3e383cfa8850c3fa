"""The scale of energy on which a material's bonds hold, as a model sees it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from ase import Atoms

from etn.model.arrays import Array
from etn.model.content import Content

# An atom's spring constant times its squared bond length is about this many cohesive energies: 14
# to 16 for Cu, W and Si, about half that for Na and for hydrogen in molecules, and twice for Ar.
STIFFNESS_PER_BINDING = 15.0
SHAKE = 0.005  # Å, or strain; a move so small is harmonic, and yet far above rounding
_ATOMS_WANTED = 400


def binding_scales(model: Content, structures: Sequence[Atoms]) -> Array:
    """For each element, its cohesive energy in eV to within a factor of about 2.

    It comes from how stiffly the atoms of these structures sit, so it needs no lone atom. An
    element that they do not bind gets the mean of the others, and all get 0 if none is bound.
    """
    n, rng = len(model.elements), np.random.default_rng(0)
    sums, counts = np.zeros((2, n))
    repeats = -(-_ATOMS_WANTED // max(sum(map(len, structures)), 1))
    for atoms in structures:
        species, lists = model.species(atoms), model.neighbour_lists(atoms)
        centres, _, lengths = lists.bonds()
        nearest = np.full(len(atoms), np.inf)
        np.minimum.at(nearest, centres, lengths)
        bound, forces = np.isfinite(nearest), lists.evaluate(model.potential)[1]
        for _ in range(repeats if len(atoms) > 1 else 0):
            moved = atoms.copy()
            moved.positions += (step := rng.choice([-SHAKE, SHAKE], forces.shape))
            change = model.neighbour_lists(moved).evaluate(model.potential)[1] - forces
            springs = -np.mean(change * step, axis=1) / SHAKE**2
            sums += np.bincount(species[bound], springs[bound] * nearest[bound] ** 2, n)
            counts += np.bincount(species[bound], minlength=n)
    scales = sums / np.maximum(counts, 1) / STIFFNESS_PER_BINDING
    known = scales > 0
    return np.where(known, scales, scales[known].mean() if known.any() else 0.0)
