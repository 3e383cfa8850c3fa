"""The shipped universal.etn, against the NumPy reference, experiment and its teacher."""

import os
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.data import covalent_radii
from scipy.optimize import minimize_scalar

import etn
from reference import Reference
from samples import assert_close, calculated, crystal


@pytest.fixture(scope="module")
def model():
    return etn.load("universal")


def test_it_says_what_it_is(model):
    assert len(model.elements) == 89 and Path(model.source).stat().st_size <= 5e6
    for words in "student of a model", "no stand-in for a fit", "model-labelled", "OMat24":
        assert words in " ".join(model.notes)


def test_it_matches_the_reference(model):
    atoms = crystal(["Li", "P", "S", "Cl"], (1, 1, 2), a=3.4)
    expected = Reference(Path(model.source).read_text()).evaluate(atoms)
    assert_close(calculated(model, atoms).get_forces(), expected["forces"], 1e-9)


@pytest.mark.parametrize(
    ("formula", "lattice", "measured"),
    [
        ("Al", "fcc", 4.05),
        ("NaCl", "rocksalt", 5.64),
        ("MgO", "rocksalt", 4.21),
        ("GaAs", "zincblende", 5.65),
    ],
)
def test_lattice_constants_are_within_the_error_of_pbe(model, formula, lattice, measured):
    found = minimize_scalar(
        lambda a: model.predict(bulk(formula, lattice, a)), bounds=(0.8 * measured, 1.2 * measured)
    )
    assert found.x == pytest.approx(measured, rel=0.03)


@pytest.mark.parametrize("pair", ["LiBi", "CuBi", "Ne2", "Cr2", "H2", "OPu", "LiNe"])
def test_dimers_repel_even_where_the_teacher_has_a_hole(model, pair):
    distances = np.linspace(0.6 * covalent_radii[Atoms(pair).numbers].sum(), 0.2, 25)
    energies = [model.predict(Atoms(pair, [(0, 0, 0), (0, 0, r)])) for r in distances]
    assert (np.diff(energies) > 0).all()


def test_the_grade_tells_a_crystal_from_a_crushed_one(model):
    crystals = bulk("SrO", "rocksalt", 5.2), bulk("SrO", "rocksalt", 3.0)
    usual, crushed = (etn.Calculator(model).get_property("grades", a).max() for a in crystals)
    assert usual < 0.5 and crushed > 1


@pytest.mark.skipif(not os.environ.get("ETN_TEACHERS"), reason="needs ETN_TEACHERS")
def test_it_teaches_much_as_its_teacher_does():
    atoms = bulk("ZnS", "zincblende", 5.45, cubic=True).repeat((2, 1, 1))
    atoms.symbols[[0, 3]] = "Cd", "Se"
    atoms.rattle(0.12, seed=0)
    student, teacher = (etn.teacher(name).get_forces(atoms) for name in ("universal", "nequix"))
    assert np.linalg.norm(student - teacher) < 0.2 * np.linalg.norm(teacher)
