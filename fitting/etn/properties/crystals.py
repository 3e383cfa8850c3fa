"""Lattice constants, elastic constants, and vacancy and surface energies of elemental crystals."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from ase import Atoms
from ase.build import bulk, surface
from ase.calculators.calculator import BaseCalculator
from ase.data import atomic_numbers, covalent_radii, reference_states
from ase.units import J, m

from etn.md.geometry import heights
from etn.properties import mechanics
from etn.properties.mechanics import NoMinimum, energy_per_atom, largest_grade, relaxed

# The lattice constant in units of the nearest-neighbour distance.
LATTICES = {"fcc": 2**0.5, "bcc": 2 / 3**0.5, "diamond": 4 / 3**0.5, "hcp": 1.0, "sc": 1.0}

_WIDTH = 12.0  # Å, at least, of the vacancy's cell and of a slab, so that images hardly matter


def usual_lattice(element: str) -> str | None:
    """The lattice of the element at room temperature, if it is one of LATTICES."""
    lattice = (reference_states[atomic_numbers[element]] or {}).get("symmetry")
    return lattice if lattice in LATTICES else None


def _cell(element: str, lattice: str, a: float, c: float | None = None) -> Atoms:
    atoms = bulk("X", lattice, a=a, c=c) if lattice == "hcp" else bulk("X", lattice, a, cubic=True)
    atoms.numbers[:] = atomic_numbers[element]
    return atoms


def relaxed_crystal(calculator: BaseCalculator, element: str, lattice: str) -> Atoms | None:
    """The conventional cell without stress, or None if there is none near the expected size."""
    state = reference_states[atomic_numbers[element]] or {}
    if usual := usual_lattice(element):
        expected = state["a"] / LATTICES[usual] * LATTICES[lattice]
    else:
        expected = 2 * covalent_radii[atomic_numbers[element]] * LATTICES[lattice]
    sizes = expected * np.linspace(0.85, 1.2, 71)
    energies = np.array([energy_per_atom(calculator, _cell(element, lattice, a)) for a in sizes])
    minima = sizes[1:-1][(energies[1:-1] < energies[:-2]) & (energies[1:-1] < energies[2:])]
    if not len(minima):
        return None
    a = minima[np.abs(minima - expected).argmin()]
    with suppress(NoMinimum):
        cell = mechanics.relaxed_cell(calculator, _cell(element, lattice, a, a * (8 / 3) ** 0.5))
        return _cell(element, lattice, *cell.cell.lengths()[1:])
    return None


def supercell(atoms: Atoms, width: float) -> Atoms:
    """Repeated along its periodic directions until it is at least this wide."""
    return atoms.repeat(np.where(atoms.pbc, np.ceil(width / heights(atoms)), 1).astype(int))


def _excess(calculator: BaseCalculator, crystal: Atoms, defect: Atoms) -> tuple[float, Atoms]:
    """The energy of a relaxed defect over that of as many atoms of the crystal; and its atoms."""
    atoms = relaxed(calculator, defect)
    excess = energy_per_atom(calculator, atoms) - energy_per_atom(calculator, crystal)
    return len(atoms) * excess, atoms


def vacancy(calculator: BaseCalculator, crystal: Atoms) -> tuple[float, Atoms]:
    """The formation energy in eV, relaxed at fixed volume; and the cell that has it."""
    return _excess(calculator, crystal, supercell(crystal, _WIDTH)[1:])


def free_surface(
    calculator: BaseCalculator, crystal: Atoms, plane: tuple[int, int, int]
) -> tuple[float, Atoms]:
    """J/m², relaxed but not reconstructed, of the better of the two ways to cut; and that slab."""
    layers = int(np.ceil(1.5 * _WIDTH * np.linalg.norm(plane @ crystal.cell.reciprocal())))
    cuts = []
    for origin in crystal.positions[:2]:
        shifted = crystal.copy()
        shifted.translate(-origin)
        cuts.append(_excess(calculator, crystal, surface(shifted, plane, layers, _WIDTH / 2)))
    energy, slab = min(cuts, key=lambda cut: cut[0])
    return float(energy / (2 * slab.cell.area(2)) / (J / m**2)), slab


def properties(calculator: BaseCalculator, crystal: Atoms, lattice: str) -> dict[str, Any]:
    """What `etn check --json` gives for a relaxed crystal."""
    hexagonal = lattice == "hcp"
    stiffness = mechanics.elastic_tensor(calculator, crystal)
    names = ["11", "12", "13", "33", "44"] if hexagonal else ["11", "12", "44"]
    planes = {"100": (1, 0, 0), "110": (1, 1, 0), "111": (1, 1, 1)}
    planes = {"0001": (0, 0, 1)} if hexagonal else planes
    defects = {name: free_surface(calculator, crystal, hkl) for name, hkl in planes.items()}
    defects["vacancy"] = vacancy(calculator, crystal)
    a, _, c = crystal.cell.lengths().tolist()
    return {
        "element": crystal.symbols[0],
        "lattice": lattice,
        "a": a,
        "c": c if hexagonal else None,
        "energy": energy_per_atom(calculator, crystal),
        "elastic": {f"C{n}": float(stiffness[int(n[0]) - 1, int(n[1]) - 1]) for n in names},
        "stable": bool(np.linalg.eigvalsh(stiffness).min() > 0),
        "vacancy": defects["vacancy"][0],
        "surfaces": {name: defects[name][0] for name in planes},
        "grade": largest_grade(calculator, crystal),
        "defect_grades": {name: largest_grade(calculator, d[1]) for name, d in defects.items()},
    }
