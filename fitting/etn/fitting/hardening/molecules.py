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

from etn.fitting.hardening.annealing import CYCLE, Annealer
from etn.fitting.hardening.fences import LOCAL_UNIT, LOOK_EVERY, ROOM, Fence
from etn.fitting.hardening.strain import Crowding, Tethers
from etn.md import Known
from etn.md.geometry import Indices
from etn.model import Model
from etn.model.arrays import Array

# In binding scales: how far another conformer may lie below the relaxed start, and the least that a
# broken or a new bond costs.
SLACK = 0.15
BARRIER = 0.4
# While a molecule is hot, a random pair of its atoms is drawn together, which folds it.
DRAW = 0.3  # binding scales per Å
_CYCLES = 5  # each with another such pair


class _Batch:
    """Relaxed molecules in an annealer, and the bound on the energy of each."""

    def __init__(self, annealer: Annealer, known: Known, starts: Sequence[Atoms]) -> None:
        self.annealer, scale = annealer, known.binding_scale
        self._tethers = Tethers(annealer, known.loose_bonds)
        self._crowding = Crowding(annealer, known.closest_unbound)
        ground = np.minimum(
            annealer.potential_energies(), [known.lowest_isomer(atoms) for atoms in starts]
        )
        self._lowest, self._rise = ground - SLACK * scale, (SLACK + BARRIER) * scale
        self._unit, self._draw = LOCAL_UNIT * scale, DRAW * scale

    def pairs(self, rng: np.random.Generator) -> Indices:
        """One random pair of unbound atoms in each molecule that has any."""
        pairs = rng.permutation(self._crowding.pairs)
        return pairs[np.unique(self.annealer.owners[pairs[:, 0]], return_index=True)[1]].T

    def advance(self, heat: float, drawn: Indices | None) -> None:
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
        self._crowding.renew(self.annealer.x)
        self.annealer.bias = bias
        self.annealer.anneal(LOOK_EVERY, heat)

    def look(self) -> dict[int, tuple[float, Fence]]:
        """The depth and the fence of each molecule that lies below its bound, or nearly does."""
        x, found = self.annealer.x, {}
        self._crowding.renew(x)
        stretch, crowding = self._tethers.progress(x), self._crowding.progress(x)
        progress = np.minimum(stretch + crowding, 1)
        lowest = self._lowest + self._rise * progress
        depths = (lowest - self.annealer.potential_energies()) / self._unit
        for k in np.flatnonzero((depths > 0) | (progress > 0) & (depths > -ROOM / 2)).tolist():
            kind = "broke bonds too easily" if stretch[k] > crowding[k] else "made bonds too easily"
            kind = kind if progress[k] else "fell too low"
            found[k] = depths[k], Fence(self.annealer.structure(k), lowest[k], self._unit, kind)
        return found


def search(
    model: Model, known: Known, starts: Sequence[Atoms], kelvin: float, rng: np.random.Generator
) -> list[Fence]:
    """Relax these molecules, heat and cool them several times, and fence their lowest frames."""
    annealer = Annealer(model, starts, kelvin, rng)
    annealer.anneal(CYCLE[0][0], 0.0)
    batch, relaxed, fences = _Batch(annealer, known, starts), annealer.x.copy(), []
    for _ in range(_CYCLES):
        for steps, heat in CYCLE:
            drawn, deepest = batch.pairs(rng) if heat else None, dict[int, tuple[float, Fence]]()
            for _ in range(steps // LOOK_EVERY):
                batch.advance(heat, drawn)
                seen = batch.look()
                deepest |= {k: v for k, v in seen.items() if v[0] >= deepest.get(k, v)[0]}
                # Until then, frames far past the barrier are fenced too, or many more runs fail.
                annealer.put_back([k for k in seen if seen[k][0] > ROOM], relaxed)
            fences += [fence for _, fence in deepest.values()]
    return fences


def n_steps() -> int:
    """Of one search."""
    return CYCLE[0][0] + _CYCLES * sum(steps for steps, _ in CYCLE)
