"""Shapes, and model files."""

import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import etn
from etn.data import labels
from etn.model.model import shipped_potentials
from etn.model.symmetry import canonical, multiplicities
from reference import Reference
from samples import ELEMENTS, assert_close, calculated, cluster, with_core, with_grade

FIXTURES = Path(__file__).parents[1] / "formats"


@pytest.mark.parametrize(
    ("numbers", "count"),
    [((7, 3, 1, 2, 2, 1), 92), ((8, 3, 2, 3, 3, 2), 278), ((9, 3, 5, 3, 4, 3), 577)],
)
def test_the_papers_parameter_counts(numbers, count):
    assert etn.Model.random(ELEMENTS[:5], etn.Shape(*numbers)).n_parameters == count


@pytest.mark.parametrize("shape", ["3,3,3,1,3,1", "3,4,3,1,3,2", "3,5,2,1,2,2"])
def test_independent_coefficients_stand_for_all(shape):
    model = etn.Model.random(["Mo"], etn.Shape.parse(f"{shape},decay=9,end_cores=false"))
    arrays = canonical(model.nodes, model.arrays)
    counts = multiplicities(model.nodes, 1)
    assert all(np.array_equal(arrays[name] != 0, counts[name] > 0) for name in arrays)
    assert sum(np.count_nonzero(values) for values in arrays.values()) == model.n_parameters
    assert model.n_parameters < 0.8 * len(model.parameters())
    forces = (
        calculated(m, cluster(["Mo"])).get_forces() for m in (model, model.with_arrays(arrays))
    )
    assert_close(*forces, 1e-11)


@pytest.fixture(scope="module")
def model():
    shape = etn.Shape(4, 3, 2, 2, 2, 2, factors=2, bias=True)
    model = with_grade(with_core(etn.Model.random(["Mo", "W"], shape)))
    return replace(model, notes=("Données # 1", "", "two\nend"))


def assert_same(loaded, model):
    assert (loaded.elements, loaded.cutoff, loaded.basis) == (
        model.elements,
        model.cutoff,
        model.basis,
    )
    assert loaded.nodes == model.nodes
    assert loaded.arrays.keys() == model.arrays.keys()
    assert all(np.array_equal(loaded.arrays[name], model.arrays[name]) for name in model.arrays)


def test_a_file_reads_back_bit_for_bit(tmp_path, model):
    model.save(tmp_path / "modèle 1.etn")
    loaded = etn.load(tmp_path / "modèle 1.etn")
    assert_same(loaded, model)
    assert loaded.notes == ("Données # 1", "", "two", "end")
    assert re.match(r"# DATE: \d{4}-\d\d-\d\d UNITS: metal\n", model.text())
    assert_same(pickle.loads(pickle.dumps(model)), model)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace(" ", "\t").replace("\n", " \n\n").encode(),
        lambda text: text.upper().encode(),
        lambda text: text.lower().rstrip().encode("latin-1"),
        lambda text: re.sub(r"(\d\.\d{8,})(?=\s)", r"\1D+00", text).encode(),
    ],
)
def test_a_file_as_people_save_it(tmp_path, model, saved):
    (tmp_path / "m.etn").write_bytes(saved(model.text()))
    assert_same(etn.load(tmp_path / "m.etn"), model)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: "", "the file is empty"),
        (lambda text: "2\nLattice=", "line 1: this is not an etn model file"),
        (lambda text: text.replace("etn 1", "etn 99"), "line 2: format version 99 is newer"),
        (lambda text: text[: len(text) // 2], r"line \d+: the file is cut short"),
        (lambda text: text[:-4], "cut short"),
        (lambda text: text.replace("Mo W", "Mo Xx"), "line 7: 'Xx' is not an element"),
        (lambda text: text.replace("cutoff 5.0", "cutoff nan"), "line 8: the cutoff must be"),
        (lambda text: text.replace("0.U 2 2", "0.U 2 3"), "extent of array 0.U must be 2"),
        (lambda text: text.replace("product 0 1", "product 0 2"), "an input node must be"),
        (lambda text: re.sub(r"array lone_energy 2\n.*\n", "", text), "lone_energy is missing"),
        (lambda text: text + text, "text after 'end'"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, model, damage, message):
    (tmp_path / "m.etn").write_text(damage(model.text()))
    with pytest.raises(etn.EtnError, match=rf"m\.etn.*{message}"):
        etn.load(tmp_path / "m.etn")


def test_a_missing_file_and_a_failed_save(tmp_path, model):
    with pytest.raises(etn.EtnError, match=r"none\.etn: cannot open"):
        etn.load(tmp_path / "none.etn")
    model.save(tmp_path / "m.etn")
    with pytest.raises(etn.EtnError, match="finite"):
        model.with_arrays({"lone_energy": np.array([0, np.nan])}).save(tmp_path / "m.etn")
    assert_same(etn.load(tmp_path / "m.etn"), model)


@pytest.mark.parametrize(
    ("file", "data"),
    [
        ("1/model.etn", "1/predictions.xyz"),
        ("1/forms.etn", "1/forms.xyz"),
        ("2/model.etn", "2/predictions.xyz"),
        ("3/model.etn", "3/predictions.xyz"),
    ],
)
def test_a_model_of_each_format_gives_its_stored_predictions(file, data):
    model = etn.load(FIXTURES / file)
    for atoms in etn.read(FIXTURES / data):
        predicted = calculated(model, atoms)
        assert predicted.get_potential_energy() == pytest.approx(labels(atoms).energy, rel=1e-10)
        assert_close(predicted.get_forces(), labels(atoms).forces, 1e-10)


@pytest.mark.parametrize("name", ["Mo", "Cu", "Ni", "Si", "NbMoTaW"])
def test_shipped_potentials_are_found_by_name_and_match_the_oracle(name):
    model = etn.load(name)
    atoms = cluster(model.elements, 5)
    expected = Reference(shipped_potentials()[f"{name}.etn"].read_text()).evaluate(atoms)
    assert_close(calculated(model, atoms).get_forces(), expected["forces"], 1e-9)
