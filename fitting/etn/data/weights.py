"""The keys of `atoms.info` by which a structure says how much it counts."""

from __future__ import annotations

import math
from typing import Any

from ase import Atoms

from etn.data._labels import Labels, labels, origin
from etn.errors import EtnError

# Keys that weigh all labels of a structure; then those of its energy, its forces and its stress.
_WHOLE_KEYS = ("weight", "config_weight")
_LABEL_KEYS = (
    ("energy_weight", "config_energy_weight"),
    ("force_weight", "forces_weight", "config_forces_weight"),
    ("stress_weight", "config_stress_weight"),
)


def own_weights(atoms: Atoms, index: int) -> tuple[float, ...]:
    """The factors of the energy, the forces and the stress. `index` serves error messages."""
    info = {str(key).lower(): value for key, value in atoms.info.items()}

    def weight(key: str) -> float:
        try:
            value = float(info.get(key, 1.0))
        except (TypeError, ValueError):
            value = math.nan
        if not 0 <= value < math.inf:
            place = origin(atoms, index)
            raise EtnError(f"{place}: {key} must be a number from 0 up, not {info[key]!r}")
        return value

    return tuple(math.prod(map(weight, _WHOLE_KEYS + keys)) for keys in _LABEL_KEYS)


def is_switched_off(atoms: Atoms, index: int) -> bool:
    """Whether every label of the structure has a weight of zero."""
    return not any(own_weights(atoms, index))


def weighted_labels(atoms: Atoms, index: int) -> Labels:
    """The structure's labels, with None for those that it gives no weight."""
    pairs = zip(labels(atoms, index), own_weights(atoms, index), strict=True)
    kept: list[Any] = [label if weight else None for label, weight in pairs]
    return Labels(*kept)


def is_trusted(atoms: Atoms) -> bool:
    """Whether the key `trusted` says that a fit must not doubt the structure's labels."""
    values = (value for key, value in atoms.info.items() if str(key).lower() == "trusted")
    return str(next(values, "")).lower() in ("t", "true", "yes", "1", "1.0")
