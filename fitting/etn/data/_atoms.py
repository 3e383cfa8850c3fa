"""Making many labelled ase.Atoms quickly."""

from __future__ import annotations

from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.cell import Cell

from etn.data._source import Frame

# ASE's constructors check and copy what the readers have checked already, and take longer than
# parsing does. So the objects are filled in directly, provided that ASE lays them out as expected.
_FIELDS = {"_calc", "_celldisp", "_cellobj", "_constraints", "_pbc", "arrays", "info"}
_CALCULATOR = vars(SinglePointCalculator(Atoms()))
_KNOWN_LAYOUT = set(vars(Atoms())) == _FIELDS and {"atoms", "results"} <= set(_CALCULATOR)
_SHARED = {key: value for key, value in _CALCULATOR.items() if key != "get_spin_polarized"}
_MUTABLE = [(key, type(value)) for key, value in _SHARED.items() if isinstance(value, dict | list)]


def make_atoms(frame: Frame, results: dict[str, Any]) -> Atoms:
    """The structure gets copies of the frame's arrays, which may be views of larger ones."""
    arrays = {name: array.copy() for name, array in frame.arrays.items()}
    if not _KNOWN_LAYOUT:
        atoms = Atoms(frame.numbers, frame.positions, cell=frame.cell, pbc=frame.pbc)
        atoms.info.update(frame.info)
        atoms.arrays.update(arrays)
        if results:
            atoms.calc = SinglePointCalculator(atoms, **results)
        return atoms
    pbc = np.array(frame.pbc, dtype=bool)
    calculator = None
    if results:
        calculator = SinglePointCalculator.__new__(SinglePointCalculator)
        state = vars(calculator)
        state.update(_SHARED)
        for key, kind in _MUTABLE:
            state[key] = kind()
        # The calculator's record of the geometry is only compared, so it can keep the originals.
        originals = {"numbers": frame.numbers, "positions": frame.positions, **frame.arrays}
        state["atoms"] = _fill(originals, frame.cell, pbc.copy(), {}, None)
        state["results"] = results
    arrays = {"numbers": frame.numbers.copy(), "positions": frame.positions.copy(), **arrays}
    return _fill(arrays, frame.cell.copy(), pbc, frame.info, calculator)


def _fill(
    arrays: dict[str, Any], cell: np.ndarray, pbc: np.ndarray, info: dict[str, Any], calculator: Any
) -> Atoms:
    atoms = Atoms.__new__(Atoms)
    atoms._cellobj = Cell(cell)
    atoms._pbc = pbc
    atoms._celldisp = np.zeros((3, 1))
    atoms._constraints = []
    atoms._calc = calculator
    atoms.arrays = arrays
    atoms.info = info
    return atoms
