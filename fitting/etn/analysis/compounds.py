"""The relaxed cell, equation of state, elastic tensor and phonons of any crystal."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from ase import Atoms
from ase.eos import EquationOfState
from ase.filters import UnitCellFilter
from ase.geometry import minkowski_reduce
from ase.optimize import LBFGS
from ase.units import GPa
from scipy.spatial import KDTree

from etn._files import PathLike
from etn.analysis.batches import as_model
from etn.analysis.crystals import crystal_grade, elastic_tensor, relaxed
from etn.analysis.phonons import phonons
from etn.errors import EtnError
from etn.md.geometry import heights, opened
from etn.model import Calculator, Model

_FORCE = 2e-4  # eV/Å, at which a relaxation ends
_MAX_STEPS = 1000
_VOLUMES = np.linspace(0.96, 1.04, 7)
_SAME_SITE = 0.02  # Å


class NoMinimum(EtnError):
    """A structure does not relax to anything near itself."""


def compound_properties(model: Model | PathLike, atoms: Atoms) -> dict[str, Any]:
    """Relax a periodic structure, reduce it to its primitive cell, and find its properties.

    The result is an entry of "compounds" in `etn check --json`. The structure keeps its
    orientation, so the elastic tensor is in the axes that it came in.

    Raises:
        EtnError: If the structure is no bulk crystal, or has no energy minimum near its shape.
    """
    model = as_model(model).without_inputs()
    if not len(atoms) or not opened(atoms, model.cutoff).pbc.all():
        raise EtnError("properties need a cell that is periodic along all axes, without vacuum")
    given = relaxed_cell(model, atoms)
    crystal = relaxed_cell(model, primitive_cell(given))
    stiffness = elastic_tensor(model, crystal)
    return {
        "formula": crystal.get_chemical_formula("metal"),
        "cell": given.cell.cellpar().tolist(),
        "primitive": {
            "symbols": crystal.get_chemical_symbols(),
            "cell": crystal.cell.array.tolist(),
            "positions": crystal.positions.tolist(),
        },
        "volume": float(crystal.cell.volume / len(crystal)),
        "energy": model.predict(crystal) / len(crystal),
        "equation_of_state": equation_of_state(model, crystal),
        "elastic": stiffness.tolist(),
        "stable": bool(np.linalg.eigvalsh(stiffness).min() > 0),
        "phonons": phonons(model, crystal),
        "grade": crystal_grade(model, crystal),
    }


def relaxed_cell(model: Model, start: Atoms) -> Atoms:
    """A bare copy without forces or stress."""
    atoms = Atoms(start.numbers, start.positions, cell=start.cell, pbc=True)
    atoms.calc = Calculator(model)
    for converged in LBFGS(UnitCellFilter(atoms), logfile=None).irun(_FORCE, _MAX_STEPS):
        stretches = np.linalg.svd(np.linalg.solve(start.cell, atoms.cell), compute_uv=False)
        if not 0.7 < stretches.min() <= stretches.max() < 1.4:
            break
        if converged:
            return atoms.copy()
    raise NoMinimum("has no energy minimum near its own shape")


def primitive_cell(atoms: Atoms) -> Atoms:
    """The smallest cell that repeats to these atoms, with the shortest lattice vectors."""
    atoms = atoms.copy()
    atoms.set_cell(minkowski_reduce(atoms.cell.array)[0])
    fractions = atoms.get_scaled_positions() % 1
    tree, tolerance = KDTree(fractions, boxsize=np.ones(3)), _SAME_SITE / heights(atoms).min()
    elements, counts = np.unique(atoms.numbers, return_counts=True)
    rare = fractions[atoms.numbers == elements[counts.argmin()]]
    shifts, orbits = [], []
    for shift in rare - rare[0]:
        misses, images = tree.query(fractions + shift)
        if np.max(misses) < tolerance and (atoms.numbers[images] == atoms.numbers).all():
            shifts.append(shift - np.rint(shift))
            orbits.append(images)
    # A group of m translations has multiples of 1/m for its coordinates.
    exact = np.rint(np.array(shifts) * len(shifts)) / len(shifts)
    neighbours = np.array(list(itertools.product((0, 1, -1), repeat=3)))
    vectors = (exact[:, None] + neighbours).reshape(-1, 3) @ atoms.cell.array
    basis: list[Any] = []
    for vector in vectors[np.argsort(np.linalg.norm(vectors, axis=1).round(3), kind="stable")]:
        if len(basis) < 3 and np.linalg.matrix_rank([*basis, vector], tol=1e-6) > len(basis):
            basis.append(vector)
    result = atoms[np.unique(np.min(orbits, axis=0))]
    result.set_cell(np.sign(np.linalg.det(basis)) * np.array(basis))
    result.wrap()
    # Near the tolerance, the translations that were found need not form a group.
    same = np.isclose(result.cell.volume / len(result), atoms.cell.volume / len(atoms))
    return result if same else atoms


def equation_of_state(model: Model, crystal: Atoms) -> dict[str, Any]:
    """Energies per atom with relaxed atoms in a cell of fixed shape, and the bulk modulus in GPa.

    The modulus is None if the curve has no minimum.
    """
    volumes, energies = _VOLUMES * crystal.cell.volume / len(crystal), []
    for factor in np.cbrt(_VOLUMES):
        atoms = crystal.copy()
        atoms.set_cell(factor * crystal.cell.array, scale_atoms=True)
        energies.append(float(relaxed(model, atoms).get_potential_energy()) / len(atoms))
    try:
        modulus = float(EquationOfState(volumes, energies).fit(warn=False)[2] / GPa)
    except ValueError:
        modulus = None
    return {"volumes": volumes.tolist(), "energies": energies, "bulk_modulus": modulus}
