"""How hot the data are, judged by their forces."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from ase import Atoms, units

from etn.md.bonds import Molecules
from etn.md.floor import FEW
from etn.md.geometry import Indices, pieces
from etn.model import Model
from etn.model.arrays import Array
from etn.model.evaluator import MovingStructure
from etn.model.scales import SHAKE

_HOTTEST = 0.05  # the share of the structures that may lie above the estimate
_MAX_ATOMS = 30_000  # that are shaken; more would cost time and hardly sharpen that share
_PROBED_ATOMS = 150  # a smaller structure is shaken several times, to steady its curvature
_GRID = np.geomspace(0.1, 1e5, 700)  # K, in steps of 2 %


def highest_temperature(model: Model, structures: Sequence[Atoms]) -> float:
    """The temperature in K of the hottest twentieth of the structures; 0 if none is bound.

    In equilibrium, kT is the mean squared force over the mean curvature of the energy. The model
    gives both. A small structure scatters widely about its temperature, which is allowed for.
    Rattled cells count as hot as their forces are. In a cell of molecules only the forces on whole
    molecules count, since zero-point motion may stretch their bonds.
    """
    rng, estimates, n_atoms = np.random.default_rng(0), [], 0
    has_molecules = True  # until a cell has none; looking is slow
    for index in rng.permutation(len(structures)):
        atoms = structures[index]
        if len(atoms) < 2 or n_atoms >= _MAX_ATOMS:
            continue
        n_atoms += max(len(atoms), _PROBED_ATOMS)
        bodies: Indices = np.arange(len(atoms))
        if has_molecules and atoms.pbc.all():
            molecules = Molecules(atoms)
            has_molecules = molecules.share > 0
            if molecules.share == 1 and molecules.count > FEW:
                bodies = pieces(len(atoms), molecules.first, molecules.second)
        estimates += _reading(model, atoms, bodies, rng)
    if not estimates:
        return 0.0
    # Each reading is chi-squared about its true temperature. Find the likeliest mixture of those.
    readings, modes = np.transpose(estimates)[:, :, None]
    ratios = np.clip(readings, _GRID[0], _GRID[-1]) / _GRID
    likelihoods, shares = np.exp(modes / 2 * (np.log(ratios) - ratios + 1)), np.ones(len(_GRID))
    for _ in range(200):
        shares *= likelihoods.T @ (1 / (likelihoods @ shares)) / len(estimates)
    return float(_GRID[np.searchsorted(np.cumsum(shares), 1 - _HOTTEST)])


def _reading(
    model: Model, atoms: Atoms, bodies: Indices, rng: np.random.Generator
) -> list[tuple[float, float]]:
    """One structure's temperature and its degrees of freedom; none if nothing is bound.

    The atoms that have the same number in `bodies` move as one.
    """
    moving, rest = MovingStructure(), (model.species(atoms), atoms.cell.array, atoms.pbc)

    def forces_at(positions: Array) -> Array:
        on_atoms = moving.evaluate(model.potential, positions, *rest)[1]
        return np.column_stack([np.bincount(bodies, column) for column in on_atoms.T])

    forces = forces_at(atoms.positions)
    signs = rng.choice([-1.0, 1.0], (-(-_PROBED_ATOMS // len(forces)), *forces.shape))
    moved = np.array([forces_at(atoms.positions + SHAKE * sign[bodies]) for sign in signs])
    responses = (forces - moved) / SHAKE
    # The traces of the Hessian and of its square, which give the modes that carry the forces.
    curvature, square = np.sum(responses * signs) / len(signs), np.sum(responses**2) / len(signs)
    if not curvature > 0:
        return []
    # Anharmonic bonds scatter more than harmonic ones would, hence the half.
    modes = np.clip(curvature**2 / square / (1 + 1 / len(signs)) / 2, 1, 1e4)
    return [(np.sum(forces**2) / curvature / units.kB, modes)]
