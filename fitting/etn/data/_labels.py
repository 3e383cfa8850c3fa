"""The labels, group and origin of any ase.Atoms."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from etn.data._keys import agreed, candidates, label_value
from etn.errors import EtnError

ORIGIN = "etn_origin"
GROUP = "config_type"


class Labels(NamedTuple):
    """None stands for a missing label. The arrays may be the structure's own: do not edit them."""

    energy: float | None  # eV
    forces: np.ndarray | None  # (n, 3), eV/Å
    stress: np.ndarray | None  # xx yy zz yz xz xy, eV/Å³, positive in tension


def origin(atoms: Atoms, index: int) -> str:
    """Where a structure came from, for messages. Frames count from 0, as in ASE and OVITO."""
    return str(atoms.info.get(ORIGIN) or f"structure {index}")


def group(atoms: Atoms) -> str:
    """The name of a structure's group."""
    name = atoms.info.get(GROUP)
    return "default" if name is None else str(name) or "default"


def labels(atoms: Atoms, index: int | None = None) -> Labels:
    """The stored labels, from the calculator's results or from keys such as REF_energy.

    Nothing is calculated and no constraint is applied. `index` serves error messages.
    """
    if not isinstance(atoms, Atoms):
        raise EtnError(f"expected an ase.Atoms, found {type(atoms).__name__}")
    try:
        return _labels(atoms)
    except ValueError as error:
        if index is None and ORIGIN not in atoms.info:
            raise EtnError(f"structure {atoms.get_chemical_formula()}: {error}") from None
        raise EtnError(f"{origin(atoms, index or 0)}: {error}") from None


def _labels(atoms: Atoms) -> Labels:
    keys = candidates(tuple(atoms.info), tuple(atoms.arrays))
    results = getattr(atoms.calc, "results", None) or {}
    if results and _is_stale(atoms):
        if isinstance(atoms.calc, SinglePointCalculator) or not any(keys.values()):
            raise ValueError(
                "its calculator's results belong to another geometry: the atoms were changed "
                "afterwards, or several structures share one calculator"
            )
        results = {}
    if "free_energy" in results and "energy" not in results and not keys["energy"]:
        results = {**results, "energy": results["free_energy"]}
    n_atoms, cell = len(atoms), atoms.cell.array
    found: list[Any] = []
    for label, options in keys.items():
        values = {}
        if label != "stress" or all(atoms.pbc.tolist()):
            if results.get(label) is not None:
                name = f"the calculator's {label}"
                values[name] = label_value(label, name, results[label], n_atoms, cell)
            for kind, key in options:
                raw = (atoms.arrays if kind == "forces" else atoms.info)[key]
                if raw is not None and not (values and str(key).lower() == "free_energy"):
                    values[key] = label_value(kind, key, raw, n_atoms, cell)
        if label == "forces" and not values:
            for kind, key in candidates((), tuple(atoms.info))[label]:
                values[key] = label_value(kind, key, atoms.info[key], n_atoms, cell)
        remedy = f"delete all but one, or use etn.read(..., {label}_key=...)"
        found.append(agreed(label, values, remedy) if values else None)
    return Labels(*found)


def _is_stale(atoms: Atoms) -> bool:
    """Whether the atoms changed since the calculator saw them, other than by wrapping."""
    seen = getattr(atoms.calc, "atoms", None)
    if seen is None or seen is atoms:
        return False
    if seen.numbers.tolist() != atoms.numbers.tolist() or seen.pbc.tolist() != atoms.pbc.tolist():
        return True
    cell = atoms.cell.array
    if (
        seen.positions.tobytes() == atoms.positions.tobytes()
        and seen.cell.array.tobytes() == cell.tobytes()
    ):
        return False
    lattice = cell[atoms.pbc]
    moves = atoms.positions - seen.positions
    if len(lattice):
        moves -= np.round(moves @ np.linalg.pinv(lattice)) @ lattice
    strain = lattice - seen.cell.array[atoms.pbc]
    return not ((np.abs(moves) < 1e-10).all() and (np.abs(strain) < 1e-10).all())
