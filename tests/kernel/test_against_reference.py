"""The kernel against the NumPy oracle, on every instruction set."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import etn
from etn import _kernel
from etn.algebra import parse_space
from etn.model.nodes import Dot, Features, Tensor, array_shapes
from reference import Reference
from samples import (
    ELEMENTS,
    assert_close,
    cluster,
    crystal,
    kernel_structures,
    with_core,
    with_grade,
)


def check(model, atoms):
    expected = Reference(model.text()).evaluate(atoms)
    structures = kernel_structures(model, [atoms])
    for isa in _kernel.instruction_sets():
        potential = _kernel.Potential(model.text().encode(), "test", isa)
        assert potential.isa == isa
        for mixed, tolerance in (False, 1e-10), (True, 2e-4):
            _, forces, (virial,), energies = structures.evaluate(potential, mixed=mixed)
            assert_close(energies, expected["energies"], tolerance)
            assert_close(forces, expected["forces"], tolerance)
            assert_close(virial, expected["virial"], tolerance)


@st.composite
def shapes(draw):
    n_l = draw(st.integers(1, 5))

    def counts(most):
        return draw(st.lists(st.integers(1, most), min_size=n_l, max_size=n_l))

    return etn.Shape(
        counts(12),
        draw(st.integers(1, 5)),
        n_l,
        counts(3),
        counts(4),
        counts(4),
        factors=draw(st.sampled_from([0, 0, 2])),
        shared_features=draw(st.sampled_from([True, True, False])),
        bias=draw(st.booleans()),
    )


@settings(max_examples=20, deadline=None, derandomize=True)
@given(shapes(), st.integers(1, 3), st.integers(0, 1000))
def test_random_shapes(shape, n_species, seed):
    model = etn.Model.random(ELEMENTS[:n_species], shape, cutoff=4.2, seed=seed)
    check(model, cluster(model.elements, 5, seed))


@pytest.mark.parametrize(
    "shape",
    [
        "9,3,5,3,4,3",
        "24,2,2,1,2,2",
        "5,3,7,1,2,2,decay=20",
        "4,4,7,1,2,1,decay=20",
        "4,6,3,1,2,2,decay=20",
        "4,7,2,1,2,1,decay=20",
        "6,3,3,1,11,12,decay=9",
        "4,3,7,1,4/1/5/1/2/1/3,1,end_cores=false",
        "4,4,3,1,2,2/1/1:3/0/2:1/1/0,pseudo_rank=2",
    ],
)
def test_extreme_shapes(shape):
    model = etn.Model.random(ELEMENTS[:2], etn.Shape.parse(shape), cutoff=4.2)
    check(model, cluster(model.elements, 5))


@pytest.mark.parametrize("n_species", [1, 4, 5, 8, 9, 16, 17, 20])
def test_every_way_of_picking_a_species(n_species):
    model = etn.Model.random(ELEMENTS[:n_species], etn.Shape(7, 3, 2, 2, 2, 2), cutoff=3.6)
    check(model, crystal(model.elements, (2, 2, 3)))


@pytest.mark.parametrize("n_species", [2, 3, 10, 11])
@pytest.mark.parametrize("n_radial", [3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13])
def test_many_scalar_channels_of_several_species(n_species, n_radial):
    """They are summed as moments, beside a few others whose radial functions are not."""
    shape = f"features radial {n_radial} {n_radial} species 2 2 channels 13 5; dot 0 0"
    model = etn.Model.random(ELEMENTS[:n_species], etn.Network.parse(shape), cutoff=3.6)
    check(model, crystal(model.elements, (1, 2, 3)))


@pytest.mark.parametrize("own", ["", " per-element"])
def test_products_with_few_outputs_mix_first(own):
    narrow = f"2x0e 1x1o 1x2e 1x3o{own}"
    features = "features radial 4 4 4 species 2 2 2 channels 6 5 2"
    shape = f"{features}; product 0 0 -> {narrow}; product 0 1 -> {narrow}; dot 1 2"
    model = etn.Model.random(ELEMENTS[:2], etn.Network.parse(shape), cutoff=4.2)
    check(model, cluster(model.elements))


def test_more_atoms_than_one_group_of_batches():
    model = etn.Model.random(ELEMENTS[:3], etn.Shape(3, 2, 2, 1, 1, 1), cutoff=3.3)
    check(model, crystal(model.elements, (5, 5, 5)))


@pytest.mark.parametrize("density", [(1.5, 4.0), (0.1, 0.5), (50.0, 60.0)])
@pytest.mark.parametrize("a", [1.5, 2.9, 3.3])
def test_core_repulsion(a, density):
    model = etn.Model.random(["Mo", "H"], etn.Shape(6, 3, 3, 2, 2, 2), cutoff=3.9)
    check(with_core(model, density=density), crystal(model.elements, a=a))


def test_tree_with_shared_weights():
    bond = parse_space("2x0e 1x1e 2x1o 1x2e")
    nodes = (
        Features((4, 4, 3), (2, 1, 1), (2, 2, 1)),
        Tensor((0, 0), bond),
        Tensor((1,), bond),
        Tensor((2,), bond, shares=2),
        Tensor((1, 3), bond),
        Tensor((4, 4), bond, shares=4),
        Dot((5, 5)),
    )
    rng = np.random.default_rng(0)
    arrays = {name: rng.normal(0, 0.5, size) for name, size in array_shapes(nodes, 2).items()}
    model = etn.Model.random(["Mo", "W"], etn.Shape(3, 1, 1, 1, 1, 1))
    check(replace(model, nodes=nodes, arrays=arrays), cluster(model.elements))


@pytest.mark.parametrize("shape", ["5,3,3,2,3,2,bias=true", "4,3,2,1,2,2,shared_features=false"])
def test_grades(shape):
    model = with_grade(etn.Model.random(["Mo", "W"], etn.Shape.parse(shape), cutoff=4.0))
    atoms = crystal(model.elements)
    reference = Reference(model.text())
    structures = kernel_structures(model, [atoms])
    for isa in _kernel.instruction_sets():
        potential = _kernel.Potential(model.text().encode(), "test", isa)
        assert_close(structures.descriptors(potential), reference.descriptors(atoms), 1e-10)
        assert_close(structures.grades(potential), reference.grades(atoms), 1e-10)
