"""`etn fit` in batches: what it chooses, learns, says, refuses and resumes."""

import sys
import tracemalloc
import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from ase.data import chemical_symbols

import etn
from etn.data import labels, write
from etn.fitting.batches import epochs, intake, stream
from etn.fitting.pipeline import batched
from etn.fitting.settings import Settings
from labelled import emt_cells, interruption, relabelled, rmse
from samples import calculated

ALLOY = ("Ag", "Cu")
SMALL = (
    "features radial 6 4 channels 4 2 pairs bias; normalise 0; layer 1 -> 8 ramp per-element;"
    " features radial 6 channels 1 pairs; layer 2 3 -> 1 none per-element"
)
pytestmark = pytest.mark.filterwarnings("ignore:.*(dimers attract|this model is)")


def fit(data, **keywords):
    defaults = {"shape": SMALL, "cutoff": 4.6, "steps": 3, "threads": 1, "verbose": False}
    return etn.fit(data, **(defaults | keywords))


@pytest.fixture(scope="module")
def model():
    return fit(emt_cells(ALLOY), steps=150)


def test_it_learns_and_its_grade_and_core_work(model):
    energy, force = rmse(model, unseen := emt_cells(ALLOY, 10, seed=1))
    assert energy < 0.01 and force < 0.06
    squeezed = unseen[0].copy()
    squeezed.set_cell(0.8 * squeezed.cell, scale_atoms=True)
    grades = [etn.Calculator(model).get_property("grades", a) for a in (*unseen, squeezed)]
    assert np.median([np.max(x) for x in grades[:-1]]) < 1 < np.min(grades[-1]) / 2
    squeezed.positions[1] = squeezed.positions[0] + 0.2
    assert calculated(model, squeezed).get_potential_energy() > 1000


def test_the_noted_error_is_that_of_the_saved_model():
    valid = emt_cells(ALLOY, 10, seed=1)
    model = fit(emt_cells(ALLOY), valid=valid)
    (note,) = (note for note in model.notes if note.startswith("Validation RMSE on 10 "))
    words = note.split()
    assert (float(words[5]), float(words[7])) == pytest.approx(
        1e3 * np.array(rmse(model, valid)), 0.01
    )


def test_it_goes_on_from_its_own_model_at_another_zero_of_energy(model):
    def shifted(cells):
        return [relabelled(a, energy=labels(a).energy - 4e4 * a.symbols.count("Ag")) for a in cells]

    cells, unseen = emt_cells(ALLOY), emt_cells(ALLOY, 10, 1)
    plain, child = (
        etn.fit(data, start_from=model, steps=0, verbose=False) for data in (cells, shifted(cells))
    )
    after = rmse(child, shifted(unseen))
    assert after[0] < 0.01 and after[0] == pytest.approx(rmse(plain, unseen)[0], 1e-5)
    assert after[1] == pytest.approx(rmse(model, unseen)[1], 1e-3)


def test_a_note_that_both_fits_have_stands_once(model):
    parent = replace(model, notes=("Data of A.", "Data of B."))
    own = "Data of A.", "B."  # the second is only how a credit ends
    child = etn.fit(emt_cells(ALLOY), start_from=parent, steps=0, verbose=False, notes=own)
    assert [sum(words in note for note in child.notes) for words in parent.notes] == [1, 1]


def test_bad_labels_are_named_and_steer_little(model):
    cells = emt_cells(ALLOY)
    cells[7] = relabelled(cells[7], energy=1e4)
    cells[12] = relabelled(cells[12], forces=labels(cells[12]).forces * 60)
    with warnings.catch_warnings(record=True, action="always") as caught:
        spoilt = etn.fit(cells, start_from=model, steps=30, verbose=False, valid_fraction=0)
    said = "\n".join(str(warning.message) for warning in caught)
    assert "energy of 1 structure, most of all structure 7 (" in said
    assert "forces of 1 structure, most of all structure 12 (" in said
    unseen = emt_cells(ALLOY, 10, seed=1)
    assert np.all(np.divide(rmse(spoilt, unseen), rmse(model, unseen)) < [2, 1.2])


def test_a_poor_model_draws_a_warning():
    with pytest.warns(etn.EtnWarning, match="this model is (poor|no better).* held-out"):
        fit(emt_cells(ALLOY), steps=1)


def test_a_dimer_that_attracts_is_named(model):
    weights = model.arrays["3.R0"].copy()
    weights[0, 0, 0] -= 3e3 * np.sign(
        (model.arrays["embedding.elements"][0] @ model.arrays["4.W"][:, 0])[-1]
    )
    with pytest.warns(etn.EtnWarning, match="dimers attract at short distance: Ag-Ag"):
        etn.fit(
            emt_cells(ALLOY),
            start_from=model.with_arrays({"3.R0": weights}),
            steps=0,
            verbose=False,
        )


@pytest.mark.parametrize("is_within_a_pass", [False, True])
def test_a_resumed_fit_ends_where_an_unbroken_one_does(tmp_path, monkeypatch, is_within_a_pass):
    monkeypatch.setattr(epochs, "_SECONDS_BETWEEN_SAVES", 0.0)
    cells, output = emt_cells(ALLOY), tmp_path / "m.etn"
    with interruption(
        lambda state: state.passes.curve[1:] and (state.passes.done > 1) == is_within_a_pass
    ):
        fit(cells, output=output)
    with pytest.raises(etn.EtnError, match="other data or weights"):
        fit(cells[1:], output=output, resume=True)
    monkeypatch.setattr(epochs.Training, "begin", None)
    resumed = fit(cells, output=output, resume=True, threads=2)
    monkeypatch.undo()
    assert np.array_equal(resumed.parameters(), fit(cells).parameters())
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "m.curve.csv",
        "m.curve.png",
        "m.etn",
        "m.settings.toml",
    ]
    again = etn.fit(cells, config=tmp_path / "m.settings.toml", verbose=False)
    assert np.array_equal(again.parameters(), resumed.parameters())


def test_two_ranks_give_the_model_of_one(tmp_path, mpiexec):
    code = (
        "import etn; from mpi4py import MPI; from etn.fitting.batches import learner;"
        "learner.CHUNK_ATOMS = 30; world = MPI.COMM_WORLD;"
        f"model = etn.fit('train.xyz', comm=world, shape='{SMALL}', steps=3, threads=1);"
        "world.rank or model.save(f'{world.size}.etn')"
    )
    for ranks in 1, 2:
        result = mpiexec(ranks, sys.executable, "-c", code)
        assert result.returncode == 0, result.stderr
    one, two = (etn.load(tmp_path / f"{ranks}.etn") for ranks in (1, 2))
    assert np.allclose(one.parameters(), two.parameters(), atol=2e-3)
    assert np.allclose(
        one.arrays["grade"], two.arrays["grade"], 0.05, 0.05 * one.arrays["grade"].std()
    )
    assert not list(tmp_path.glob("etn-*"))


def test_many_elements_or_atoms_choose_batches(tmp_path, monkeypatch):
    cells = emt_cells(count=8)
    assert not batched.few_or_many(iter([cells]))[0]
    for index, atoms in enumerate(cells):
        cells[index] = relabelled(atoms)
        cells[index].calc.atoms.numbers[:2] = cells[index].numbers[:2] = 30 + index, 40 + index
    write(tmp_path / "many.xyz", cells)
    model = etn.fit(tmp_path / "many.xyz", steps=1, verbose=False)
    assert model.embedding and set(model.elements) == {
        chemical_symbols[z] for a in cells for z in a.numbers
    }
    monkeypatch.setattr(batched, "MANY_ATOMS", 100)
    verdict, parts = batched.few_or_many(iter([emt_cells(count=10)] * 3))
    assert verdict and len(list(parts)) == 3
    for given in {"optimiser": "gauss-newton"}, {"size": "small"}, {"harden": True}:
        assert batched.wanted(Settings.of(given), given, None) is False


def test_many_elements_go_on_from_the_default_teacher_if_it_knows_them(tmp_path, monkeypatch):
    monkeypatch.setattr(batched, "MANY_ELEMENTS", 2)
    universal, data = etn.load("universal.etn"), emt_cells(ALLOY, 10)
    model = etn.fit(data, steps=0, grade=False, output=tmp_path / "m.etn", verbose=False)
    assert model.elements == ALLOY and "It went on from universal.etn" in " ".join(model.notes)
    forces = [calculated(each, data[0]).get_forces() for each in (model, universal)]
    assert forces[0] == pytest.approx(forces[1], abs=0.01)
    again = etn.fit(data, config=tmp_path / "m.settings.toml", verbose=False)
    assert np.array_equal(again.parameters(), model.parameters())
    other = [relabelled(atoms, forces=-atoms.get_forces()) for atoms in data]
    for cells, teacher in (data, "none"), (other, None):
        notes = etn.fit(cells, steps=0, grade=False, teacher=teacher, verbose=False).notes
        assert "universal" not in " ".join(notes)


def test_a_fit_that_began_with_another_optimiser_goes_on_with_it(tmp_path, monkeypatch):
    keywords = {"cutoff": 4.6, "steps": 1, "output": tmp_path / "m.etn", "verbose": False}
    with interruption():
        etn.fit(emt_cells(count=6), **keywords)
    monkeypatch.setattr(batched, "MANY_ELEMENTS", 1)
    assert etn.fit(emt_cells(count=6), resume=True, **keywords).embedding is None


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"optimiser": "batches", "shape": "5,3,2,2,2,2"}, "features have `pairs`"),
        ({"harden": True}, "has no setting harden"),
        ({"optimiser": "bfgs", "learning_rate": 0.1}, "of the optimiser batches alone"),
        ({"optimiser": "gauss-newton"}, "needs the optimiser batches"),
        ({"embedding": [3]}, "embedding must be"),
        ({"group_weights": {"smal": 2}}, "did you mean 'small'"),
        ({"valid": emt_cells(("Au",), 1)}, "structure 0: Au is in the validation data only"),
        ({"start_from": "Cu"}, "only from a model that it made"),
    ],
)
def test_what_it_cannot_do_is_refused(keywords, message):
    with pytest.raises(etn.EtnError, match=message):
        fit(emt_cells(ALLOY), **keywords)


def test_a_parent_keeps_its_elements_and_network(model):
    with pytest.raises(etn.EtnError, match="has no Au"):
        fit(emt_cells(("Au",), 2), start_from=model)
    with pytest.raises(etn.EtnError, match="keeps the cutoff"):
        fit(emt_cells(ALLOY), start_from=model, cutoff=5)
    with pytest.raises(etn.EtnError, match="optimiser bfgs cannot handle"):
        etn.fit(emt_cells(ALLOY), start_from=model, optimiser="bfgs")
    with pytest.raises(etn.EtnError, match="etn shrink cannot handle"):
        etn.shrink(model, emt_cells(ALLOY))


def test_atoms_on_one_spot_are_named(tmp_path):
    cells = emt_cells(ALLOY)
    cells[9].calc.atoms.positions[2] = cells[9].positions[2] = cells[9].positions[0]
    with pytest.raises(etn.EtnError, match="structure 9: atoms 0 and 2 are on the same spot"):
        fit(cells)


def test_a_pass_holds_each_training_structure_once_in_bounded_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "_WINDOW_ATOMS", 500)
    cells, peaks = emt_cells(ALLOY), []
    path = intake.take_in([cells], None, Settings(), tmp_path).shards[0].path
    for copies in 4, 40:
        stock = intake.take_in([path] * copies, None, Settings(), tmp_path)
        seen = Counter(stock.valid.energies.tolist())
        tracemalloc.start()
        for batch in stream.batches(stock.shards, 100, 0, 1):
            seen.update(batch.energies.tolist())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert seen == {labels(atoms).energy: copies for atoms in cells}
        assert len(stock.valid) == 0.1 * len(cells) * copies
    assert peaks[1] < 2 * peaks[0]
