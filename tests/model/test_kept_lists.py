"""The calculator keeps its neighbour list, and no history of frames may change a result."""

import copy
import pickle

import numpy as np
import pytest
from ase import Atoms

import etn
from etn.model.evaluator import VOIGT, MovingStructure
from forms import form, with_inputs
from reference import Reference
from samples import assert_close, calculated, cluster, crystal

ELEMENTS = ["Mo", "W", "Nb"]
PERIODIC = [(1, 1, 1), (1, 0, 1), (0, 0, 1), (0, 0, 0)]


def assert_as_if_new(calculator, atoms):
    """Against lists that are made for this frame alone, with no skin."""
    model = calculator.model
    _, forces, (virial,), energies = model.neighbour_lists(atoms).evaluate(model.potential)
    assert_close(calculator.get_potential_energies(atoms), energies, 1e-11)
    assert_close(calculator.get_forces(atoms), forces, 1e-10)
    if atoms.cell.volume > 0:
        assert_close(calculator.get_stress(atoms), -virial[VOIGT] / atoms.cell.volume, 1e-10)


def searches(model, frames):
    moving = MovingStructure()
    for atoms in frames:
        moving.evaluate(
            model.potential, atoms.positions, model.species(atoms), atoms.cell.array, atoms.pbc
        )
    return moving.n_searches


@pytest.mark.parametrize("periodic", PERIODIC)
@pytest.mark.parametrize("name", ["tree", "all inputs", "messages and a pool"])
def test_a_walk_with_every_kind_of_change(name, periodic):
    rng = np.random.default_rng(1)
    atoms = with_inputs(crystal(ELEMENTS, (1, 2, 2), a=3.6))
    atoms.pbc = periodic
    atoms.positions[0] += 7 * atoms.cell[2] * periodic[2]
    calculator = etn.Calculator(form(name))
    velocities = rng.normal(0, 0.03, atoms.positions.shape)
    for step in range(80):
        atoms.positions += velocities
        if step % 3 == 0:
            strain = np.eye(3) + rng.normal(0, 0.01, (3, 3))
            atoms.set_cell(atoms.cell @ strain, scale_atoms=step % 2 == 0)
        if step % 5 == 0:
            atoms.symbols[rng.integers(len(atoms))] = str(rng.choice(ELEMENTS))
        if step % 7 == 0:
            atoms = with_inputs(atoms, step)
        if step == 40:
            atoms.wrap()
        if step == 55:
            del atoms[1]
            velocities = velocities[1:]
        if step == 70:
            atoms.pbc = ~atoms.pbc
        assert_as_if_new(calculator, atoms)


@pytest.mark.parametrize("start", np.linspace(4.9, 5.5, 7))
@pytest.mark.parametrize("by", ["moves", "strain", "cell alone"])
def test_a_pair_is_seen_as_soon_as_it_is_within_the_cutoff(by, start):
    model = form("tree")
    calculator, reference = etn.Calculator(model), Reference(model.text())
    for distance in np.arange(start, 3.5, -0.07):
        if by == "moves":
            atoms = Atoms("MoW", [(-distance / 2, 0, 0), (distance / 2, 0, 0)])
        else:
            second = distance if by == "strain" else 6.0
            cell = [second + distance, 0, 0]
            atoms = Atoms("MoW", [(0, 0, 0), (second, 0, 0)], cell=cell, pbc=(1, 0, 0))
        expected = reference.evaluate(atoms)["energies"]
        assert_close(calculator.get_potential_energies(atoms), expected, 1e-10)


def test_small_steps_need_few_searches():
    frames = [crystal(ELEMENTS, (2, 2, 2)) for _ in range(40)]
    for step, atoms in enumerate(frames):
        atoms.positions[3, 0] += 0.01 * step
        atoms.set_cell(atoms.cell * (1 + 1e-4 * step), scale_atoms=True)
    assert searches(form("tree"), frames) == 2  # the first has no skin


@pytest.mark.parametrize(
    ("position", "message"), [(np.nan, "atom 2 .* not finite"), (None, "atoms 0 and 2 .* same")]
)
def test_it_recovers_from_a_bad_frame(position, message):
    atoms = cluster(ELEMENTS)
    atoms.positions[2] = atoms.positions[0] + (0.3, 0, 0)
    calculator = etn.Calculator(form("tree"))
    for _ in range(2):
        atoms.positions[1] += 0.01
        calculator.get_forces(atoms)
    bad = atoms.copy()
    bad.positions[2] = position or bad.positions[0]
    for _ in range(2):
        with pytest.raises(etn.EtnError, match=message):
            calculator.get_forces(bad)
    assert_as_if_new(calculator, atoms)


def test_another_model_gets_its_own_lists():
    atoms, calculator = crystal(ELEMENTS), etn.Calculator(form("tree"))
    for cutoff in 3.0, 3.0, 3.5, 6.0, 6.0, 3.0:
        calculator.model = etn.Model.random(ELEMENTS, etn.Shape(3, 3, 2, 2, 2, 1), cutoff)
        atoms.positions[0] += 0.01
        assert_as_if_new(calculator, atoms)


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, pickle.dumps])
def test_a_copy_works_beside_its_original(clone):
    atoms = calculated(form("tree"), crystal(ELEMENTS))
    atoms.get_forces()
    twin = clone(atoms.calc)
    twin = pickle.loads(twin) if isinstance(twin, bytes) else twin
    for calculator in twin, atoms.calc, twin:
        atoms.positions[0] += 0.1
        assert_as_if_new(calculator, atoms)
