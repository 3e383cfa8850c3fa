"""Models of format 3 in Python: their files, their restriction, and what runs them."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms

import etn
from etn.md.cost import step_work
from etn.model.model import parse
from model_texts import FORMAT_3, complete_text, format_3_text
from reference import Reference
from samples import assert_close, calculated, crystal

ELEMENTS = "Li", "W", "O", "Nb", "Mo"
TEXT = format_3_text(elements=ELEMENTS)


@pytest.fixture
def model():
    return parse(TEXT.encode(), "many.etn")


def has_all_tables(model):
    return "potential" in vars(model)


def test_the_methods_of_a_network_give_the_lines_of_the_file():
    network = etn.Network()
    near = network.features([6, 4, 3], [3, 2, 2], bias=True, within=3.4, pairs=True)
    bounded = network.normalise(network.join(near, network.features([5, 3], [2, 1], pairs=True)))
    few = network.linear(bounded, "2x0e 2x1o 1x2e", per_element=True)
    both = network.join(bounded, network.product(few, few, "2x0e 2x1o 1x1e 1x2e"))
    hidden = network.layer(network.layer(both, 17, per_element=True), 4)
    network.layer([hidden, network.features(4, [1], pairs=True)], 1, "none", per_element=True)
    assert network.nodes() == etn.Network.parse(FORMAT_3["layers"]).nodes()
    assert etn.Network.parse(str(network)).nodes() == network.nodes()


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda n, x: n.features(3, [2], species=2, pairs=True), "no species rank"),
        (lambda n, x: n.layer([x, x, x], 2), "one or two vectors, not 3"),
        (lambda n, x: n.layer(x, 0), "width must be"),
        (lambda n, x: n.layer(x, 2, "relu"), "must be none or one of"),
        (lambda n, x: n.normalise(0), "an input must be"),
    ],
)
def test_a_network_refuses(add, message):
    network = etn.Network()
    with pytest.raises(etn.EtnError, match=message):
        add(network, network.features(3, [2]))


def test_a_model_made_of_arrays_reads_back_with_its_short_numbers(tmp_path, model):
    arrays = dict(reversed(model.arrays.items()))
    made = etn.Model(ELEMENTS, model.cutoff, model.basis, model.nodes, arrays, descriptor=8)
    made.save(tmp_path / "m.etn")
    for loaded in etn.load(tmp_path / "m.etn"), pickle.loads(pickle.dumps(made)):
        assert (loaded.nodes, loaded.embedding, loaded.descriptor) == (model.nodes, (2, 5), 8)
        assert all(np.array_equal(loaded.arrays[name], arrays[name]) for name in arrays)
    hidden = made.text().split("array embedding.hidden 5 5")[1].split()[:25]
    assert max(map(len, hidden)) <= len("-0.1234")
    random = etn.Model.random(ELEMENTS, model.network, embedding=(2, 5))
    assert random.parameters().shape == made.parameters().shape
    assert not has_all_tables(made) and not has_all_tables(random)


def test_only_what_is_new_needs_version_3():
    old = etn.Model.random(["Mo"], etn.Shape(3, 2, 2, 1, 1, 1))
    assert "\netn 1\n" in old.text()
    for new in (
        old.with_arrays({"length": [1.5]}),
        old.with_arrays({"core.distance": [[[1.0, 2.0]]]}),
        replace(old, descriptor=0),
    ):
        assert "\netn 3\n" in parse(new.text().encode(), "new").text()


def test_the_calculator_follows_the_composition(model):
    calculator, reference = etn.Calculator(model), Reference(TEXT)
    for elements in ["Mo", "O"], ["Li"], ["W", "Nb"], ["Mo", "O"]:
        atoms = crystal(elements)
        assert_close(calculator.get_potential_energies(atoms), reference.energies(atoms), 1e-10)
        assert_close(calculator.get_property("grades", atoms), reference.grades(atoms), 1e-10)
    assert model.predict(atoms) == pytest.approx(calculator.get_potential_energy(atoms))
    assert calculator.get_potential_energy(Atoms()) == 0
    assert model.for_atoms(atoms) is model.for_atoms(Atoms("OMo"))
    assert step_work(model, atoms) == step_work(model.for_atoms(atoms), atoms)
    assert not has_all_tables(model)
    with pytest.raises(etn.EtnError, match=r"atom 1 is Fe, but many\.etn has only Li W"):
        calculator.get_potential_energy(Atoms("WFe", [(0, 0, 0), (2, 0, 0)]))


def test_the_whole_model_can_still_be_run(model):
    atoms = crystal(["Mo", "O"])
    energies = model.neighbour_lists(atoms).evaluate(model.potential)[3]
    assert_close(energies, calculated(model, atoms).get_potential_energies(), 1e-12)


@pytest.mark.parametrize("text", [TEXT, complete_text("functions"), complete_text("stages")])
def test_a_restricted_model_stands_on_its_own(text):
    whole, atoms = parse(text.encode(), "whole"), crystal(["W", "Mo"], a=2.9)
    part = parse(whole.restricted(["w", "Mo"]).text().encode(), "part")
    assert (part.elements, part.embedding) == (("W", "Mo"), None)
    assert part.format_version == whole.format_version
    assert_close(*(calculated(m, atoms).get_forces() for m in (part, whole)), 1e-12)


@pytest.mark.parametrize(
    ("elements", "message"),
    [("Mo", "a list"), ([], "a list"), (["Fe"], "no element Fe"), (["W", "w"], "W is asked for")],
)
def test_restriction_refuses(model, elements, message):
    with pytest.raises(etn.EtnError, match=message):
        model.restricted(elements)


def test_swaps_bring_in_elements_that_the_structure_lacks(model):
    atoms = crystal(["Mo", "O"], (2, 2, 1))
    swaps = etn.Swaps(model, atoms)
    for change in {0: "Li"}, {1: "W", 2: "Mo"}:
        before = model.predict(atoms)
        atoms.symbols[list(change)] = list(change.values())
        assert swaps.try_elements(change) == pytest.approx(model.predict(atoms) - before)
        swaps = pickle.loads(pickle.dumps(swaps))
        swaps.accept()
    assert swaps.energy == pytest.approx(model.predict(atoms))
    assert list(swaps.atoms.symbols) == list(atoms.symbols)
    assert not has_all_tables(swaps.model)


def test_the_algebra_of_trains_refuses(model):
    for call in model.train, lambda: model.with_train(None), lambda: model.compress([]):
        with pytest.raises(etn.EtnError, match=r"many\.etn: Model\.\w+ cannot handle .* format 3"):
            call()
