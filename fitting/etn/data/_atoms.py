"""Making many labelled ase.Atoms quickly."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.cell import Cell

from etn.data._source import Frame

# ASE's constructors check and copy what the readers have checked already, and take longer than
# parsing does. So empty objects are copied instead, provided that their parts are of known kinds.
_KINDS = dict | list | np.ndarray | Cell | None
_CALCULATOR = vars(SinglePointCalculator(Atoms()))
_KNOWN_LAYOUT = {"atoms", "results"} <= set(_CALCULATOR) and all(
    isinstance(value, _KINDS) for value in vars(Atoms()).values()
)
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
    pbc = tuple(frame.pbc)
    calculator = None
    if results:
        calculator = SinglePointCalculator.__new__(SinglePointCalculator)
        state = vars(calculator)
        state.update(_SHARED)
        for key, kind in _MUTABLE:
            state[key] = kind()
        # The calculator's record of the geometry is only compared, so it can keep the originals.
        originals = {"numbers": frame.numbers, "positions": frame.positions, **frame.arrays}
        state["atoms"] = _fill(originals, frame.cell, pbc, {})
        state["results"] = results
    arrays = {"numbers": frame.numbers.copy(), "positions": frame.positions.copy(), **arrays}
    atoms = _fill(arrays, frame.cell.copy(), pbc, frame.info)
    atoms.calc = calculator
    return atoms


def _fill(
    arrays: dict[str, Any], cell: np.ndarray, pbc: tuple[bool, ...], info: dict[str, Any]
) -> Atoms:
    atoms = Atoms.__new__(Atoms)
    for key, make in _makers(pbc):
        setattr(atoms, key, make())
    atoms.cell.array = cell
    atoms.arrays = arrays
    atoms.info = info
    return atoms


@functools.cache
def _makers(pbc: tuple[bool, ...]) -> list[tuple[str, Callable[[], Any]]]:
    """For each part of an empty structure, a function that makes a new one."""
    makers: list[tuple[str, Callable[[], Any]]] = []
    for key, value in vars(Atoms(pbc=pbc)).items():
        if isinstance(value, Cell):
            # Its array is replaced at once, so it is not copied.
            makers.append((key, functools.partial(Cell, value.array)))
        elif key not in ("arrays", "info"):
            makers.append((key, type(None) if value is None else value.copy))
    return makers
