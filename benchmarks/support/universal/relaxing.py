"""Relaxations that take few evaluations, and work with the teacher's single precision."""

import numpy as np
from ase import Atoms, units
from ase.calculators.calculator import BaseCalculator
from ase.stress import voigt_6_to_full_3x3_stress
from scipy.linalg import expm
from scipy.optimize import minimize

# Orthonormal strains. The first five keep the volume.
_PAIRS = [np.outer(*np.eye(3)[[k - 1, k]]) for k in range(3)]
_STRAINS = np.array(
    [(pair + pair.T) / 2**0.5 for pair in _PAIRS]
    + [np.diag([1, -1, 0]) / 2**0.5, np.diag([1, 1, -2]) / 6**0.5, np.eye(3) / 3**0.5]
)
FIXED, SHAPE, CELL = 0, 5, 6  # how many of them are free

_UNIT = 0.1  # Å, the length of the first step
_FORCE = 0.003  # eV/Å
_EVALUATIONS = 150
_VOLUME_STEP = 0.02


def relaxed(calculator: BaseCalculator, start: Atoms, free: int = FIXED) -> Atoms:
    """A copy at the nearest minimum, with the calculator."""
    atoms, strains = start.copy(), _STRAINS[:free]
    atoms.calc = calculator
    # This makes strains about as stiff as displacements.
    scale = 1 / (len(start) ** (1 / 6) * start.cell.volume ** (1 / 3))

    def energy(variables: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = expm(_UNIT * scale * np.tensordot(variables[:free], strains, 1))
        atoms.cell.array[:] = start.cell.array @ gradient
        atoms.positions = (start.positions + _UNIT * variables[free:].reshape(-1, 3)) @ gradient
        calculator.calculate(atoms)
        results = calculator.results
        stress = voigt_6_to_full_3x3_stress(results["stress"])
        by_strain = scale * atoms.cell.volume * (strains * stress).sum((1, 2))
        slopes = np.concatenate([by_strain, -(results["forces"] @ gradient).ravel()])
        return results["energy"], _UNIT * slopes

    reach = np.repeat([0.5 / scale, 2.0], [free, 3 * len(start)]) / _UNIT
    options = {"gtol": _UNIT * _FORCE, "ftol": 0, "maxfun": _EVALUATIONS, "maxls": 6}
    bounds = np.column_stack([-reach, reach])
    found = minimize(energy, 0 * reach, (), "L-BFGS-B", True, bounds=bounds, options=options)
    energy(found.x)
    return atoms


def bulk_modulus(calculator: BaseCalculator, crystal: Atoms) -> float:
    """In GPa, the mean of Voigt's, at a fixed shape, and Reuss's, at a relaxed one."""
    pressures = []
    for sign in (-1, 1):
        atoms = crystal.copy()
        atoms.set_cell(crystal.cell * np.exp(sign * _VOLUME_STEP / 3), scale_atoms=True)
        for free in (FIXED, SHAPE):
            atoms = relaxed(calculator, atoms, free)
            pressures.append(sign * atoms.get_stress()[:3].mean())
    return float(sum(pressures) / (4 * _VOLUME_STEP * units.GPa))
