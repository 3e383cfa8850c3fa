"""Loss gradients and Jacobians against finite differences."""

import numpy as np
import pytest
from ase import Atoms
from ase.data import chemical_symbols
from scipy import sparse

import etn
from etn import _kernel
from etn.model.evaluator import VOIGT
from forms import FORMS, form, with_inputs
from samples import ELEMENTS, assert_close, cluster, crystal, kernel_structures

SHAPES = [
    "5,1,1,2,2,1",
    "5,2,3,2,2,2",
    "5,3,3,2,3,3,decay=3",
    "5,3,4,1,4,1,bias=true",
    "3,3,5,1,4/2/3/1/2,1,end_cores=false",
    "4,4,3,2,2,2,decay=9,factors=2",
    "3,5,2,1,2,2,decay=9",
    "3,3,7,1,1,1,shared_features=false,bias=true",
]


def case(shape, isa):
    if shape in FORMS:
        model = form(shape)
    else:
        model = etn.Model.random(ELEMENTS[:3], etn.Shape.parse(shape), cutoff=4.3)
    sheared = Atoms("W", cell=[[2.9, 0.3, 0.1], [1.2, 2.6, -0.2], [0.5, 0.9, 2.8]], pbc=True)
    structures = [crystal(model.elements, (2, 2, 1)), sheared, Atoms("Nb"), cluster(["Mo", "W"])]
    potential = _kernel.Potential(model.text().encode(), "test", isa)
    return kernel_structures(model, map(with_inputs, structures)), potential, model._parameters()


def changes(structures, potential, parameters, direction, step=1e-4):
    """The derivatives of energies, forces and virials along a direction, to fourth order."""
    values = [
        structures.evaluate(potential.bare(parameters + k * step * direction))[:3]
        for k in (-2, -1, 1, 2)
    ]
    return [(a - 8 * b + 8 * c - d) / (12 * step) for a, b, c, d in zip(*values, strict=True)]


@pytest.mark.parametrize("isa", _kernel.instruction_sets())
@pytest.mark.parametrize("shape", [*SHAPES, *FORMS])
def test_every_parameter(shape, isa):
    structures, potential, parameters = case(shape, isa)
    by_parameter = [
        changes(structures, potential, parameters, unit) for unit in np.eye(len(parameters))
    ]
    energies, forces, virials = (np.array(part) for part in zip(*by_parameter, strict=True))
    rng = np.random.default_rng(1)
    seeds = [rng.normal(size=part.shape[1:]) for part in (energies, forces, virials)]
    terms = [
        np.tensordot(part, seed, seed.ndim)
        for part, seed in zip((energies, forces, virials), seeds, strict=True)
    ]
    bare = potential.bare(parameters)
    assert_close(structures.loss_gradient(bare, *seeds), sum(terms), 1e-8)
    assert_close(structures.loss_gradient(bare, *seeds, mixed=True), sum(terms), 2e-4)
    assert_close(structures.loss_gradient(bare, seeds[0]), terms[0], 1e-8)
    assert_close(
        structures.loss_gradient(bare, seeds[0], None, seeds[2]), terms[0] + terms[2], 1e-8
    )

    for share in 1.0, 0.4:
        chosen = [
            np.flatnonzero(rng.random(part.shape[1]) < share)
            for part in (energies, forces, virials)
        ]
        parts = [
            energies[:, chosen[0], None],
            forces[:, chosen[1]],
            virials[:, chosen[2]][..., *VOIGT],
        ]
        rows, start = [], 0
        for whole, which, part in zip((energies, forces, virials), chosen, parts, strict=True):
            rows.append(np.full(whole.shape[1], -1))
            rows[-1][which] = start + part.shape[2] * np.arange(len(which))
            start += part[0].size
        jacobian = np.empty((len(parameters), start), np.float32)
        structures.jacobian(bare, *rows, jacobian)
        expected = np.hstack([part.reshape(len(parameters), -1) for part in parts])
        assert_close(jacobian, expected, 2e-5)

        dense = rng.normal(size=(40, len(parameters)))
        dense *= rng.random(dense.shape) < np.linspace(0, 0.1, len(dense))[:, None]
        wider = np.full((len(dense), start + 2), 7, np.float32)
        structures.jacobian(bare, *rows, wider[:, 1:-1], sparse.csr_array(dense))
        assert_close(wider[:, 1:-1], dense @ expected, 2e-5)
        assert (wider[:, [0, -1]] == 7).all()


def test_the_rows_of_many_elements_are_summed_some_at_a_time():
    """The model has so many weights that its rows take several turns."""
    elements = chemical_symbols[1:61]
    model = etn.Model.random(elements, etn.Shape.parse("8,2,2,1,3,2,factors=1"), cutoff=4.3)
    structures = kernel_structures(model, [crystal(elements, (3, 3, 3))])
    n, parameters = structures.n_atoms, model._parameters()
    rows = [7], 14 + 3 * np.random.default_rng(0).permutation(n), [8]
    jacobian = np.full((len(parameters), 14 + 3 * n), np.nan, np.float32)
    structures.jacobian(model.potential.bare(parameters), *rows, jacobian)
    direction = np.random.default_rng(1).normal(size=len(parameters))
    direction[-len(elements) :] = 0
    energy, forces, virial = changes(structures, model.potential, parameters, direction)
    found = direction @ jacobian
    assert_close(found[:14], [*[0] * 7, *energy, *virial[0][*VOIGT]], 2e-5)
    assert_close(found[rows[1][:, None] + np.arange(3)], forces, 2e-5)


def test_what_overflows_in_mixed_precision_is_done_again_in_double():
    structures, potential, parameters = case(SHAPES[0], None)
    exact, mixed = (potential.bare(1e22 * parameters, mixed) for mixed in (False, True))
    assert not np.isfinite(structures.evaluate(exact, mixed=True)[0]).all()
    for found, expected in zip(structures.evaluate(mixed), structures.evaluate(exact), strict=True):
        assert np.array_equal(found, expected)
    seeds = np.ones(structures.n_structures)
    assert np.array_equal(*(structures.loss_gradient(each, seeds) for each in (exact, mixed)))
