"""The search for holes in molecules: places that lie too low for how strained they are.

The least energy that a molecule may have rises with the stretch of its most stretched bond, and as
unbound atoms come closer than in the data. The search runs on the energy less that bound, so the
molecule gives way far sooner than in dynamics, and first where the model is weakest. Bonds that the
data break are left alone, and protons may hop.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from ase import Atoms

from etn.fitting.hardening.annealing import Annealer
from etn.fitting.hardening.fences import ROOM, Fence
from etn.fitting.hardening.strain import Crowding, Tethers
from etn.md import Known
from etn.md.geometry import Indices
from etn.model import Model
from etn.model.arrays import Array

# In binding scales: how far another conformer may lie below the relaxed start, the least that a
# broken or a new bond costs, and the unit of the fences.
SLACK = 0.15
BARRIER = 0.4
UNIT = 2.0
# While a molecule is hot, a random pair of its atoms is drawn together, which folds it.
DRAW = 0.3  # binding scales per Å

# Steps, each with their damping: to relax, to run hot between two looks, and to cool.
_RELAXING = 100, 15.0
_HOT = 30, 60.0
_COOLING = 30, 12.0
_HOT_LOOKS = 4
_COOL_LOOKS = 2
_CYCLES = 5
# A molecule that has fallen so many units starts again. Until then, frames far past the barrier are
# fenced too: without those, many more runs fail.
_DEEP = 0.3
STEPS = _RELAXING[0] + _CYCLES * (_HOT_LOOKS * _HOT[0] + _COOL_LOOKS * _COOLING[0])


class _Batch:
    """Relaxed molecules in an annealer, and the bound on the energy of each."""

    def __init__(self, annealer: Annealer, known: Known, starts: Sequence[Atoms]) -> None:
        self.annealer, scale = annealer, known.binding_scale
        self._tethers = Tethers(annealer, known.loose_bonds)
        self._crowding = Crowding(annealer, known.closest_unbound)
        ground = np.minimum(annealer.energies, [known.lowest_isomer(atoms) for atoms in starts])
        self._lowest, self._rise = ground - SLACK * scale, (SLACK + BARRIER) * scale
        self._unit, self._draw = UNIT * scale, DRAW * scale

    def pairs(self, rng: np.random.Generator) -> Indices:
        """One random pair of unbound atoms in each molecule that has any."""
        pairs = rng.permutation(self._crowding.pairs)
        return pairs[np.unique(self.annealer.owners[pairs[:, 0]], return_index=True)[1]].T

    def advance(self, steps: int, kelvin: float, damping: float, drawn: Indices | None) -> None:
        """On the energy less the bound."""

        def bias(x: Array) -> Array:
            room = self._crowding.progress(x) < 1
            forces = self._tethers.pull(x) + self._crowding.pull(x) * room[owners, None]
            forces *= self._rise
            if drawn is not None:
                vectors = x[drawn[1]] - x[drawn[0]]
                vectors *= self._draw / np.linalg.norm(vectors, axis=1, keepdims=True)
                forces[drawn[0]] += vectors
                forces[drawn[1]] -= vectors
            return forces

        owners = self.annealer.owners
        self._crowding.renew(self.annealer.positions)
        self.annealer.advance(steps, kelvin, damping, bias)

    def look(self) -> dict[int, tuple[float, Fence]]:
        """The depth and the fence of each molecule that lies below its bound, or nearly does."""
        x, found = self.annealer.positions, {}
        self._crowding.renew(x)
        stretch, crowding = self._tethers.progress(x), self._crowding.progress(x)
        progress = np.minimum(stretch + crowding, 1)
        lowest = self._lowest + self._rise * progress
        depths = (lowest - self.annealer.energies) / self._unit
        for k in np.flatnonzero((depths > 0) | (progress > 0) & (depths > -ROOM / 2)).tolist():
            kind = "broke bonds too easily" if stretch[k] > crowding[k] else "made bonds too easily"
            kind = kind if progress[k] else "fell too low"
            found[k] = depths[k], Fence(self.annealer.molecule(k), lowest[k], self._unit, kind)
        return found


def search(
    model: Model, known: Known, starts: Sequence[Atoms], kelvin: float, seed: Sequence[int]
) -> list[Fence]:
    """Relax these molecules, heat and cool them several times, and fence their lowest frames."""
    rng = np.random.default_rng(seed)
    annealer = Annealer(model, starts, kelvin, rng)
    annealer.advance(_RELAXING[0], 0.0, _RELAXING[1])
    batch, relaxed, fences = _Batch(annealer, known, starts), annealer.positions.copy(), []
    for _ in range(_CYCLES):
        phases = (_HOT_LOOKS, _HOT, kelvin, batch.pairs(rng)), (_COOL_LOOKS, _COOLING, 0.0, None)
        for looks, (steps, damping), heat, drawn in phases:
            deepest: dict[int, tuple[float, Fence]] = {}
            for _ in range(looks):
                batch.advance(steps, heat, damping, drawn)
                seen = batch.look()
                deepest |= {k: v for k, v in seen.items() if v[0] >= deepest.get(k, v)[0]}
                annealer.put_back([k for k in seen if seen[k][0] > _DEEP], relaxed)
            fences += [fence for _, fence in deepest.values()]
    return fences
