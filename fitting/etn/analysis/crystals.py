"""Lattice constants, elastic constants, and vacancy and surface energies of elemental crystals."""

from __future__ import annotations

from typing import Any

import numpy as np
from ase import Atoms
from ase.build import bulk, surface
from ase.data import atomic_numbers, covalent_radii, reference_states
from ase.stress import voigt_6_to_full_3x3_strain
from ase.units import GPa, J, m
from scipy.optimize import minimize, root

from etn.analysis.batches import Array, energies_per_atom, grades
from etn.model import Calculator, Model

# The lattice constant in units of the nearest-neighbour distance.
LATTICES = {"fcc": 2**0.5, "bcc": 2 / 3**0.5, "diamond": 4 / 3**0.5, "hcp": 1.0, "sc": 1.0}

STRAIN = 0.005
_WIDTH = 12.0  # Å, at least, of the vacancy's cell and of a slab
_FORCE = 1e-4  # eV/Å, at which a relaxation ends


def usual_lattice(element: str) -> str | None:
    """The lattice of the element at room temperature, if it is one of LATTICES."""
    lattice = (reference_states[atomic_numbers[element]] or {}).get("symmetry")
    return lattice if lattice in LATTICES else None


def _cell(element: str, lattice: str, a: float, c: float | None = None) -> Atoms:
    atoms = bulk("X", lattice, a=a, c=c) if lattice == "hcp" else bulk("X", lattice, a, cubic=True)
    atoms.numbers[:] = atomic_numbers[element]
    return atoms


def relaxed_crystal(model: Model, element: str, lattice: str) -> Atoms | None:
    """The conventional cell without stress, or None if there is none near the expected size."""
    state = reference_states[atomic_numbers[element]] or {}
    if usual := usual_lattice(element):
        expected = state["a"] / LATTICES[usual] * LATTICES[lattice]
    else:
        expected = 2 * covalent_radii[atomic_numbers[element]] * LATTICES[lattice]
    sizes = expected * np.linspace(0.85, 1.2, 71)
    energies = energies_per_atom(model, [_cell(element, lattice, a) for a in sizes])
    minima = sizes[1:-1][(energies[1:-1] < energies[:-2]) & (energies[1:-1] < energies[2:])]
    if not len(minima):
        return None
    a = minima[np.abs(minima - expected).argmin()]
    start = np.array([a, a * (8 / 3) ** 0.5] if lattice == "hcp" else [a])
    calculator = Calculator(model)

    def stress(lengths: Array) -> Array:
        cell = _cell(element, lattice, *np.clip(lengths, 0.7 * start, 1.3 * start))
        return calculator.get_stress(cell)[[0, 2][: len(lengths)]]

    lengths = root(stress, start).x
    if np.abs(stress(lengths)).max() > 1e-6 or np.abs(lengths / start - 1).max() >= 0.3:
        return None
    return _cell(element, lattice, *lengths)


def relaxed(model: Model, atoms: Atoms) -> Atoms:
    """A copy with a calculator, at a minimum within 1 Å along each axis. The cell stays."""
    atoms = atoms.copy()
    atoms.calc = Calculator(model)

    def energy(positions: Array) -> tuple[float, Array]:
        atoms.positions = positions.reshape(-1, 3)
        return atoms.get_potential_energy(), -atoms.get_forces().ravel()

    start = atoms.positions.ravel().copy()
    options: Any = {"gtol": _FORCE, "ftol": 0, "maxfun": 300}
    bounds = list(zip(start - 1, start + 1, strict=True))
    energy(minimize(energy, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)
    return atoms


def elastic_tensor(model: Model, crystal: Atoms, relax: bool = True) -> Array:
    """The 6 × 6 stiffness in GPa, by central differences of the stress."""

    def stress(strain: Array) -> Array:
        atoms = crystal.copy()
        atoms.set_cell(crystal.cell @ voigt_6_to_full_3x3_strain(strain), scale_atoms=True)
        return Calculator(model).get_stress(relaxed(model, atoms) if relax else atoms)

    columns = np.array([stress(strain) - stress(-strain) for strain in STRAIN * np.eye(6)])
    return (columns + columns.T) / (4 * STRAIN * GPa)


def supercell(atoms: Atoms, width: float) -> Atoms:
    """Repeated along its periodic directions until it is at least this wide."""
    heights = 1 / np.linalg.norm(atoms.cell.complete().reciprocal(), axis=1)
    return atoms.repeat(np.where(atoms.pbc, np.ceil(width / heights), 1).astype(int))


def _excess(model: Model, crystal: Atoms, defect: Atoms) -> float:
    bulk_energy = energies_per_atom(model, [crystal])[0]
    return float(relaxed(model, defect).get_potential_energy() - len(defect) * bulk_energy)


def vacancy_energy(model: Model, crystal: Atoms) -> float:
    """The formation energy in eV, relaxed at fixed volume."""
    return _excess(model, crystal, supercell(crystal, _WIDTH)[1:])


def surface_energy(model: Model, crystal: Atoms, plane: tuple[int, int, int]) -> float:
    """In J/m², relaxed but not reconstructed, for the better of the two ways to cut."""
    layers = int(np.ceil(1.5 * _WIDTH * np.linalg.norm(plane @ crystal.cell.reciprocal())))
    energies = []
    for origin in crystal.positions[:2]:
        shifted = crystal.copy()
        shifted.translate(-origin)
        slab = surface(shifted, plane, layers, vacuum=model.cutoff)
        energies.append(_excess(model, crystal, slab) / (2 * slab.cell.area(2)))
    return float(min(energies) / (J / m**2))


def crystal_grade(model: Model, crystal: Atoms) -> float | None:
    """The largest extrapolation grade in the crystal, or None if the model has no grade."""
    return float(grades(model, [crystal])[0].max()) if "grade" in model.arrays else None


def properties(model: Model, crystal: Atoms, lattice: str) -> dict[str, Any]:
    """What `etn check --json` gives for a relaxed crystal."""
    hexagonal = lattice == "hcp"
    stiffness = elastic_tensor(model, crystal)
    names = ["11", "12", "13", "33", "44"] if hexagonal else ["11", "12", "44"]
    planes = {"100": (1, 0, 0), "110": (1, 1, 0), "111": (1, 1, 1)}
    planes = {"0001": (0, 0, 1)} if hexagonal else planes
    a, _, c = crystal.cell.lengths().tolist()
    return {
        "element": crystal.symbols[0],
        "lattice": lattice,
        "a": a,
        "c": c if hexagonal else None,
        "energy": float(energies_per_atom(model, [crystal])[0]),
        "elastic": {f"C{n}": float(stiffness[int(n[0]) - 1, int(n[1]) - 1]) for n in names},
        "stable": bool(np.linalg.eigvalsh(stiffness).min() > 0),
        "vacancy": vacancy_energy(model, crystal),
        "surfaces": {name: surface_energy(model, crystal, hkl) for name, hkl in planes.items()},
        "grade": crystal_grade(model, crystal),
    }
