"""Lattices and point defects of elemental metals, against the teacher."""

from collections.abc import Sequence

import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.calculators.calculator import BaseCalculator
from ase.data import atomic_numbers, chemical_symbols

from potentials.universal import lattices
from potentials.universal.chemistry import METALS
from support.universal.bench import Bench, verdict
from support.universal.relaxing import CELL, bulk_modulus, relaxed

JUDGED = {"Cu": "fcc", "Ni": "fcc", "Mo": "bcc", "W": "bcc", "Nb": "bcc", "Ta": "bcc"}
TOLERANCE = 0.2

_DUMBBELLS = {"fcc": ["100"], "bcc": ["110", "111"], "hcp": ["001"]}
# Repeats of the conventional cell: 108 or 128 atoms for the judged metals, 32 to 54 for the rest.
_LARGE = {"fcc": 3, "bcc": 4}
_SMALL = {"fcc": 2, "bcc": 3, "hcp": (3, 3, 2)}


def _crystal(symbol: str, lattice: str, volume: float) -> Atoms:
    atoms = bulk(symbol, lattice, a=1, cubic=lattice != "hcp")
    atoms.set_cell(atoms.cell * (volume * len(atoms) / atoms.cell.volume) ** (1 / 3), True)
    return atoms


def _properties(
    calculator: BaseCalculator, start: Atoms, repeats: int | tuple, axes: Sequence[str]
) -> dict[str, float]:
    """Defects are relaxed at the crystal's own volume, and keep their symmetry."""
    crystal = relaxed(calculator, start, CELL)
    energy, perfect = crystal.get_potential_energy() / len(crystal), crystal.repeat(repeats)
    found = {"a": crystal.cell.lengths()[0], "B": bulk_modulus(calculator, crystal)}
    defects = {"vacancy": perfect[1:]}
    for axis in axes:
        half = np.array(list(axis), float)
        half *= 0.45 * (crystal.cell.volume / len(crystal)) ** (1 / 3) / np.linalg.norm(half)
        defects[f"<{axis}>"] = atoms = perfect + perfect[:1]
        atoms.positions[[0, -1]] += half, -half
    for name, atoms in defects.items():
        found[name] = relaxed(calculator, atoms).get_potential_energy() - len(atoms) * energy
    return found


def _lowest(bench: Bench, symbol: str, names: Sequence[str]) -> tuple[str, float]:
    """The teacher's lattice among these, and its volume."""
    minima = {name: lattices.relax(bench.teacher, name, atomic_numbers[symbol]) for name in names}
    name = min(names, key=lambda name: minima[name][2])
    return name, minima[name][0]


def _compare(bench: Bench, symbol: str) -> dict[str, float]:
    """Print a metal's line, and give the relative errors."""
    names = [JUDGED[symbol]] if symbol in JUDGED else list(_SMALL)
    lattice, volume = bench.cached(f"lattice-{symbol}", lambda: _lowest(bench, symbol, names))
    case = _crystal(symbol, lattice, volume), _SMALL[lattice], _DUMBBELLS[lattice][:1]
    if symbol in JUDGED:
        case = case[0], _LARGE[lattice], _DUMBBELLS[lattice]
    teacher = bench.cached(f"metal-{symbol}", lambda: _properties(bench.teacher, *case))
    if teacher["B"] < 1:
        print(f"{symbol:3}{lattice}  is left out: the teacher does not bind it")
        return {}
    own = _properties(bench.calculator([symbol]), *case)
    errors = {name: (own[name] - value) / abs(value) for name, value in teacher.items()}
    digits = {"a": 3, "B": 0}
    parts = [
        f"{name} {own[name]:5.{digits.get(name, 2)}f} ({value:5.{digits.get(name, 2)}f}"
        f" {errors[name]:+6.1%})"
        for name, value in teacher.items()
    ]
    print(f"{symbol:3}{lattice}  {'  '.join(parts)}")
    return errors


def defects(bench: Bench) -> bool:
    """Vacancies and dumbbells of six metals. The sample is of the metals."""
    print("Å, GPa and eV: model (teacher, difference)")
    symbols = bench.some([symbol for symbol in JUDGED if bench.knows([symbol])])
    rows = [_compare(bench, symbol) for symbol in symbols]
    errors = [abs(error) for row in rows for name, error in row.items() if name not in ("a", "B")]
    worst = np.max(errors) if errors else np.nan
    text = f"the worst defect is {worst:.1%} off; at most {TOLERANCE:.0%}"
    return verdict(text, worst <= TOLERANCE, len(symbols) == len(JUDGED))


def elements(bench: Bench) -> bool:
    """The metals that `defects` leaves out, for making choices. The sample is of the metals."""
    print("Å, GPa and eV: model (teacher, difference)")
    symbols = [chemical_symbols[number] for number in METALS]
    symbols = bench.some([each for each in symbols if each not in JUDGED and bench.knows([each])])
    rows = [_compare(bench, symbol) for symbol in symbols]
    errors = np.array([list(row.values()) for row in rows if row])
    names = "lattice constant", "bulk modulus", "vacancy", "dumbbell"
    for name, column in zip(names, errors.reshape(-1, 4).T, strict=True):
        if len(column):
            print(
                f"{name:17}median error {np.median(abs(column)):6.2%}, with its sign"
                f" {np.median(column):+6.2%}; {np.sum(abs(column) > TOLERANCE)} of {len(column)}"
                f" are more than {TOLERANCE:.0%} off"
            )
    return True
