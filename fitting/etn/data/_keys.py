"""Which keys of a structure hold its labels, and their values in one convention."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from etn.data._text import shorten, to_floats

# A closed list, because a pattern such as *_energy also fits gap_energy and cut_off_energy.
_TAG = "(?:ref|reference|dft|qm|vasp|qe|castep|aims|cp2k|pbe|target|true)"
_NAMES = {
    "energy": "energy|total_?energy|toten",
    "forces": "forces?",
    "stress": "stress",
    "virial": "virials?",
}
_PATTERNS = {
    kind: re.compile(f"(?:{_TAG}[_-])?(?:{name})|(?:{name})[_-]{_TAG}", re.IGNORECASE)
    for kind, name in _NAMES.items()
}
_VOIGT = np.array([0, 4, 8, 5, 2, 1])
_VOIGT_TRANSPOSED = np.array([0, 4, 8, 7, 6, 3])
# Prefix for keys that look like labels but were not chosen, so that they never become labels.
UNUSED = "unused_"

Candidate = tuple[str, str]  # (kind, key); the kind is energy, forces, stress or virial


@functools.lru_cache(maxsize=1024)
def candidates(info: tuple[Any, ...], arrays: tuple[Any, ...]) -> dict[str, list[Candidate]]:
    """The keys that may hold each label, given the names in `info` and `arrays`."""
    found: dict[str, list[Candidate]] = {"energy": [], "forces": [], "stress": []}
    for kind, pattern in _PATTERNS.items():
        for key in arrays if kind == "forces" else info:
            if pattern.fullmatch(str(key)):
                found["stress" if kind == "virial" else kind].append((kind, key))
    if not found["energy"]:
        found["energy"] = [("energy", key) for key in info if str(key).lower() == "free_energy"]
    return found


def voigt(tensor: np.ndarray) -> np.ndarray:
    """xx yy zz yz xz xy of the symmetric part of a 3×3 tensor."""
    flat = tensor.reshape(9)
    return 0.5 * (flat[_VOIGT] + flat[_VOIGT_TRANSPOSED])


def volume(cell: np.ndarray) -> float:
    """The volume of a (3, 3) cell, of either handedness."""
    (a, b, c), (d, e, f), (g, h, i) = cell.tolist()
    return abs(a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g))


def label_value(kind: str, key: str, raw: Any, n_atoms: int, cell: np.ndarray) -> Any:
    """An energy, (n, 3) forces or a Voigt stress; a virial becomes a stress.

    Raises ValueError.
    """
    if kind == "energy" and type(raw) is float and math.isfinite(raw):
        return raw
    try:
        value = to_floats(raw.split()) if isinstance(raw, str) else np.asarray(raw)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None
    if value.dtype.kind not in "fiu":
        raise ValueError(f"{key}: {shorten(str(raw))} is not a number")
    value = value.astype(float, copy=False)
    if kind == "forces":
        if value.shape != (n_atoms, 3):
            raise ValueError(f"{key} has the shape {value.shape}, not ({n_atoms}, 3)")
        # The sum of squares is the quick test, but it can also overflow.
        if not math.isfinite(np.vdot(value, value)) and not np.isfinite(value).all():
            atom = np.flatnonzero(~np.isfinite(value).all(axis=1))[0]
            raise ValueError(f"{key} is not finite for atom {atom}")
        return value
    if not np.isfinite(value).all():
        raise ValueError(f"{key} is not finite")
    if kind == "energy":
        if value.size != 1:
            raise ValueError(f"{key} has {value.size} numbers, not 1")
        return value.item()
    if value.size not in (6, 9):
        raise ValueError(f"{key} has {value.size} numbers, not 6 or 9")
    value = voigt(value) if value.size == 9 else value.flatten()
    if kind == "virial":
        if not volume(cell) > 0:
            raise ValueError(f"{key} is given, but the cell has no volume")
        return value / -volume(cell)
    return value


def agreed(label: str, values: Mapping[str, Any], remedy: str) -> Any:
    """The value that all candidate keys share. Raises ValueError if they differ."""
    first, *others = values.values()
    # A stress and a virial are rounded differently when they are printed.
    tolerance = 1e-6 + 1e-4 * np.abs(first).max() if others and label == "stress" else 1e-8
    if any(np.abs(first - other).max(initial=0) > tolerance for other in others):
        opposed = all(np.abs(first + other).max(initial=0) <= tolerance for other in others)
        how = "differ in sign" if opposed else "differ"
        raise ValueError(
            f"several keys could hold the {label}, and they {how}: {', '.join(values)}; {remedy}"
        )
    return first
