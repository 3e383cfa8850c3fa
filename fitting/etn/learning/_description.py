"""What a structure says besides its geometry: moments, masses, tags, a charge, and the like.

All of it travels with the atoms to the teacher. Only labels and a run's own records stay behind.
"""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_masses, atomic_numbers

from etn.data._keys import UNUSED, candidates

# Keys that belong to one geometry, to its weight in a fit, or to the run that made it.
_PASSING = re.compile(
    f"numbers|positions|momenta|velocities|vel|velo|energies|stresses|free_energy|dipole|{UNUSED}.*"
    "|etn_.*|(.*_)?weight|trusted|config_type|temperature|run_pressure|picoseconds|grade|round"
    "|label_number|step_from|teacher|teacher_seconds|output|occupancy",
    re.IGNORECASE,
)
_TOTAL_CHARGE = re.compile("(total_|tot_|net_)?charge", re.IGNORECASE)
_TOTAL_SPIN = re.compile("(total_)?spin|(spin_)?multiplicity|mult", re.IGNORECASE)
_ELECTRONIC = "initial_magmoms", "initial_charges"
_PACKED = "etn_arrays"
_COLUMN = re.compile(r"(?!(species|element|symbols|pos|z)$)\w+", re.ASCII | re.IGNORECASE)


def unlabelled(atoms: Atoms) -> Atoms:
    """The geometry with its description, and without labels or constraints."""
    return described(Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=atoms.pbc), atoms)


def described(atoms: Atoms, source: Atoms) -> Atoms:
    """`atoms`, after they were given the description of `source`, which has the same order."""
    found = candidates(tuple(source.info), tuple(source.arrays))
    labels = {key for keys in found.values() for _, key in keys}

    def travels(key: Any) -> bool:
        return key not in labels and not _PASSING.fullmatch(str(key))

    atoms.arrays |= {key: array.copy() for key, array in source.arrays.items() if travels(key)}
    atoms.info |= {k: v for k, v in source.info.items() if travels(k) and _is_storable(v)}
    return atoms


def totals(atoms: Atoms) -> dict[str, Any]:
    """The charge and the spin in `info` that hold for exactly these atoms, and for no more.

    A spin of 0 or 1 is that of a closed shell, which any multiple has too.
    """
    return {
        key: value
        for key, value in atoms.info.items()
        for pattern, plain in ((_TOTAL_CHARGE, (0,)), (_TOTAL_SPIN, (0, 1)))
        if pattern.fullmatch(str(key)) and np.ndim(value) == 0 and value not in plain
    }


def electronic_state(atoms: Atoms) -> dict[str, Any]:
    """The part of the description that changes a teacher's answer, in plain numbers."""
    arrays = {key: atoms.arrays[key] for key in _ELECTRONIC if np.any(atoms.arrays.get(key, 0))}
    found = sorted((arrays | totals(atoms)).items())
    return {key: v if isinstance(v, str) else np.round(v + 0.0, 6).tolist() for key, v in found}


def neutral(atoms: Atoms) -> Atoms:
    """An unlabelled copy without its `electronic_state`."""
    result = unlabelled(atoms)
    for key in electronic_state(atoms):
        (result.arrays if key in _ELECTRONIC else result.info).pop(key)
    return result


def substitute(atoms: Atoms, sites: np.ndarray, symbols: Sequence[str], pool: list[Atoms]) -> None:
    """Put elements on sites. Each new atom is described like one of its element in `pool`.

    Of those it is the most like the atom that it replaces, so that layers and the signs of
    sublattices last. An element that `pool` lacks has its natural mass, and the rest from its site.
    """
    old = unlabelled(atoms)
    for site, symbol in zip(sites, symbols, strict=True):
        number = atomic_numbers[symbol]
        if number == old.numbers[site]:
            continue
        atoms.numbers[site] = number
        source = next((other for other in [old, *pool] if number in other.numbers), None)
        own = {key: old.arrays[key][site] for key in old.arrays.keys() - {"numbers", "positions"}}
        values = {key: _renamed(value, old.symbols[site], symbol) for key, value in own.items()}
        if "masses" in own:
            values["masses"] = atomic_masses[number]
        if source is not None:
            wanted = {*own, *_ELECTRONIC, "masses"}
            shapes = {k: v.shape[1:] for k, v in source.arrays.items() if k in wanted}
            keys = [k for k in shapes if k not in own or shapes[k] == np.shape(own[k])]
            donors = np.flatnonzero(source.numbers == number)
            likeness = np.zeros(len(donors))
            for key in own.keys() & keys:
                likeness += _agree(source.arrays[key][donors], own[key])
            values |= {key: 0 * own[key] for key in _ELECTRONIC if key in own}
            values |= {key: source.arrays[key][donors[likeness.argmax()]] for key in keys}
        for key, value in values.items():
            _assign(atoms, key, site, value)


def packed(atoms: Atoms) -> Atoms:
    """A copy for extended XYZ, with the arrays that its columns cannot hold moved into `info`."""
    result = atoms.copy()
    result.calc = atoms.calc
    for key, array in atoms.arrays.items():
        is_text = array.dtype.kind not in "fiub"
        if (
            not _COLUMN.fullmatch(key)
            or array.shape[1:] not in ((), (3,))
            or (is_text and not all(isinstance(x, str) and x.split() == [x] for x in array.flat))
        ):
            result.info.setdefault(_PACKED, {})[key] = result.arrays.pop(key).tolist()
    return result


def unpacked(atoms: Atoms) -> Atoms:
    """The structure that was `packed`, made in place from what was read."""
    texts = {key: array.astype(str) for key, array in atoms.arrays.items() if array.dtype == object}
    moved = {key: np.array(rows) for key, rows in atoms.info.pop(_PACKED, {}).items()}
    atoms.arrays |= texts | moved
    return atoms


def _is_storable(value: Any) -> bool:
    try:
        json.dumps(value, default=lambda array: array.tolist())
    except (AttributeError, TypeError, ValueError):  # such as the space group of a CIF
        return False
    return True


def _renamed(value: Any, old: str, new: str) -> Any:
    """A name such as Fe2 must not stay on an atom of another element."""
    return new if isinstance(value, str) and value.lower().startswith(old.lower()) else value


def _agree(rows: np.ndarray, value: Any) -> np.ndarray:
    """Real numbers agree in their sign, and names such as Fe2 and Ni2 in their ending."""
    if isinstance(value, str):
        return np.array([str(row)[-1:] == value[-1:] for row in rows])
    same = np.sign(rows) == np.sign(value) if rows.dtype.kind == "f" else rows == value
    return same.reshape(len(rows), -1).all(axis=1)


def _assign(atoms: Atoms, key: str, site: int, value: Any) -> None:
    if key not in atoms.arrays:
        zeros = np.zeros((len(atoms), *np.shape(value)))
        atoms.arrays[key] = atoms.get_masses() if key == "masses" else zeros
    array = atoms.arrays[key]
    if array.dtype.kind == "U":  # a longer name would be cut
        array = atoms.arrays[key] = array.astype(np.result_type(array, np.array(value)))
    array[site] = value
