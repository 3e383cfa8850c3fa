"""Errors that were put into the labels come out again."""

import numpy as np
import pytest
from ase import Atoms

import etn
from analysis.models import label_with, labelled
from etn.analysis import batches, errors
from samples import cluster, crystal

MODEL = etn.Model.random(["Mo", "W"], etn.Shape(4, 3, 2, 2, 2, 2), cutoff=4.0)


def spoilt(atoms, group, energy=None, force_on_w=None, stress=None):
    """Labels that the model exceeds by these amounts; None leaves a label out."""
    exact = label_with(etn.Calculator(MODEL), atoms).calc.results
    atoms.info["config_type"] = group
    results = {}
    if energy is not None:
        results["energy"] = exact["energy"] - energy * len(atoms)
    if force_on_w is not None:
        results["forces"] = exact["forces"] - np.outer(atoms.symbols == "W", force_on_w)
    if stress is not None:
        results["stress"] = exact["stress"] - stress
    return labelled(atoms, **results)


@pytest.mark.parametrize("batch_atoms", [1, 5, 4096])
def test_every_measure(monkeypatch, batch_atoms):
    monkeypatch.setattr(batches, "_BATCH_ATOMS", batch_atoms)
    report = errors(
        MODEL,
        [
            spoilt(crystal(["Mo", "W"]), "bulk", 0.03, [3, 0, -4], np.array([0, 0, 0, 0, 0.6, 0])),
            spoilt(crystal(["Mo", "W"], (2, 2, 1), seed=1), "bulk", -0.04),
            spoilt(cluster(["Mo"]), "cluster", force_on_w=[0, 0, 0]),
        ],
    )
    expected = {
        "energy_rmse": np.sqrt(0.0025 / 2),
        "energy_mae": 0.035,
        "energy_mean_error": -0.005,
        "force_rmse": np.sqrt(2 * 25 / 30),
        "force_mae": 2 * 7 / 30,
        "force_vector_rmse": np.sqrt(2 * 25 / 10),
        "force_vector_mae": 1,
        "stress_rmse": 0.6 / np.sqrt(6),
        "stress_mae": 0.1,
    }
    assert {key: report[key] for key in expected} == pytest.approx(expected)
    assert report["groups"]["bulk"]["force_mae"] == pytest.approx(14 / 12)
    assert report["groups"]["cluster"]["energy_rmse"] is None
    assert report["groups"]["cluster"]["stress_rmse"] is None
    assert report["elements"]["W"]["force_vector_rmse"] == pytest.approx(5)
    assert report["elements"]["Mo"]["force_rmse"] == pytest.approx(0, abs=1e-10)
    assert [entry["index"] for entry in report["worst"]["energy"]] == [1, 0]
    assert [entry["index"] for entry in report["worst"]["force"]] == [0, 2]
    assert report["grade_max"] is None


def test_another_zero_shows_through_varied_compositions_and_a_bad_label():
    cells = [crystal(names, seed=k) for k in range(4) for names in (["Mo"], ["W"], ["Mo", "W"])]
    noise = 0.002 * (-1.0) ** np.arange(12) + 50 * (np.arange(12) == 5)
    zeros = np.array([np.mean(np.where(atoms.symbols == "W", 7.0, -3.0)) for atoms in cells])

    def found(energies):
        return errors(MODEL, map(spoilt, cells, [""] * 12, energies))["other_zero"]

    assert found(noise) is None
    assert found(noise + zeros)["offset"] == pytest.approx(np.median(zeros), abs=0.005)
    assert found(noise + zeros)["energy_mae"] == pytest.approx(50 / 12, abs=0.005)


@pytest.mark.parametrize(
    ("structures", "message"),
    [
        ([], "no structures"),
        ("test.xyz", "etn.read"),
        ([crystal(["Mo"]), Atoms()], "structure 1: has no atoms"),
        ([crystal(["Mo"]), crystal(["Cu"])], "structure 1: atom 0 is Cu"),
        ([crystal(["Mo"]), Atoms("Mo2")], "structure 1: .*same spot"),
    ],
)
def test_bad_structures_are_named(structures, message):
    with pytest.raises(etn.EtnError, match=message):
        errors(MODEL, structures)
