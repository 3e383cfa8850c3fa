"""Symmetries and finite differences, through the ASE calculator."""

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.fd import calculate_numerical_forces, calculate_numerical_stress
from ase.neighborlist import neighbor_list
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import etn
from etn import _kernel
from samples import assert_close, calculated, cluster, crystal, with_core

SHAPES = ["6,1,1,2,2,1", "9,3,5,3,4,3", "4,4,7,1,2,1,decay=20", "4,6,3,1,2,2,decay=20"]


def random_model(shape):
    return etn.Model.random(["Mo", "W"], etn.Shape.parse(shape), cutoff=4.5)


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize("shape", SHAPES)
def test_invariance(shape, mirror):
    model, rng = random_model(shape), np.random.default_rng(0)
    atoms = calculated(model, crystal(model.elements, (2, 1, 2)))
    turn = mirror * Rotation.random(random_state=1).as_matrix()
    order = rng.permutation(len(atoms))
    positions = atoms.positions[order] @ turn + rng.normal(0, 10, 3)
    moved = calculated(
        model, Atoms(atoms.numbers[order], positions, cell=atoms.cell @ turn, pbc=True)
    )
    assert_close(moved.get_potential_energies(), atoms.get_potential_energies()[order], 1e-11)
    assert_close(moved.get_forces(), atoms.get_forces()[order] @ turn, 1e-11)
    assert_close(
        moved.get_stress(voigt=False), turn.T @ atoms.get_stress(voigt=False) @ turn, 1e-11
    )


@pytest.mark.parametrize("core", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_forces_and_stress_are_derivatives(shape, core):
    model = with_core(random_model(shape)) if core else random_model(shape)
    atoms = calculated(model, crystal(model.elements))
    assert_close(atoms.get_forces(), calculate_numerical_forces(atoms, 1e-5), 1e-7)
    assert_close(atoms.get_stress(), calculate_numerical_stress(atoms, 1e-6), 1e-7)


def test_pseudo_tensors_see_a_chiral_cluster_and_its_mirror_image_alike():
    model = random_model("4,4,3,2,2,2,decay=20")
    pseudo = [name for name in model.arrays if name.startswith("2.") and name[-2:] in ("1e", "2o")]
    assert pseudo
    without = model.with_arrays({name: 0 * model.arrays[name] for name in pseudo})
    atoms = cluster(model.elements)
    mirrored = Atoms(atoms.numbers, atoms.positions * [1, 1, -1])

    def share(structure):
        full, rest = (calculated(m, structure).get_potential_energy() for m in (model, without))
        return full - rest

    assert abs(share(atoms)) > 1e-6
    assert share(mirrored) == pytest.approx(share(atoms), rel=1e-7)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.tuples(st.booleans(), st.booleans(), st.booleans()))
def test_neighbour_lists_are_those_of_ase(seed, pbc):
    rng = np.random.default_rng(seed)
    cell = np.diag(rng.uniform(2, 9, 3) * rng.choice([-1, 1], 3)) + np.tril(
        rng.uniform(-3, 3, (3, 3)), -1
    )
    n = rng.integers(1, 9)
    atoms = Atoms(f"H{n}", rng.uniform(-12, 12, (n, 3)), cell=cell, pbc=pbc)
    structures = _kernel.Structures(5.0)
    structures.add(atoms.positions, np.zeros(n), cell, pbc)
    found, expected = (
        sorted(zip(*bonds, strict=True))
        for bonds in (structures.bonds(), neighbor_list("ijd", atoms, 5.0))
    )
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_the_calculator_notices_every_change():
    model = random_model(SHAPES[1])
    atoms = calculated(model, crystal(model.elements))
    changes = [
        lambda: atoms.positions.__iadd__(np.eye(4, 3) * 0.01),
        lambda: atoms.set_cell(atoms.cell * 1.01),
        lambda: atoms.set_pbc([True, True, False]),
        lambda: atoms.set_chemical_symbols(["W"] * 4),
        lambda: atoms.pop(),
    ]
    for change in changes:
        before = atoms.get_potential_energy()
        change()
        # A kept neighbour list sums in another order than a new one.
        fresh = pytest.approx(calculated(model, atoms).get_potential_energy(), rel=0, abs=1e-14)
        assert atoms.get_potential_energy() == fresh != before


@pytest.mark.parametrize(
    ("atoms", "message"),
    [
        (Atoms("MoFe", [[0, 0, 0], [0, 0, 2]]), "atom 1 is Fe, but the model has only Mo W"),
        (Atoms("Mo", cell=[3, 3, 0], pbc=True), "cell has no volume"),
        (Atoms("Mo", cell=[3, 3, 1e-5], pbc=True), "too thin"),
        (Atoms("Mo2", [[0, 0, 0], [3, 0, 0]], cell=[3, 3, 3], pbc=True), "atoms 0 and 1"),
        (Atoms("Mo2", [[0, 0, 0], [np.nan, 0, 0]]), "atom 1 has a position that is not finite"),
    ],
)
def test_bad_structures(atoms, message):
    with pytest.raises(etn.EtnError, match=message):
        calculated(random_model(SHAPES[0]), atoms).get_potential_energy()
