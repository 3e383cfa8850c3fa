"""Fits and searches that a release has stored go on from where they were."""

import csv
import shutil
from pathlib import Path

import pytest

import etn
from etn.fitting.backing import record
from etn.fitting.hardening import rounds
from labelled import rmse

FIXTURES = Path(__file__).parent
DATA = FIXTURES / "1" / "train.xyz"
RESUME = {"resume": True, "verbose": False}


def resumed(name, folder):
    shutil.copytree(FIXTURES / name, folder, dirs_exist_ok=True)
    return etn.fit(DATA, output=folder / "m.etn", config=folder / "fit.toml", **RESUME)


@pytest.mark.parametrize("version", ["1", "2", "3"])
def test_files_of_each_format_still_open(tmp_path, version):
    model = resumed(version, tmp_path)
    curve = list(csv.DictReader((tmp_path / "m.curve.csv").read_text().splitlines()))
    assert len(curve) == 5
    assert float(curve[3]["objective"]) < float(curve[2]["objective"])
    assert rmse(model, etn.read(DATA))[1] < 0.15
    config = tmp_path / "fit.toml"
    front = etn.search(DATA, tmp_path / "search", rounds=1, minutes=0, config=config, **RESUME)
    assert front[0].shape == "5,3,2,2,2,2"


def test_a_checkpoint_of_format_2_goes_on_with_its_fences(tmp_path, monkeypatch, short_searches):
    """It was written after one search, by a fit whose budget had made it take another size."""
    monkeypatch.setattr(rounds, "MOST_ROUNDS", 1)
    shutil.copytree(FIXTURES / "2" / "hardening", tmp_path, dirs_exist_ok=True)
    keywords = {"topology": "train", "max_cost": 4.5, "patience": 1, "resume": True}
    with pytest.warns(etn.EtnWarning, match="given up"):
        model = etn.fit(tmp_path / "ch4.xyz", output=tmp_path / "m.etn", verbose=False, **keywords)
    assert model.n_parameters == 424 and "1 search found and fenced 18 places" in model.text()


@pytest.mark.filterwarnings("ignore::etn.EtnWarning")
def test_a_checkpoint_of_format_3_keeps_its_teachers_labels(tmp_path, monkeypatch):
    """It was written after one round, of far fewer cells than a new start would ask for."""
    monkeypatch.setattr(record, "MOST_ROUNDS", 1)
    assert "by 39 more cells (1434 atoms)" in " ".join(resumed("3/backing", tmp_path).notes)


@pytest.mark.filterwarnings("ignore::etn.EtnWarning")
def test_a_checkpoint_of_format_3_goes_on_in_batches(tmp_path, monkeypatch):
    """It was written after the first of three passes."""
    monkeypatch.setattr("etn.fitting.batches.epochs.Training.begin", None)
    assert resumed("3/batches", tmp_path).n_parameters == 1146
    curve = list(csv.DictReader((tmp_path / "m.curve.csv").read_text().splitlines()))
    assert len(curve) == 4 and float(curve[1]["objective"]) == pytest.approx(1.7183, rel=1e-4)
