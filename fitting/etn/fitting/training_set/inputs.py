"""The inputs of a fit: their kind and their typical range, from the data."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from ase import Atoms

from etn.data import origin
from etn.data.weights import is_switched_off
from etn.errors import EtnError
from etn.fitting.settings import Settings, unknown
from etn.model.inputs import Input, lookup
from etn.model.model import Model

# One number per atom under such a name is a collinear moment, whose sign alone must not matter.
_MOMENTS = re.compile("magnetic_moment|magmom|spin")


def fitted_inputs(
    structures: Sequence[Atoms], settings: Settings, parent: Model | None
) -> tuple[Input, ...]:
    """The inputs that the settings name, or else those of the model to start from."""
    if parent and parent.inputs:
        names = tuple(item.name for item in parent.inputs)
        if settings.inputs not in ((), names):
            raise EtnError(f"{parent.source}: a fit from it keeps its inputs, {', '.join(names)}")
        return parent.inputs
    present = [(i, a) for i, a in enumerate(structures) if isinstance(a, Atoms) and len(a)]
    present = [(i, atoms) for i, atoms in present if not is_switched_off(atoms, i)]
    if not present:
        return ()
    inputs = tuple(_measure(name, present, settings.input_degree) for name in settings.inputs)
    if sum(item.kind == "vector" for item in inputs) > 1:
        raise EtnError("only one of the inputs can be a vector")
    return inputs


def _measure(name: str, structures: Sequence[tuple[int, Atoms]], degree: int) -> Input:
    index, first = structures[0]
    if (array := lookup(first.arrays, name)) is not None:
        kind = "vector" if np.shape(array)[1:] == (3,) or _MOMENTS.search(name) else "scalar"
    elif lookup(first.info, name) is not None:
        kind = "global"
    else:
        keys = [
            str(key) for key in (*first.arrays, *first.info) if key not in ("numbers", "positions")
        ]
        raise EtnError(f"{origin(first, index)}: {unknown('input', name, keys)}")
    item, parts = Input(name, kind, degree=degree), []
    for index, atoms in structures:
        try:
            parts.append(item.values(atoms))
        except EtnError as error:
            raise EtnError(f"{origin(atoms, index)}: {error}") from None
    rows = np.concatenate(parts)
    values = (rows**2).sum(axis=1) if kind == "vector" else rows[:, 0]
    centre, spread = float(values.mean()), float(values.std())
    if kind == "vector":  # moments may all have one length, and differ in direction only
        spread = max(spread, 0.1 * centre)
    if not spread > max(1e-9 * abs(centre), 1e-20):
        raise EtnError(f"the input {name} is the same throughout the data, so it can teach nothing")
    return replace(item, centre=centre, spread=spread)
