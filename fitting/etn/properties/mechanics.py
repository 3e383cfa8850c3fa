"""Relaxing and straining a structure."""

from __future__ import annotations

from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import BaseCalculator
from ase.filters import UnitCellFilter
from ase.optimize import LBFGS
from ase.stress import voigt_6_to_full_3x3_strain
from ase.units import GPa
from scipy.optimize import minimize

from etn.errors import EtnError
from etn.model import Calculator
from etn.model.arrays import Array

STRAIN = 0.005  # small enough to be harmonic, and large enough to outweigh what relaxing leaves

_FORCE = 1e-4  # eV/Å, at which a relaxation ends; symmetry is then back to well within `SHAKE`
ROUGH_FORCE = 5e-3  # the same where only the energy is wanted, to about a meV
_COMPLIANCE = 0.02  # Å²/eV. The first step of L-BFGS-B is the gradient itself, however long
_RATTLE = 0.1  # Å
_MAX_STEPS = 1000  # a structure that needs more is not near a minimum


class NoMinimum(EtnError):
    """A structure does not relax to anything near itself."""


def relaxed(
    calculator: BaseCalculator, atoms: Atoms, force: float = _FORCE, along_z: bool = False
) -> Atoms:
    """A copy with the calculator, at a minimum within 1 Å along each axis. The cell stays."""
    atoms = atoms.copy()
    atoms.calc = calculator

    def energy(positions: Array) -> tuple[float, Array]:
        atoms.positions = positions.reshape(-1, 3)
        return _COMPLIANCE * atoms.get_potential_energy(), -_COMPLIANCE * atoms.get_forces().ravel()

    start, room = atoms.positions.ravel().copy(), np.tile([not along_z, not along_z, 1], len(atoms))
    options: Any = {"gtol": _COMPLIANCE * force, "ftol": 0, "maxfun": _MAX_STEPS}
    bounds = list(zip(start - room, start + room, strict=True))
    energy(minimize(energy, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)
    return atoms


def relaxed_cell(calculator: BaseCalculator, start: Atoms, force: float = _FORCE) -> Atoms:
    """A copy without constraints, forces or stress."""
    atoms = start.copy()
    atoms.calc, atoms.constraints = calculator, []
    for converged in LBFGS(UnitCellFilter(atoms), logfile=None).irun(force, _MAX_STEPS):
        stretches = np.linalg.svd(np.linalg.solve(start.cell, atoms.cell), compute_uv=False)
        if not 0.7 < stretches.min() <= stretches.max() < 1.4:
            break
        if converged:
            return atoms.copy()
    raise NoMinimum("has no energy minimum near its own shape")


def roughly_relaxed(calculator: BaseCalculator, start: Atoms) -> Atoms:
    """The same to `ROUGH_FORCE`, or a plain copy if there is no minimum."""
    try:
        return relaxed_cell(calculator, start, ROUGH_FORCE)
    except NoMinimum:
        return start.copy()


def settled(calculator: BaseCalculator, start: Atoms) -> Atoms:
    """Roughly relaxed from a rattled copy, as a draw of a disordered crystal needs.

    Whatever symmetry that has is by chance, and may hold it on a saddle.
    """
    atoms = start.copy()
    atoms.positions += np.random.default_rng(0).normal(0, _RATTLE, atoms.positions.shape)
    return roughly_relaxed(calculator, atoms)


def strained(crystal: Atoms, strain: Array) -> Atoms:
    """A copy under a strain in Voigt order."""
    atoms = crystal.copy()
    atoms.set_cell(crystal.cell @ voigt_6_to_full_3x3_strain(strain), scale_atoms=True)
    return atoms


def elastic_tensor(calculator: BaseCalculator, crystal: Atoms, relax: bool = True) -> Array:
    """The 6 × 6 stiffness in GPa, by central differences of the stress."""

    def stress(strain: Array) -> Array:
        atoms = strained(crystal, strain)
        return calculator.get_stress(relaxed(calculator, atoms) if relax else atoms)

    columns = np.array([stress(strain) - stress(-strain) for strain in STRAIN * np.eye(6)])
    return (columns + columns.T) / (4 * STRAIN * GPa)


def energy_per_atom(calculator: BaseCalculator, atoms: Atoms) -> float:
    """In eV."""
    return float(calculator.get_potential_energy(atoms)) / len(atoms)


def largest_grade(calculator: BaseCalculator, atoms: Atoms) -> float | None:
    """The largest extrapolation grade of the atoms, or None if the calculator has no grade."""
    if isinstance(calculator, Calculator) and "grade" in calculator.model.arrays:
        return float(calculator.get_property("grades", atoms).max())
    return None
