"""Pressure, per-atom energy and stress, and the heat flux."""

import numpy as np
import pytest

from lammps_driver import ELEMENTS, PAIR, assert_matches, assert_same, from_ase
from samples import cluster, crystal


def slope(function, h=1e-5):
    return (8 * (function(h) - function(-h)) - function(2 * h) + function(-2 * h)) / (12 * h)


@pytest.mark.parametrize("modify", ["", "pair_modify nofdotr"])
def test_pressure_matches_finite_strain(lmp, model, modify):
    atoms = crystal(ELEMENTS, (2, 2, 3))
    (state,) = lmp.evaluate(atoms, pair=PAIR + modify)

    def energy(a, b, strain):
        deformation = np.eye(3)
        deformation[a, b] += strain
        strained = atoms.copy()
        strained.set_cell(atoms.cell @ deformation, scale_atoms=True)
        return from_ase(model, strained).energy

    expected = [[-slope(lambda h, a=a, b=b: energy(a, b, h)) for b in range(3)] for a in range(3)]
    assert_same(state.virial, expected, 1e-8)
    assert_matches(state, model, atoms)


@pytest.mark.variants("plain-1", "plain-4", "omp-1x1", "omp-2x3")
def test_per_atom_virial_is_the_same_in_every_variant(lmp, model):
    """Atom j has -Σ_i (r_j - r_i) ⊗ ∂E_i/∂r_j, here from differences of the site energies."""
    atoms = cluster(ELEMENTS, 8)

    def energies(j, b, h):
        moved = atoms.copy()
        moved.positions[j, b] += h
        return from_ase(model, moved).energies

    expected = np.zeros((len(atoms), 3, 3))
    for j, b in np.ndindex(len(atoms), 3):
        slopes = slope(lambda h, j=j, b=b: energies(j, b, h))
        expected[j, :, b] = -slopes @ (atoms.positions[j] - atoms.positions)
    centroid = "compute c all centroid/stress/atom NULL pair"
    lmp.run(lmp.system(atoms) + PAIR + centroid + lmp.report(extra="c_c[*]"))
    state = lmp.state()
    assert_same(state.virials, (expected + expected.swapaxes(1, 2)) / 2, 1e-8)
    nine = -state.extra[:, [[0, 3, 4], [6, 1, 5], [7, 8, 2]]] / 1.6021765e6
    assert_same(nine, expected, 1e-8)


def test_heat_flux_is_the_derivative_of_the_energy_moment(lmp, model):
    atoms = cluster(ELEMENTS, 9)
    commands = """
velocity all create 3000 1 loop geom
compute k all ke/atom
compute u all pe/atom
compute c all centroid/stress/atom NULL virial
compute j all heat/flux k u c
fix flux all ave/time 1 1 1 c_j[1] c_j[2] c_j[3] file flux format " %.17g"
"""
    lmp.run(lmp.system(atoms) + PAIR + commands + lmp.report(extra="vx vy vz c_k"))
    state = lmp.state()
    velocities, kinetic = state.extra[:, :3], state.extra[:, 3]
    power = np.sum(from_ase(model, atoms).forces * velocities, axis=1)

    def moment(time):
        moved = atoms.copy()
        moved.positions += time * velocities
        return (from_ase(model, moved).energies + kinetic + time * power) @ moved.positions

    assert_same(lmp.numbers("flux")[1:], slope(moment, 1e-6), 1e-7)
