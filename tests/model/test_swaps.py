"""Local energy differences against two evaluations of the whole structure."""

import copy
import pickle

import numpy as np
import pytest
from ase.calculators.singlepoint import SinglePointCalculator

import etn
from forms import form, with_inputs
from reference import Reference
from samples import calculated, cluster, crystal, with_core

ELEMENTS = ["Mo", "W", "Nb"]
STRUCTURES = {
    "large": crystal(ELEMENTS, (4, 4, 5)),
    "its own neighbour": crystal(ELEMENTS),
    "free": cluster(ELEMENTS, 9),
}


def energy(model, atoms):
    return calculated(model, atoms).get_potential_energy()


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("name", ["tree", "core", "all inputs", "messages", "attention"])
def test_a_chain_of_trials(name, structure):
    model = with_core(form("tree")) if name == "core" else form(name)
    atoms, rng = with_inputs(STRUCTURES[structure]), np.random.default_rng(0)
    swaps = etn.Swaps(model, atoms)
    for step in range(24):
        tried = atoms.copy()
        if step % 3:
            pair = rng.integers(-len(atoms), len(atoms), 2)
            tried.numbers[pair] = tried.numbers[pair[::-1]]
            change = swaps.try_swap(*pair)
        else:
            elements = {rng.integers(len(atoms)): str(rng.choice(ELEMENTS)) for _ in range(3)}
            tried.symbols[list(elements)] = list(elements.values())
            change = swaps.try_elements(elements)
        assert change == pytest.approx(energy(model, tried) - energy(model, atoms), rel=0, abs=1e-9)
        if rng.random() < 0.5:
            swaps.accept()
            atoms = tried
        assert swaps.atoms == atoms
        assert swaps.energy == pytest.approx(energy(model, atoms), rel=0, abs=1e-9)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda swaps: pickle.loads(pickle.dumps(swaps))]
)
def test_a_copy_goes_on_alone(clone):
    model, atoms = form("all inputs"), with_inputs(crystal(ELEMENTS, (2, 2, 2)))
    swaps = etn.Swaps(model, atoms)
    swaps.try_elements(dict.fromkeys(range(4), "W"))
    swaps.accept()
    before, change = swaps.atoms, swaps.try_elements({0: "Nb"})
    twin = clone(swaps)
    twin.accept()
    assert (twin.element(0), swaps.atoms) == ("Nb", before)
    assert swaps.energy == pytest.approx(energy(model, before), rel=0, abs=1e-9)
    assert twin.energy == pytest.approx(swaps.energy + change, rel=0, abs=1e-9)
    assert twin.try_elements({0: "W"}) == pytest.approx(-change, rel=0, abs=1e-9)


def test_inputs_among_the_results_come_before_the_first_guess():
    """That is where ase.io.read puts the converged charges and moments."""
    model, atoms = form("charges, atom"), with_inputs(crystal(ELEMENTS))
    expected = pytest.approx(energy(model, atoms), rel=0, abs=1e-9)
    charges = atoms.arrays.pop("charges")
    atoms.set_initial_charges(np.ones(len(atoms)))
    atoms.calc = SinglePointCalculator(atoms, charges=charges)
    assert etn.Calculator(model).get_potential_energy(atoms) == expected
    assert copy.copy(etn.Swaps(model, atoms)).energy == expected
    assert "charges" not in atoms.arrays


def test_against_the_reference():
    model, atoms = form("tree"), crystal(ELEMENTS)
    swaps, reference = etn.Swaps(model, atoms), Reference(model.text())
    before = reference.evaluate(atoms)["energies"].sum()
    atoms.symbols[1] = "W" if swaps.element(1) != "W" else "Mo"
    expected = reference.evaluate(atoms)["energies"].sum() - before
    assert abs(expected) > 1e-3
    assert swaps.try_elements({1: atoms.symbols[1]}) == pytest.approx(expected, rel=0, abs=1e-9)


@pytest.mark.parametrize(
    ("elements", "message"), [({4: "W"}, "no atom 4 among 4"), ({0: "Fe"}, "no element Fe")]
)
def test_a_refused_trial_cannot_be_accepted(elements, message):
    atoms = crystal(ELEMENTS)
    swaps = etn.Swaps(form("tree"), atoms)
    swaps.try_elements(dict.fromkeys(range(4), "W"))
    with pytest.raises(etn.EtnError, match=message):
        swaps.try_elements(elements)
    with pytest.raises(etn.EtnError, match="no trial to accept"):
        swaps.accept()
    assert swaps.atoms == atoms
    assert swaps.try_elements({}) == 0
