"""The relaxed cell, equation of state, elastic tensor and phonons of any crystal."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import spglib
from ase import Atoms
from ase.calculators.calculator import BaseCalculator
from ase.eos import EquationOfState
from ase.geometry import minkowski_reduce
from ase.units import GPa

from etn.errors import EtnError
from etn.md.geometry import opened
from etn.model.scales import SHAKE
from etn.properties import mechanics
from etn.properties.mechanics import STRAIN, energy_per_atom, relaxed, relaxed_cell, strained
from etn.properties.phonons import phonons


def properties(calculator: BaseCalculator, atoms: Atoms, cutoff: float) -> dict[str, Any]:
    """What `etn.analysis.compound_properties` gives. `cutoff` is the calculator's reach in Å."""
    if not len(atoms) or not opened(atoms, cutoff).pbc.all():
        raise EtnError("properties need a cell that is periodic along all axes, without vacuum")
    given = relaxed_cell(calculator, atoms)
    crystal = relaxed_cell(calculator, primitive_cell(given))
    stiffness = mechanics.elastic_tensor(calculator, crystal)
    return {
        "formula": crystal.get_chemical_formula("metal"),
        "cell": given.cell.cellpar().tolist(),
        "primitive": {
            "symbols": crystal.get_chemical_symbols(),
            "cell": crystal.cell.array.tolist(),
            "positions": crystal.positions.tolist(),
            **({"masses": crystal.get_masses().tolist()} if crystal.has("masses") else {}),
        },
        "volume": float(crystal.cell.volume / len(crystal)),
        "energy": energy_per_atom(calculator, crystal),
        "equation_of_state": equation_of_state(calculator, crystal),
        "elastic": stiffness.tolist(),
        "stable": bool(np.linalg.eigvalsh(stiffness).min() > 0),
        "phonons": phonons(calculator, crystal, cutoff),
        "grade": mechanics.largest_grade(calculator, crystal),
    }


def primitive_cell(atoms: Atoms) -> Atoms:
    """The smallest cell that repeats to these atoms, in their axes, with the shortest vectors.

    Atoms of one element differ if their masses, initial moments or initial charges do.
    """
    traits = atoms.get_masses(), atoms.get_initial_magnetic_moments(), atoms.get_initial_charges()
    table = np.column_stack([atoms.numbers, *traits])
    _, firsts, kinds = np.unique(table, axis=0, return_index=True, return_inverse=True)
    given = atoms.cell.array, atoms.get_scaled_positions(), kinds.ravel()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of its errors
        found = spglib.standardize_cell(given, to_primitive=True, no_idealize=True, symprec=SHAKE)
    cell, fractions, kinds = found or given
    result = atoms[firsts[kinds]]
    result.positions, shortest = fractions @ cell, minkowski_reduce(cell)[0]
    result.cell = np.sign(np.linalg.det(shortest)) * shortest
    result.wrap()
    return result


def equation_of_state(calculator: BaseCalculator, crystal: Atoms) -> dict[str, Any]:
    """Energies per atom with relaxed atoms in a cell of fixed shape, and the bulk modulus in GPa.

    The modulus is None if the curve has no minimum.
    """
    cells = [strained(crystal, k * STRAIN * np.repeat([1, 0], 3)) for k in range(-3, 4)]
    volumes = [float(atoms.cell.volume / len(atoms)) for atoms in cells]
    energies = [energy_per_atom(calculator, relaxed(calculator, atoms)) for atoms in cells]
    try:
        modulus = float(EquationOfState(volumes, energies).fit(warn=False)[2] / GPa)
    except ValueError:
        modulus = None
    return {"volumes": volumes, "energies": energies, "bulk_modulus": modulus}
