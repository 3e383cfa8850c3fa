"""Fitting trees, inputs, messages and pools, on model-labelled data that need each of them."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.neighborlist import neighbor_list

import etn
from etn.analysis import check, errors
from etn.cli import main
from etn.data import labels, write
from etn.fitting.optimisers.start import random_start
from forms import FORMS, form, with_inputs
from labelled import emt_cells, problem_of, quick_fit, relabelled, rmse
from samples import assert_close, calculated


def with_pair_term(cells, strength):
    """EMT, plus strength(atoms, i, j) times a smooth function of each distance."""
    result = []
    for seed, cell in enumerate(cells):
        atoms = with_inputs(cell, seed)
        atoms.info["electronic_temperature"] = 1000.0 * (1 + seed % 5)
        i, j, r, bonds = neighbor_list("ijdD", atoms, 4.0)
        weights, forces = strength(atoms, i, j), labels(cell).forces.copy()
        pulls = (-6 * weights * (1 - r * r / 16) ** 2 / 16)[:, None] * bonds
        np.add.at(forces, i, pulls)
        np.subtract.at(forces, j, pulls)
        energy = labels(cell).energy + weights @ (1 - r * r / 16) ** 3
        atoms.calc = SinglePointCalculator(atoms, energy=energy, forces=forces)
        result.append(atoms)
    return result


STRENGTHS = {
    "magnetic_moments": lambda a, i, j: (
        0.1 * (a.arrays["magnetic_moments"][i] * a.arrays["magnetic_moments"][j]).sum(1)
    ),
    "charges": lambda a, i, j: a.arrays["charges"][i] * a.arrays["charges"][j],
    "electronic_temperature": lambda a, i, j: 1e-4 * a.info["electronic_temperature"] + 0 * i,
}


@pytest.mark.parametrize("name", STRENGTHS)
def test_an_input_is_learned(name):
    train, test = (with_pair_term(emt_cells(count=n, seed=n), STRENGTHS[name]) for n in (60, 10))
    keywords = {"shape": "5,3,2,2,3,3", "core": False}
    blind = rmse(quick_fit(train, **keywords), test)
    for arrangement in "pair", "atom":
        model = quick_fit(train, inputs=name, arrangement=arrangement, steps=10, **keywords)
        seeing = rmse(model, test)
        assert seeing[0] < blind[0] / 5 and seeing[1] < blind[1] / 3, arrangement


@pytest.mark.parametrize("name", FORMS)
def test_coordinates_and_gradient(name):
    """Centring and whitening fold into the saved model, whatever reads the features."""
    template = form(name)
    cells = with_pair_term(emt_cells(("Cu", "Al"), 8), STRENGTHS["charges"])
    reads = template.nodes[0].reads
    settings = {"cutoff": 4.0, "core": False, "inputs": [item.name for item in template.inputs]}
    settings |= {"arrangement": reads and reads.arrangement, "valid_fraction": 0}
    problem = problem_of(cells, **settings)
    objective = problem.objective(problem.adapted(template.network.nodes()))
    coordinates, rng = objective.coordinates, np.random.default_rng(0)
    z = random_start(coordinates, 0) + rng.normal(0, 0.1, coordinates.size)
    z[-1] = 0.0
    point, model = objective.at(z), coordinates.model(z)
    assert_close(rmse(model, cells), point.score[1:3], 1e-9)
    assert_close(coordinates.of_model(model), z, 1e-7)
    direction = rng.normal(size=len(z))
    ends = [objective.at(z + step * direction).value for step in (-1e-6, 1e-6)]
    assert objective.gradient(point) @ direction == pytest.approx(np.diff(ends) / 2e-6, rel=1e-5)


@pytest.mark.parametrize("optimiser", ["gauss-newton", "l-bfgs", "als"])
@pytest.mark.parametrize(
    "settings",
    [{"shape": "5,4,2,1,2,2", "topology": "tree"}, {"message_passing": 1}, {"inputs": "charges"}],
    ids=["tree", "messages", "inputs"],
)
def test_optimisers(settings, optimiser):
    """To a tenth of the forces themselves, as for a train."""
    cells = with_pair_term(emt_cells(), lambda atoms, i, j: 0.0 * i)
    model = quick_fit(cells, optimiser=optimiser, steps=4, **settings)
    assert rmse(model, cells)[1] < 0.1 * np.vstack([labels(a).forces for a in cells]).std()


def test_dmrg_takes_inputs_but_only_trains():
    cells = with_pair_term(emt_cells(), STRENGTHS["charges"])
    model = quick_fit(cells, optimiser="dmrg", inputs="charges", steps=3)
    assert rmse(model, cells)[1] < rmse(quick_fit(cells), cells)[1] / 2
    with pytest.raises(etn.EtnError, match="not a train"):
        quick_fit(cells, optimiser="dmrg", message_passing=1)


@pytest.mark.parametrize("extra", [{"inputs": "charges"}, {"message_passing": 1}])
def test_a_fit_starts_with_the_predictions_of_its_parent(extra):
    cells = with_pair_term(emt_cells(), STRENGTHS["charges"])
    parent = quick_fit(cells, steps=2, **extra)
    pairs = [(parent, quick_fit(cells, start_from=parent, shape=None, steps=0))]
    if "inputs" in extra:
        plain = quick_fit(cells, steps=2)
        pairs.append((plain, quick_fit(cells, start_from=plain, steps=0, **extra)))
        pairs.append((parent, quick_fit(cells, start_from=parent, shape="6,3,2,2,3,2", steps=0)))
    for old, new in pairs:
        assert_close(rmse(new, cells), rmse(old, cells), 1e-8)


def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cells = with_pair_term(emt_cells(count=20), STRENGTHS["magnetic_moments"])
    write("data.xyz", cells)
    flags = "--topology tree --message-passing 1 --inputs magnetic_moments --shape 4,4,2,1,2,1"
    flags += " --inputs electronic_temperature --steps 2 --cutoff 4"
    for command in (
        f"fit data.xyz -o m.etn {flags}",
        "fit data.xyz -o again.etn --config m.settings.toml",
        "test m.etn data.xyz",
        "info m.etn",
    ):
        with pytest.raises(SystemExit, match=r"^0$"):
            main(command.split())
    assert "pair_style etn precision mixed electronic_temperature 3000" in capsys.readouterr().out
    model = etn.load("m.etn")
    assert model.text() == etn.load("again.etn").text()
    assert [item.kind for item in model.inputs] == ["vector", "global"]
    assert "message 1 radial 4" in str(model.network)
    assert_close(errors(model, cells)["force_rmse"], rmse(model, cells)[1], 1e-10)
    findings = check(model, cells, steps=0, lammps=False)["findings"]
    assert findings[-1]["test"] == "inputs"


def test_faulty_inputs():
    cells = with_pair_term(emt_cells(count=6), STRENGTHS["charges"])
    with pytest.raises(etn.EtnError, match="no input 'charge'; did you mean 'charges'"):
        quick_fit(cells, inputs="charge")
    del cells[4].arrays["charges"]
    with pytest.raises(etn.EtnError, match="structure 4: it has no per-atom array charges"):
        quick_fit(cells, inputs="charges")
    cells[2].info["electronic_temperature"] = "hot"
    with pytest.raises(etn.EtnError, match="structure 2: electronic_temperature must hold finite"):
        quick_fit(cells, inputs="electronic_temperature")
    with pytest.raises(etn.EtnError, match="the same throughout"):
        quick_fit(cells[::5], inputs="electronic_temperature")


def test_collinear_moments_are_vectors():
    cells = with_pair_term(emt_cells(count=10), STRENGTHS["charges"])
    for atoms in cells:
        atoms.arrays["magmoms"] = atoms.arrays["charges"]
    cells = [relabelled(atoms) for atoms in cells]
    model = quick_fit(cells, inputs="magmoms", steps=2)
    flipped = cells[0].copy()
    flipped.set_initial_magnetic_moments(-flipped.arrays.pop("magmoms"))
    assert calculated(model, flipped).get_potential_energy() == pytest.approx(
        model.predict(cells[0])
    )


def test_pooling_learns_what_no_local_model_can(tmp_path):
    """The property is the square of a concentration, and no two atoms are neighbours."""

    def gas(n_first, n_second):
        atoms = Atoms(f"H{n_first}He{n_second}")
        atoms.positions[:, 0] = 10 * np.arange(len(atoms))
        atoms += Atoms("H2", [(0, 10, 0), (0, 11, 0)])
        atoms.info["Gap"] = (n_second / len(atoms)) ** 2
        return atoms

    train = [gas(a, b) for a in range(6) for b in range(1, 7)]
    unseen = gas(2, 13)
    predictions = []
    for pooled in True, False:
        network = etn.Network()
        features = network.features(2, [1], bias=True)
        network.product(features, network.pool(features) if pooled else features, "1x0e")
        quick_fit(train, shape=network, target="gap", steps=20, output=tmp_path / "gap.etn")
        predictions.append(etn.load(tmp_path / "gap.etn").predict(unseen))
    assert predictions[0] == pytest.approx(unseen.info["Gap"], abs=0.005)
    assert predictions[1] != pytest.approx(unseen.info["Gap"], abs=0.05)
    with pytest.raises(etn.EtnError, match="gives gap, not an energy"):
        etn.Calculator(tmp_path / "gap.etn")


def test_the_example_networks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(
        str(Path(__file__).parents[2] / "examples/networks/forms.py"), run_name="__main__"
    )
    cells = etn.read(names["DATA"])
    forces = np.vstack([labels(atoms).forces for atoms in cells])
    for name in "snap", "ace":
        assert rmse(etn.load(f"{name}.etn"), cells)[1] < 0.1 * forces.std()
        assert Path(f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("topology", "order"), [("tree", 6), (None, 3)])
def test_growing_keeps_the_topology_of_a_preset(topology, order):
    cells = emt_cells(count=10)
    parent = quick_fit(cells, shape=None, size="small", steps=1, topology=topology)
    assert f"shape 8,{order}," in parent.notes[0]
    grown = quick_fit(cells, shape=None, size="medium", steps=0, start_from=parent)
    assert grown.n_parameters > parent.n_parameters
    before, after = (
        np.array([etn.Calculator(model).get_potential_energy(a) / len(a) for a in cells])
        for model in (parent, grown)
    )
    assert_close(after - after[0], before - before[0], 1e-7)  # the zero may move to the data's
    assert_close(rmse(grown, cells)[1], rmse(parent, cells)[1], 1e-7)
