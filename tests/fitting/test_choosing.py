"""How a fit chooses its reach and shape, holds out data, and ends."""

import logging
import tomllib
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.singlepoint import SinglePointCalculator
from ase.neighborlist import neighbor_list

import etn
from etn.data import labels
from etn.fitting.choosing.choice import Choice
from etn.fitting.choosing.designs import Design
from etn.fitting.choosing.trials import Outcome
from etn.fitting.objective.kinship import kinship_root, place
from etn.fitting.presets import sizes
from etn.fitting.settings import Settings
from etn.fitting.training_set.samples import make_samples
from etn.fitting.training_set.splitting import hold_out
from etn.md.cost import Surroundings
from labelled import emt_cells, interruption, quick_fit, relabelled, rmse

ELEMENTS = ["Ag", "Al", "Au", "Cu", "Ni", "Pd", "Pt"]


def parameters(design):
    return etn.Model.random(ELEMENTS[: design.n_species], design.shape(), 6.0).n_parameters


@pytest.mark.parametrize("n_species", [1, 2, 4, 7])
def test_no_network_that_a_fit_may_choose_is_larger_than_the_size_large(n_species):
    names = list(sizes(n_species))
    assert names.index("small") < names.index("medium") < names.index("large") == len(names) - 1
    for topology in "train", "tree":
        counts = [parameters(Design(n_species, 6.0, name, topology)) for name in names]
        assert np.all(np.diff(counts) > 0)
        assert parameters(Design(n_species, 6.0, "medium", topology, near=3.5)) < counts[-1]


def test_a_budget_of_cost_holds_or_is_refused():
    data, keywords = emt_cells(count=8), {"shape": None, "steps": 0}
    around = Surroundings.of(data)
    medium = quick_fit(data, **keywords)
    budget = 0.8 * around.cost(medium)
    assert 0.4 * budget < around.cost(quick_fit(data, max_cost=budget, **keywords)) <= budget
    for more in {"size": "medium"}, {"start_from": medium}, {"max_cost": 0.02}:
        with pytest.raises(etn.EtnError, match=r"max_cost is .*the cheapest network"):
            quick_fit(data, **{"max_cost": budget} | keywords | more)


def test_a_search_keeps_within_a_budget_of_cost(tmp_path):
    data, keywords = emt_cells(count=12), {"cutoff": 4.6, "steps": 0, "verbose": False}
    first = Surroundings.of(data).cost(etn.Model.random(["Cu"], etn.Shape(5, 2, 1, 1, 1, 1), 4.6))
    etn.search(data, tmp_path, shape="5,2,1,1,1,1", rounds=1, max_cost=1.03 * first, **keywords)
    tried = {path.stem for path in (tmp_path / "trials").iterdir()}
    assert "6-2-1-1-1-1" in tried and "5-2-2-1-1-1" not in tried


def test_a_size_never_narrows_the_model_that_it_grows():
    parent = quick_fit(emt_cells(), shape="10,3,5,1,6/5/4/3/2,1,end_cores=false", steps=1)
    data = emt_cells(("Ag", "Cu"), 10) + emt_cells(count=6)
    grown = quick_fit(data, start_from=parent, shape=None, size="medium", steps=0)
    assert grown.nodes[0].channels == (7, 5, 4, 3, 2)
    assert rmse(grown, emt_cells(count=4))[1] == pytest.approx(rmse(parent, emt_cells(count=4))[1])


@pytest.mark.parametrize(("n", "near"), [(1, 3.5), (2, None), (3, 3.5), (7, 3.5)])
def test_every_train_that_a_fit_may_choose_goes_to_the_algebra_and_back(n, near):
    elements = ELEMENTS[:n]
    model = etn.Model.random(elements, Design(n, 5.0, "small", near=near).shape(), 5.0)
    atoms = bulk("Cu", cubic=True).repeat(2)
    atoms.symbols = np.resize(elements, len(atoms))
    atoms.rattle(0.1)
    forces = etn.Calculator(model).get_forces(atoms)
    once = model.with_train(model.train().orthogonalise(1))
    for same in once, once.with_train(once.train()):
        assert same.predict(atoms) == pytest.approx(model.predict(atoms), rel=1e-9)
        assert etn.Calculator(same).get_forces(atoms) == pytest.approx(forces, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("n_species", [1, 3, 8])
def test_every_design_is_a_network_that_reads_back(n_species):
    elements = ["H", "C", "N", "O", "F", "P", "S", "Cl"][:n_species]
    for size in sizes(n_species):
        for topology, near in ("train", None), ("tree", None), ("train", 3.5), ("tree", 3.5):
            if near is None or size != "tiny":
                shape = Design(n_species, 6.0, size, topology, near).shape()
                again = Settings.of({"shape": str(shape)}).shape
                assert etn.Model.random(elements, again, 6.0).nodes == shape.nodes()


def far_reaching(count, seed):
    """A sparse crystal with a pair energy that has a bump beyond the first guess of the cutoff."""
    rng, cells = np.random.default_rng(seed), []
    for _ in range(count):
        atoms = bulk("Cu", a=3.7 * rng.uniform(0.98, 1.02), cubic=True).repeat((2, 2, 1))
        atoms.rattle(0.1, rng=rng)
        i, r, vectors = neighbor_list("idD", atoms, 7.0)
        wall, bump = np.exp(-3 * (r - 2.2)), 0.03 * np.exp(-(((r - 5.0) / 0.5) ** 2))
        slopes = -3 * wall - 8 * (r - 5.0) * bump
        forces = np.zeros((len(atoms), 3))
        np.add.at(forces, i, (slopes / r)[:, None] * vectors)
        atoms.calc = SinglePointCalculator(atoms, energy=np.sum(wall + bump) / 2, forces=forces)
        cells.append(atoms)
    return cells


def test_trials_find_a_long_reach_and_the_record_repeats_the_fit(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(Design, "shape", lambda design, size=None: etn.Shape(10, 1, 1, 1, 1, 1))
    data, output = far_reaching(75, 0), tmp_path / "m.etn"
    keywords = {"threads": 1, "core": False, "patience": 2}
    with caplog.at_level(logging.INFO, "etn"):
        model = etn.fit(data, output=output, shape="10,1,1,1,1,1", **keywords)
    assert model.cutoff > 6 and f"Chose a cutoff of {model.cutoff:g} Å" in caplog.text
    short = etn.fit(data, shape="10,1,1,1,1,1", cutoff=4.5, verbose=False, **keywords)
    test = far_reaching(4, 1)
    assert rmse(model, test)[1] < 0.5 * rmse(short, test)[1]
    config = tmp_path / "m.settings.toml"
    assert tomllib.loads(config.read_text())["cutoff"] == model.cutoff
    assert etn.fit(data, config=config, threads=1, verbose=False).text() == model.text()

    keywords |= {"output": output, "shape": "10,1,1,1,1,1", "verbose": False}
    with interruption():
        etn.fit(data, **keywords)
    assert etn.fit(data, resume=True, **keywords).text() == model.text()


def test_scarce_labels_get_the_reach_that_only_a_small_network_can_afford():
    elements, first = ["Pb", "Te"], Design(2, 6.0)
    around = Surroundings.of([bulk("PbTe", "rocksalt", a=6.57).repeat(2)])

    def run(shape, cutoff):
        size = etn.Model.random(elements, shape, cutoff).n_parameters
        return Outcome(None, 0.0, size / 5000 - cutoff / 2, 0.1)

    basis = SimpleNamespace(inner=2.0)
    trials = SimpleNamespace(run=run, labels=3000, all_labels=3000, basis=basis)
    trials.most_parameters = np.inf
    choice = Choice(first, Settings(), elements, around, trials, lambda: True)
    choice.run()
    assert not choice._is_allowed(replace(first, cutoff=8.4))
    assert choice.best == replace(first, size="small", cutoff=8.4)


def test_trials_grow_a_network_no_further_than_they_may():
    elements = ["Li", "P", "S", "Cl"]
    around = Surroundings.of([bulk("PbTe", "rocksalt", a=6.57).repeat(2)])

    def size(shape):
        return etn.Model.random(elements, shape, 6.0).n_parameters

    def chosen(most):
        trials = SimpleNamespace(labels=1e6, all_labels=1e6, basis=SimpleNamespace(inner=2.0))
        trials.run = lambda shape, _: Outcome(None, 0.0, -np.log(size(shape)), 0.1)
        trials.most_parameters = most
        choice = Choice(Design(4, 6.0), Settings(), elements, around, trials, lambda: True)
        choice.run()
        return size(choice.best.shape())

    assert chosen(3000) <= 3000 < chosen(np.inf)


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({}, "no other earned"),
        ({"size": "medium", "topology": "train", "cutoff": 6}, "was tried"),
    ],
)
def test_a_choice_tells_whether_it_had_rivals(given, reason):
    around = Surroundings.of([bulk("PbTe", "rocksalt", a=6.57).repeat(2)])
    trials = SimpleNamespace(labels=1e6, all_labels=1e6, basis=SimpleNamespace(inner=2.0))
    trials.run, trials.most_parameters = lambda *_: Outcome(None, 0.0, 0.0, 0.1), np.inf
    choice = Choice(Design(2, 6.0), Settings.of(given), ["Pb", "Te"], around, trials, lambda: True)
    choice.run()
    assert reason in choice.reason()


def test_the_last_steps_use_held_out_data_but_never_the_users():
    data = emt_cells(count=20)
    keywords = {"steps": None, "shape": "5,2,1,1,2,2", "patience": 2, "harden": False}
    assert any("all 20 structures" in note for note in quick_fit(data, **keywords).notes)
    own = quick_fit(data[:16], valid=data[16:], **keywords)
    assert not any("more steps" in note for note in own.notes)


def test_a_fit_without_time_still_gives_a_model_and_warns():
    with pytest.warns(etn.EtnWarning, match="no better than predicting no forces|is poor"):
        model = quick_fit(emt_cells(), steps=None, minutes=0)
    assert "grade" in model.arrays
    assert "Not hardened: there was no time left to search for holes." in model.notes


def test_a_model_that_learns_nothing_draws_a_warning():
    rng = np.random.default_rng(0)
    noise = [
        relabelled(atoms, forces=rng.permutation(labels(atoms).forces)) for atoms in emt_cells()
    ]
    with pytest.warns(etn.EtnWarning, match="no better than predicting no forces|is poor"):
        quick_fit(noise, outliers="keep")


def test_a_trajectory_is_held_out_in_runs():
    rng, frames = np.random.default_rng(0), []
    atoms = emt_cells()[1]
    for _ in range(200):
        atoms = relabelled(atoms)
        atoms.positions += rng.normal(0, 0.01, atoms.positions.shape)
        atoms.calc = SinglePointCalculator(atoms, energy=0.0)
        frames.append(atoms)
    samples = make_samples(frames, Settings())

    def runs(order):
        numbered = [replace(samples[k], index=i) for i, k in enumerate(order)]
        places = [sample.index for sample in hold_out(numbered, 0.1)[1]]
        assert len(places) == 20
        return 1 + np.count_nonzero(np.diff(places) > 1)

    assert runs(range(200)) == 4
    assert runs(rng.permutation(200)) > 12


def test_elements_are_tied_by_their_places():
    expected = {"He": (18, 1), "Li": (1, 2), "O": (16, 2), "Fe": (8, 4), "Hf": (4, 6), "Lu": (3, 6)}
    assert {symbol: place(symbol) for symbol in expected} == expected
    elements = ["Ti", "Zr", "Hf", "Ni", "Pd", "Pt", "O"]
    covariance = kinship_root(elements) @ kinship_root(elements)
    np.testing.assert_allclose(np.diag(covariance), 1)
    assert covariance[1, 2] > covariance[1, 4] > covariance[1, 6]
    np.testing.assert_array_equal(kinship_root(elements[:3]), np.eye(3))
