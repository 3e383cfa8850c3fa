"""A Frame from a structure that ASE has read."""

from __future__ import annotations

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from etn.data._keys import candidates
from etn.data._source import Frame, Source


def frame_of(source: Source, atoms: Atoms, index: int) -> Frame:
    """The calculator's results become keys. Constraints are dropped, not applied."""
    if not ((atoms.numbers > 0) & (atoms.numbers < len(chemical_symbols))).all():
        raise source.error("some atoms are of no element", index)
    info = {str(key): value for key, value in atoms.info.items()}
    arrays = {k: v for k, v in atoms.arrays.items() if k not in ("numbers", "positions")}
    # These files store no arrays of the user's own, so people keep forces among the other keys.
    for _, key in candidates((), tuple(info))["forces"]:
        arrays[key] = np.asarray(info.pop(key))
    results = getattr(atoms.calc, "results", {})
    for key in ("energy", "free_energy", "stress", "forces", "magmoms"):
        store = arrays if key in ("forces", "magmoms") else info
        if key in results:
            if key in store and not np.array_equal(store[key], results[key]):
                raise source.error(f"the calculator and the keys hold a different {key}", index)
            store[key] = results[key]
    numbers, cell = atoms.numbers, atoms.cell.array
    return Frame(index, numbers, atoms.positions, cell, atoms.pbc.tolist(), info, arrays)
