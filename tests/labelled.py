"""Small training sets, model-labelled with ASE's EMT."""

from contextlib import contextmanager
from functools import cache
from unittest import mock

import numpy as np
import pytest
from ase.build import bulk, molecule
from ase.calculators.emt import EMT
from ase.calculators.singlepoint import SinglePointCalculator

import etn
from etn.data import labels
from etn.fitting.objective.problem import pose
from etn.fitting.pipeline import checkpoint
from etn.fitting.settings import Settings
from etn.fitting.team import Team
from etn.fitting.training_set.collection import collect
from etn.fitting.training_set.data import Data
from samples import calculated


def relabelled(atoms, **changes):
    """A copy with some labels changed, or dropped by None."""
    found = labels(atoms)._asdict() | changes
    atoms = atoms.copy()
    atoms.calc = SinglePointCalculator(atoms, **{k: v for k, v in found.items() if v is not None})
    return atoms


@cache
def _emt_cells(elements, count, seed):
    rng = np.random.default_rng(seed)
    cells = []
    for index in range(count):
        atoms = bulk("Cu", a=3.75, cubic=True).repeat((1, 1, 1 + index % 2))
        atoms.symbols = rng.choice(elements, len(atoms))
        strain = rng.uniform(-0.03, 0.03, (3, 3)) + np.eye(3) * rng.uniform(-0.03, 0.03)
        atoms.set_cell(atoms.cell @ (np.eye(3) + strain), scale_atoms=True)
        atoms.positions += rng.normal(0, 0.1, (len(atoms), 3))
        atoms.info["config_type"] = ("small", "large")[index % 2]
        atoms.calc = EMT()
        atoms.get_stress()
        cells.append(relabelled(atoms))
    return cells


def emt_cells(elements=("Cu",), count=40, seed=0):
    return [relabelled(atoms) for atoms in _emt_cells(tuple(elements), count, seed)]


@cache
def methane(count, seed):
    """Morse bonds of 4.5 eV, and springs between the hydrogens. The labels are a little noisy."""
    rng, rest, frames = np.random.default_rng(seed), molecule("CH4"), []
    lengths = rest.get_all_distances()
    is_bond = lengths < 1.3
    for _ in range(count):
        atoms = rest.copy()
        atoms.rattle(0.02, rng=rng)
        vectors, now = atoms.get_all_distances(vector=True), atoms.get_all_distances()
        decay = np.exp(-1.9 * (now - lengths))
        pairs = np.where(is_bond, 4.5 * (1 - decay) ** 2, 3 * (now - lengths) ** 2)
        pulls = np.where(is_bond, 17.1 * (1 - decay) * decay, 6 * (now - lengths))
        forces = np.einsum("ij,ijk->ik", pulls / (now + np.eye(5)), vectors)
        frames.append(relabelled(atoms, energy=pairs.sum() / 2, forces=rng.normal(forces, 0.02)))
    return frames


def quick_fit(data, **keywords):
    defaults = {"shape": "5,3,2,2,2,2", "cutoff": 4.6, "steps": 6, "threads": 1, "verbose": False}
    return etn.fit(data, **(defaults | keywords))


def rmse(model, structures):
    """Of the energy per atom and of force components."""
    energies, forces = [], []
    for atoms in structures:
        predicted = calculated(model, atoms)
        energies.append((predicted.get_potential_energy() - labels(atoms).energy) / len(atoms))
        forces.append(predicted.get_forces() - labels(atoms).forces)
    return np.sqrt(np.mean(np.square(energies))), np.sqrt(np.mean(np.vstack(forces) ** 2))


def problem_of(data, parent=None, **settings):
    """The problem of a fit with these settings, without its guards."""
    settings = Settings.of(settings)
    samples = Data(Team(1), lambda: collect(data, None, settings, parent))
    return pose(samples, settings, parent.cutoff if parent else settings.cutoff, parent=parent)


@contextmanager
def interruption(when=lambda state: state.descent):
    """Expects a fit in the block, and stops it once it has stored such a state."""
    save = checkpoint.save

    def save_and_stop(path, stored):
        save(path, stored)
        if when(stored.state):
            raise KeyboardInterrupt

    with mock.patch.object(checkpoint, "save", save_and_stop), pytest.raises(KeyboardInterrupt):
        yield
