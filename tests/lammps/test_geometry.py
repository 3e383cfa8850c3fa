"""Cells and positions that trip up neighbour searches and harmonics."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk

import etn
from lammps_driver import ELEMENTS, PAIR, assert_matches, assert_same, from_ase
from samples import cluster, crystal


def test_perfect_supercells_have_one_energy_per_atom(lmp, model):
    cell = bulk("Mo", "bcc", a=3.2)
    expected = from_ase(model, cell).energy
    states = lmp.evaluate(*(cell.repeat(n) for n in range(1, 10)))
    for n, state in enumerate(states, 1):
        assert_same(state.energy / n**3, expected)
        assert_same(state.forces, 0)


def test_sheared_cell_of_one_atom(lmp, model):
    atoms = bulk("W", "bcc", a=3.2)
    atoms.set_cell(atoms.cell @ [[1, 0.1, 0.05], [0, 1, -0.07], [0, 0, 1.02]])
    (state,) = lmp.evaluate(atoms)
    assert_same(state.forces, 0)
    assert_matches(state, model, atoms)


def test_three_tilts_and_a_left_handed_cell(lmp, model):
    tilted = crystal(ELEMENTS, (2, 3, 2))
    left_handed = tilted.copy()
    left_handed.set_cell(tilted.cell[[1, 0, 2]])
    states = lmp.evaluate(tilted, left_handed)
    for state in states:
        assert_matches(state, model, tilted)


def test_coordinates_at_the_edge_and_far_outside(lmp, model):
    atoms = crystal(ELEMENTS, (2, 2, 2))
    atoms.set_cell([6.4, 6.4, 6.4])
    atoms.positions[0, 0] = atoms.positions[2, 1] = 0.0
    odd = atoms.copy()
    odd.positions[0, 0], odd.positions[2, 1] = -1e-52, 6.4
    odd.positions[3] += [5 * 6.4, -3 * 6.4, 0]
    assert_matches(*lmp.evaluate(odd), model, atoms)


def test_molecule_and_slab(lmp, model):
    molecule = cluster(ELEMENTS)
    in_a_tiny_cell = Atoms(molecule.symbols, molecule.positions, cell=[1, 1, 1])
    slab = crystal(ELEMENTS, (2, 2, 2))
    slab.set_cell([6.4, 6.4, 1.0])
    slab.pbc = True, True, False
    structures = molecule, in_a_tiny_cell, slab
    for state, atoms in zip(lmp.evaluate(*structures), structures, strict=True):
        assert_matches(state, model, atoms)


def test_bonds_along_the_poles(lmp, model):
    ends = [[0, 0, 2.5], [0, 0, -2.5], [1.5, 2.0, 0]]
    dimers = [Atoms("MoW", [[0, 0, 0], end]) for end in ends]
    states = lmp.evaluate(*dimers)
    pull = states[2].forces[1] @ ends[2] / 2.5**2
    for state, atoms, end in zip(states, dimers, ends, strict=True):
        assert_matches(state, model, atoms)
        assert_same(state.forces[1], pull * np.array(end))


def test_lone_atoms_and_no_atoms(lmp, model):
    lone = Atoms("MoNb", [[1, 1, 1], [11, 11, 11]], cell=[20, 20, 20], pbc=True)
    apart, empty = lmp.evaluate(lone, lone[:0])
    assert_same(apart.energies, [model.lone_energies["Mo"], model.lone_energies["Nb"]])
    assert not apart.forces.any() and not apart.virial.any()
    assert empty.energy == 0 and not empty.virial.any()


def test_neighbours_grow_beyond_1100_in_a_run(lmp):
    model = etn.Model.random(ELEMENTS, etn.Shape(5, 2, 3, 2, 2, 2), cutoff=7.0)
    model.save(lmp.folder / "model.etn")
    atoms = crystal(ELEMENTS, (2, 2, 2))
    atoms.set_cell([6.4, 6.4, 6.4])
    squeeze = " ".join(f"{axis} scale 0.21" for axis in "xyz")
    commands = f"neigh_modify one 5000 check no delay 0\nfix d all deform 3 {squeeze}\n"
    lmp.run(lmp.system(atoms) + PAIR + commands + lmp.report(steps=4))
    state = lmp.state()
    assert len(atoms) / state.atoms.get_volume() * 4 / 3 * np.pi * 7.0**3 > 1200
    assert_matches(state, model)


@pytest.mark.parametrize("shift", [0, 1])
def test_two_atoms_on_one_spot(lmp, shift):
    atoms = crystal(ELEMENTS, (2, 2, 2))
    atoms.positions[11] = atoms.positions[4] + shift * atoms.cell[0]
    assert "atoms 5 and 12 are on the same spot" in lmp.error(lmp.system(atoms) + PAIR + "run 0")


def test_position_that_is_not_finite(lmp):
    """LAMMPS itself stops when it next builds the lists, so this goes wrong between two builds."""
    atoms = crystal(ELEMENTS, (2, 2, 2))
    commands = """
neigh_modify every 10 delay 10 check no
group one id 7
variable nan equal (step>1)*1e308*10-(step>1)*1e308*10
fix push one addforce v_nan 0 0
fix md all nve
run 5
"""
    message = lmp.error(lmp.system(atoms) + PAIR + commands)
    assert "the position of atom 7 is not finite on step 3" in message
