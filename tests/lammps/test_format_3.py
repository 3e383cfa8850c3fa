"""A model with embeddings, of whose elements a run uses a few, against the NumPy reference."""

import functools

import pytest

import etn
from lammps_driver import ELEMENTS, PAIR, assert_same
from model_texts import format_3_text
from reference import Reference
from samples import calculated, crystal

TEXT = format_3_text(elements=("Li", "W", "O", "Nb", "Mo"))
ATOMS = crystal(ELEMENTS, (3, 2, 1), rattle=0.25)


@functools.cache
def expected():
    return Reference(TEXT).evaluate(ATOMS)


def assert_is_reference(state, tolerance=1e-9):
    for name in "energies", "forces", "virial":
        assert_same(getattr(state, name), expected()[name], tolerance)


@pytest.fixture
def lmp(lmp):
    (lmp.folder / "model.etn").write_text(TEXT)
    return lmp


def test_precisions_grades_and_a_restart(lmp):
    script = lmp.system(ATOMS) + PAIR.replace("etn\n", "etn precision mixed\n", 1)
    script += lmp.report("mixed") + PAIR + "fix g all pair 1 etn grade 1\n"
    script += lmp.report("double", extra="f_g") + "write_restart saved\nshell rm model.etn\n"
    lmp.run(script + "clear\nread_restart saved\n" + lmp.report("restarted"))
    assert_is_reference(lmp.state("mixed"), 2e-4)
    assert_is_reference(lmp.state("double"))
    assert_is_reference(lmp.state("restarted"))
    assert_same(lmp.state("double").extra[:, 0], Reference(TEXT).grades(ATOMS))


@pytest.mark.variants("plain-1")
def test_repeated_and_null_types_in_a_hybrid_style(lmp):
    types = "W", "Mo", "He", "Nb", "W"
    ids = [5 if k % 2 and s == "W" else types.index(s) + 1 for k, s in enumerate(ATOMS.symbols)]
    pair = "pair_style hybrid etn zero 3\npair_coeff * * etn model.etn W Mo NULL Nb W\n"
    pair += "pair_coeff 1*3 3 zero\npair_coeff 3 4*5 zero\n"
    lmp.run(lmp.system(ATOMS, types, ids) + pair + lmp.report())
    assert_is_reference(lmp.state())


@pytest.mark.variants("plain-1")
@pytest.mark.parametrize(
    ("types", "message"),
    [("Mo W Ta", "element Ta is not in the model"), ("NULL NULL NULL", "every atom type is NULL")],
)
def test_refused_types(lmp, types, message):
    assert message in lmp.error(lmp.system(ATOMS) + PAIR.replace("Mo W Nb", types))


def test_the_universal_potential_is_found_by_name_and_agrees_with_python(lmp):
    lmp.run(lmp.system(ATOMS) + PAIR.replace("model.etn", "universal.etn") + lmp.report())
    atoms = calculated(etn.load("universal.etn"), ATOMS)
    assert_same(lmp.state().energies, atoms.get_potential_energies(), 1e-9)
    assert_same(lmp.state().forces, atoms.get_forces(), 1e-9)
