"""Bad labels are named and do no harm; hard ones stay; a weight of 0 counts nowhere."""

import re
import warnings

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.emt import EMT
from ase.calculators.singlepoint import SinglePointCalculator
from ase.cluster import Icosahedron

import etn
from analysis.models import ROOT, label_with
from etn.analysis import errors, hole_scan
from etn.data import labels, write
from etn.fitting.screening.outliers import surprises
from etn.fitting.screening.residuals import Residuals
from labelled import emt_cells, quick_fit, relabelled, rmse

SPOILERS = {
    "zero energy": (lambda x: {"energy": x.energy + 40.0}, "its energy is"),
    "other functional": (lambda x: {"energy": x.energy - 2.0}, "its energy is .* below"),
    "Hartree/Bohr": (lambda x: {"forces": x.forces / 51.42}, "its forces are"),
    "kcal/mol": (lambda x: {"forces": x.forces * 23.06}, "times too large: another unit"),
    "gradients": (lambda x: {"forces": -x.forces}, "its forces are .* sign"),
    "order": (lambda x: {"forces": np.roll(x.forces, 1, axis=0)}, "its forces are"),
    "kbar": (lambda x: {"stress": x.stress * -1602.2}, "its stress is"),
}


def spoilt(kind, index=7):
    cells = emt_cells()
    cells[index] = relabelled(cells[index], **SPOILERS[kind][0](labels(cells[index])))
    return cells


def fit_and_warnings(data, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = quick_fit(data, **keywords)
    return model, [str(item.message) for item in caught]


def accused(texts):
    return [int(found[1]) for text in texts if (found := re.search(r"(\d+): its ", text))]


@pytest.fixture(scope="module")
def clean_errors():
    model, texts = fit_and_warnings(emt_cells(), steps=10, valid_fraction=0)
    assert texts == []
    return np.array(rmse(model, emt_cells(count=10, seed=1)))


@pytest.mark.parametrize("kind", SPOILERS)
def test_a_spoilt_label_is_named_and_left_out(kind, clean_errors):
    model, texts = fit_and_warnings(spoilt(kind), steps=10, valid_fraction=0)
    assert accused(texts) == [7]
    assert any(re.search(SPOILERS[kind][1], text) for text in texts)
    assert np.all(rmse(model, emt_cells(count=10, seed=1)) < 1.5 * clean_errors)


@pytest.mark.parametrize("kind", ["other functional", "gradients"])
def test_a_tenth_from_one_run_does_not_set_its_own_standard(kind):
    """Those frames follow each other, and are alike in size and in their forces."""
    cells = emt_cells(count=160)
    cells.sort(key=lambda atoms: (len(atoms), labels(atoms).forces.std()))
    for index in (bad := range(len(cells) - 16, len(cells))):
        cells[index] = relabelled(cells[index], **SPOILERS[kind][0](labels(cells[index])))
    model, _ = fit_and_warnings(cells, steps=4, valid_fraction=0)
    assert f"Left out as bad: {len(bad)} of the labels." in model.notes
    assert np.all(np.array(rmse(model, emt_cells(count=10, seed=1))) < [0.005, 0.05])


def test_one_in_the_validation_file_is_named_by_file_and_frame(tmp_path):
    write(tmp_path / "valid.xyz", spoilt("zero energy", 2)[:6])
    model, texts = fit_and_warnings(emt_cells(seed=2), valid=tmp_path / "valid.xyz")
    assert re.search(r"valid\.xyz, frame 2: its energy", texts[0])
    assert float(re.search(r"Validation RMSE.*?: (\S+)", model.text())[1]) < 10


def test_the_ways_to_keep_it(clean_errors):
    data = spoilt("zero energy")
    kept, texts = fit_and_warnings(data, outliers="keep", valid_fraction=0)
    assert 7 in accused(texts) and "fitted all the same" in texts[0]
    assert rmse(kept, emt_cells())[0] > 10 * clean_errors[0]
    data[7].info["trusted"] = True
    assert 7 not in accused(fit_and_warnings(data, steps=0)[1])


def test_right_frames_of_high_energy_stay():
    close = emt_cells()[1].copy()
    close.set_distance(0, 1, 1.5, mic=True)
    cluster = Icosahedron("Cu", 2)
    cluster.rattle(0.1)
    liquid = emt_cells()[3].repeat((2, 1, 1))
    liquid.rattle(0.3, seed=1)
    hard = [close, cluster, liquid, Atoms("Cu2", [(0, 0, 0), (0, 0, 1.8)])]
    data = emt_cells() + [label_with(EMT(), atoms) for atoms in hard]
    assert accused(fit_and_warnings(data)[1]) == []


def test_a_few_mev_in_a_whole_cell_accuse_nothing():
    errors = np.tile([3e-4, 0.01, 1e-3], (40, 1))
    sizes = np.tile([32.0, 0.7, 0.01], (40, 1))
    errors[:2, 0], sizes[0, 0] = 0.007, 1
    assert list(np.flatnonzero(surprises(Residuals(errors, sizes, sizes))[:, 0] > 1)) == [1]


def test_an_overfitted_model_accuses_no_frame_that_was_held_out():
    crystals = etn.read(ROOT / "examples" / "silicon" / "silicon.xyz")[:92]
    _, texts = fit_and_warnings(
        crystals, topology="tree", size="medium", shape=None, cutoff=5.4, steps=None, harden=False
    )
    assert accused(texts) == []


def test_a_structure_of_weight_0_changes_nothing():
    close = emt_cells()[1].copy()
    close.set_distance(0, 1, 0.9, mic=True)
    close.info["weight"] = 0
    close.calc = SinglePointCalculator(close, energy=-900.0, forces=np.ones((len(close), 3)))
    data = emt_cells()
    model = quick_fit(data, steps=2)
    assert quick_fit([*data[:5], close, *data[5:]], steps=2).text() == model.text()
    with_it, without = errors(model, [*data, close]), errors(model, data)
    assert (with_it.pop("switched_off"), without.pop("switched_off")) == (1, 0)
    assert with_it.pop("groups").keys() == without.pop("groups").keys()
    assert with_it.pop("elements")["Cu"] == pytest.approx(without.pop("elements")["Cu"], rel=1e-12)
    for key, value in without.items():
        assert with_it[key] == (pytest.approx(value, rel=1e-12) if type(value) is float else value)
    assert hole_scan(model, [close, *data]) == []


def test_a_lone_atom_of_another_code_is_pointed_out():
    model, texts = fit_and_warnings(emt_cells(), reference_energies={"Cu": -5300.0})
    assert any("lone-atom energy of Cu, -5300 eV, cannot belong" in text for text in texts)
    assert rmse(model, emt_cells())[0] < 0.005


def test_groups_of_one_frame_get_a_validation_set():
    data = emt_cells()
    for index, atoms in enumerate(data):
        atoms.info["config_type"] = f"run {index}"
    assert "Validation RMSE on 4 structures" in quick_fit(data, steps=0).text()


@pytest.mark.parametrize(
    ("label", "cosine", "is_accused"),
    [
        (0.02, 0.1, False),
        (0.02, -1.0, False),
        (0.3 / 51.4, 0.95, True),
        (0, 0, True),
        (0.3, 0, True),
    ],
)
def test_a_relaxed_surface_is_told_from_spoilt_forces(label, cosine, is_accused):
    """Among strained crystals and hot cells, with sizes in eV/Å as in refractory metals."""
    sizes, unknown = np.repeat([0.02, 1.2], [70, 30]), np.full(100, np.nan)
    labelled = np.column_stack([np.full(100, 20.0), sizes, unknown])
    misses = np.column_stack([np.full(100, 0.002), np.where(sizes > 0.1, 0.1, 0.013), unknown])
    predicted = labelled.copy()
    labelled[0, 1], predicted[0, 1] = label, 0.3
    misses[0, 1] = np.sqrt(label**2 + 0.3**2 - 2 * label * 0.3 * cosine)
    found = surprises(Residuals(misses, labelled, predicted))
    assert np.argwhere(found > 1).tolist() == [[0, 1]] * is_accused
