"""Keeping bad labels, and another zero of energy, out of the floor that holes are measured from."""

from __future__ import annotations

import numpy as np

from etn.analysis.batches import energies_per_atom, grades
from etn.data import origin
from etn.data.inspection._zero import composition_part, other_zero
from etn.md.floor import FEW, HOLE_DEPTH, Floor
from etn.md.known import FAR
from etn.model import Model


def reconcile(model: Model, floor: Floor) -> list[str]:
    """Rest the floor on the model's own energies, and say where the labels disagree with them.

    No label can then move the floor. But a structure of the data may itself lie in a hole, so one
    whose label disagrees is left out if it would be the lowest, or if the model does not know it.
    """
    if not floor.known:
        return []
    plain, structures = model.without_inputs(), [atoms for _, atoms in floor.known]
    labelled = floor.energies
    own = energies_per_atom(plain, structures, [i for i, _ in floor.known])
    kept, remarks = np.isfinite(own), []
    # Labels belong to other values of the inputs than the typical ones, so they cannot be compared.
    if kept.any() and not model.inputs:
        limit, own = floor.softness * HOLE_DEPTH / 2, np.where(kept, own, labelled)
        if (zero := other_zero(structures, own - labelled, limit / 2)) is not None:
            labelled = labelled + zero
            remarks.append(
                "the energies of the data count from another zero than the model's, by about"
                f" {np.median(zero):+.3f} eV/atom. The tests allow for that"
            )
        # High above the other structures an error is ordinary, and does not touch the floor.
        excess, errors = own - composition_part(structures, own), np.abs(own - labelled)
        agreed = errors <= limit + np.maximum(excess - np.maximum(own - labelled, 0), 0)
        disputed = np.flatnonzero(~agreed)
        if agreed.any():
            kept &= excess >= excess[agreed].min()
            if "grade" in model.arrays:
                found = grades(plain, [structures[k] for k in disputed])
                kept[disputed] &= np.array([values.max() for values in found]) <= FAR
        if len(disputed):
            worst = disputed[np.argsort(-errors[disputed])][:FEW]
            places = "; ".join(origin(structures[k], floor.known[k][0]) for k in worst)
            more = f" and {len(disputed) - FEW:,} more" * (len(disputed) > FEW)
            remarks.append(
                f"the model and the energy label differ by up to {errors.max():.3g} eV/atom in"
                f" {places}{more}. One of them is wrong; the tests do not rest on these labels"
            )
    if kept.any():
        floor.rest_on([floor.known[k] for k in np.flatnonzero(kept)], own[kept])
    return remarks
