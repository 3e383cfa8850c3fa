"""etn test, info, check and select, as a user runs them."""

import gzip
import json
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase.build import bulk
from matplotlib.image import imread

import etn
from analysis.models import dipped, emt_copper, labelled, pair_model
from data import writers
from etn.data import labels, write
from samples import calculated, with_grade

ODD_NAME = r"[bold]$\nosuch$"


@pytest.fixture
def run(etn_command):
    with_grade(pair_model()).save("Cu.etn")
    structures = [labelled(atoms, **atoms.calc.results) for atoms in emt_copper(6, 0.2)]
    for index, atoms in enumerate(structures):
        atoms.info["config_type"] = ["warm", ODD_NAME][index % 2]
    write("data.xyz", structures)
    return etn_command


def test_errors_as_json_and_as_a_table(run):
    report = json.loads(run("test", "Cu.etn", "data.xyz", "--json", "--stress-key", "none").out)
    structures = ase.io.read("data.xyz", ":")
    error = np.array([calculated("Cu.etn", a).get_forces() - a.get_forces() for a in structures])
    assert report["force_rmse"] == pytest.approx(np.sqrt(np.mean(error**2)))
    assert report["groups"]["warm"]["force_mae"] == pytest.approx(np.abs(error[::2]).mean())
    assert report["stress_rmse"] is None
    worst = f"data.xyz, frame {np.sum(error**2, axis=(1, 2)).argmax()}"
    assert report["worst"]["force"][0]["structure"] == worst
    out = run("test", "Cu.etn", "data.xyz").out
    assert f"{1000 * report['force_rmse']:.1f}" in out and worst in out and ODD_NAME in out


def test_plot_and_predictions(run):
    assert run("test", "Cu.etn", "data.xyz", "--plot", "a.png", "-o", "out.xyz").status == 0
    assert imread("a.png").std() > 0.05
    writers.assert_same(etn.read("out.xyz"), etn.read("data.xyz"), tolerance=0)
    for atoms in ase.io.read("out.xyz", ":"):
        expected = calculated("Cu.etn", atoms)
        assert atoms.info["etn_energy"] == pytest.approx(expected.get_potential_energy())
        np.testing.assert_allclose(atoms.arrays["etn_forces"], expected.get_forces(), atol=1e-10)
        np.testing.assert_allclose(atoms.info["etn_stress"], expected.get_stress(), atol=1e-10)


def test_predictions_need_no_labels(run):
    write("bare.xyz", [atoms.copy() for atoms in emt_copper(6, 0.2)])
    assert run("test", "Cu.etn", "bare.xyz").status == 1
    assert run("test", "Cu.etn", "bare.xyz", "-o", "out.xyz").status == 0
    assert ["etn_energy" in atoms.info for atoms in ase.io.read("out.xyz", ":")] == [True] * 6


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("test Cu.etn data.xyz -o data.xyz", "also an input"),
        ("test Cu.etn data.xyz --plot data.xyz", ".png"),
        ("test Cu.etn data.xyz --plot no/a.png", "does not exist"),
        ("test data.xyz Cu.etn", "data.xyz"),
        ("select Cu.etn data.xyz -o data.xyz", "also an input"),
        ("select Cu.etn data.xyz -o Cu.etn", "extended XYZ"),
        ("info Cu.etn data.xyz", "one model"),
        ("check Cu.etn --lattice Fe=bcc", "has no Fe"),
        ("check Cu.etn --lattice Cu=fccc", "one of fcc"),
        ("check Cu.etn --temperature nan", "temperature"),
        ("check Cu.etn --lammps ./nothing", "no such program"),
    ],
)
def test_refusals_leave_the_files_alone(run, words, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, _, err = run(*words.split())
    assert status == 1 and message in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_info(run):
    Path("Cu.etn").rename("my model")
    model = json.loads(run("info", "my model", "--json").out)
    assert (model["elements"], model["cutoff"]) == (["Cu"], 4.8)
    assert model["shortest_distances"] == {"Cu-Cu": 2.0}
    assert model["grade"] and not model["core_repulsion"]
    assert 'pair_coeff * * "my model" Cu' in run("info", "my model").out
    assert json.loads(run("info", "data.xyz", "--json").out)["atoms"] == 48
    assert "6 structures" in run("info", "data.xyz").out


def test_check_ends_in_a_verdict(run):
    quick = "--steps", 20, "--lammps", "none"
    pair_model().save("good.etn")
    status, out, _ = run("check", "good.etn", "--plot", "curves.svg", *quick)
    assert status == 0 and "C44, GPa" in out
    assert out.splitlines()[-1] == "good.etn passed. Skipped: LAMMPS."
    assert "Cu-Cu dimer" in Path("curves.svg").read_text()
    dipped(1.2, 60).save("bad.etn")
    status, out, _ = run("check", "bad.etn", "--json", *quick)
    assert status == 1 and json.loads(out)["passed"] is False


def test_check_writes_frames_and_takes_crystals(run):
    model = etn.load("Cu")
    model = model.with_arrays({"grade": 1000 * model.arrays["grade"]})
    Path("m.etn.gz").write_bytes(gzip.compress(model.text().encode()))
    Path("m-to-label.xyz").write_text("labelled since")
    ase.io.write("cell.xyz", bulk("Cu", cubic=True))
    words = "check m.etn.gz cell.xyz --steps 10 --lammps none --threads 2 --compounds cell.xyz"
    status, out, _ = run(*words.split())
    assert status == 0 and "highest phonon" in out and "to m-to-label-2.xyz" in out
    assert "it ran far outside its data" in out.splitlines()[-1]
    assert len(ase.io.read("m-to-label-2.xyz")) == 72
    assert Path("m-to-label.xyz").read_text() == "labelled since"


def test_select_from_a_dump(run):
    frames = writers.structures(count=5)
    Path("run.dump").write_text(writers.lammps_dump(frames))
    words = "select Cu.etn run.dump --type-map Cu,Cu -n 2 -o out.xyz --json"
    selected = json.loads(run(*words.split()).out)["selected"]
    assert len(selected) == 2
    for atoms, entry in zip(ase.io.read("out.xyz", ":"), selected, strict=True):
        assert atoms.info["source"] == f"run.dump, frame {entry['candidate']}"
        assert atoms.cell.volume == pytest.approx(frames[entry["candidate"]].cell.volume)
        grades = etn.Calculator("Cu.etn").get_property("grades", atoms)
        assert entry["grade"] == pytest.approx(grades.max())


def test_select_drops_labels_and_stale_picks(run):
    assert run("select", "Cu.etn", "data.xyz", "-n", 1, "-o", "out.xyz").status == 0
    assert labels(ase.io.read("out.xyz")) == (None, None, None)
    run("select", "Cu.etn", "data.xyz", "-n", 1, "-o", "out.xyz", "--keep-labels")
    assert all(label is not None for label in labels(ase.io.read("out.xyz")))
    assert (
        "is empty" in run("select", "Cu.etn", "data.xyz", "--threshold", 1e30, "-o", "out.xyz").out
    )
    assert Path("out.xyz").read_text() == ""
