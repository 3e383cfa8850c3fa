"""How a fit chooses its reach and shape, holds out data, and ends."""

import logging
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.singlepoint import SinglePointCalculator
from ase.neighborlist import neighbor_list

import etn
from etn.data import labels
from etn.fitting.choosing.choice import Choice
from etn.fitting.choosing.cost import Surroundings
from etn.fitting.choosing.designs import Design
from etn.fitting.choosing.trials import Outcome
from etn.fitting.objective.kinship import kinship_root, place
from etn.fitting.settings import Settings
from etn.fitting.training_set.samples import make_samples
from etn.fitting.training_set.splitting import hold_out
from labelled import emt_cells, interruption, quick_fit, relabelled, rmse

OXIDE = ("Mg", "O")


class KnownTrials:
    """Stands in for the fits, with errors from a rule."""

    basis = etn.model.nodes.Basis(1.2, 0, 3)
    labels, all_labels = 20_000, 200_000

    def __init__(self, error, force_error):
        self.error, self.force_error = error, force_error

    def run(self, shape, cutoff):
        return Outcome(None, 0.0, np.log(self.error(str(shape), cutoff)), self.force_error)


def chosen(error, elements=OXIDE, in_time=True, force_error=0.1, **settings):
    surroundings = Surroundings.of([bulk("MgO", "rocksalt", a=4.6)])
    settings, trials = Settings.of(settings), KnownTrials(error, force_error)
    cutoff = settings.cutoff or 4.5
    choice = Choice(settings, elements, cutoff, surroundings, trials, lambda: in_time)
    choice.run()
    return choice


def test_nothing_changes_without_a_gain():
    choice = chosen(lambda shape, cutoff: 1.0)
    assert choice.best == Design(2, 4.5)
    assert "earned its cost" in choice.verdict() and "times EAM" in choice.verdict()


def test_without_trials_no_element_gets_a_tree():
    for element, is_packed in ("Si", False), ("C", False), ("W", True), ("Ar", True):
        surroundings = Surroundings.of([bulk(element)])
        choice = Choice(Settings(), [element], 5.0, surroundings, None, lambda: True)
        assert choice.best.topology == "train" and surroundings.is_closely_packed == is_packed


@pytest.mark.parametrize(("n", "near"), [(1, 3.5), (2, None), (3, 3.5), (7, 3.5)])
def test_every_train_that_a_fit_may_choose_goes_to_the_algebra_and_back(n, near):
    elements = ["Ag", "Al", "Au", "Cu", "Ni", "Pd", "Pt"][:n]
    model = etn.Model.random(elements, Design(n, 5.0, 1, near=near).shape(), 5.0)
    atoms = bulk("Cu", cubic=True).repeat(2)
    atoms.symbols = np.resize(elements, len(atoms))
    atoms.rattle(0.1)
    forces = etn.Calculator(model).get_forces(atoms)
    once = model.with_train(model.train().orthogonalise(1))
    for same in once, once.with_train(once.train()):
        assert same.predict(atoms) == pytest.approx(model.predict(atoms), rel=1e-9)
        assert etn.Calculator(same).get_forces(atoms) == pytest.approx(forces, rel=1e-7, abs=1e-9)


def test_reach_must_earn_its_cost():
    assert chosen(lambda shape, cutoff: cutoff**-3).best.cutoff > 6
    slight = lambda shape, cutoff: cutoff**-0.4  # noqa: E731
    assert chosen(slight).best.cutoff > 4.5
    assert chosen(slight, elements=("Mg",)).best.cutoff == 4.5


def test_changes_that_gain_are_combined():
    def error(shape, cutoff):
        return 0.7 ** ("within" in shape) * 0.7 ** (shape.count("product") > 1)

    best = chosen(error).best
    assert best.near and best.topology == "tree"


@pytest.mark.parametrize("budget", [0.5, 1.5, 3.0])
def test_a_budget_of_cost_holds(budget):
    choice = chosen(lambda shape, cutoff: cutoff**-3, max_cost=budget)
    assert 0.4 * budget < choice.cost(choice.best) <= budget


def test_an_accurate_solid_is_not_widened_unless_there_is_a_budget():
    def error(shape, cutoff):
        return 0.3 if "channels 10 7" in shape else 1.0

    assert chosen(error).best.width == 3
    assert chosen(error, force_error=0.02).best.width == 2
    assert chosen(error, force_error=0.02, max_cost=20).best.width == 3


def test_an_impossible_budget_is_refused():
    with pytest.raises(etn.EtnError, match="the cheapest network"):
        chosen(lambda shape, cutoff: 1.0, max_cost=0.02)


def test_the_users_settings_and_time_are_obeyed():
    def error(shape, cutoff):
        return cutoff**-3 / len(shape)

    assert chosen(error, cutoff=5.0).best.cutoff == 5.0
    small = chosen(error, size="small", topology="train")
    assert small.shape(small.best) == etn.fitting.presets.preset("small", 2)
    assert small.best.cutoff > 4.5
    own = chosen(error, shape="5,2,2,2,2,2")
    assert str(own.shape(own.best)) == "5,2,2,2,2,2"
    assert chosen(error, in_time=False).best == Design(2, 4.5)


@pytest.mark.parametrize("n_species", [1, 3, 8])
def test_every_design_is_a_network_that_reads_back(n_species):
    elements = ["H", "C", "N", "O", "F", "P", "S", "Cl"][:n_species]
    for width in range(len(Design(n_species, 6.0).widths)):
        for topology, near in ("train", None), ("tree", None), ("train", 3.5), ("tree", 3.5):
            if near is None or width >= 2:
                shape = Design(n_species, 6.0, width, topology, near).shape()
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
    monkeypatch.setattr(Design, "shape", lambda design: etn.Shape(10, 1, 1, 1, 1, 1))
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


def test_the_last_steps_use_held_out_data_but_never_the_users():
    data, keywords = emt_cells(count=20), {"steps": None, "shape": "5,2,1,1,2,2", "patience": 2}
    assert any("all 20 structures" in note for note in quick_fit(data, **keywords).notes)
    own = quick_fit(data[:16], valid=data[16:], **keywords)
    assert not any("more steps" in note for note in own.notes)


def test_a_fit_without_time_still_gives_a_model_and_warns():
    with pytest.warns(etn.EtnWarning, match="no better than predicting no forces|is poor"):
        model = quick_fit(emt_cells(), steps=None, minutes=0)
    assert "grade" in model.arrays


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
