"""Warnings about signs and units, the summary, and the commands. The labels are EMT's."""

import io
import json

import numpy as np
import pytest
import typer
from ase import Atoms, units
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.calculators.singlepoint import SinglePointCalculator
from rich.console import Console
from typer.testing import CliRunner

from data import writers
from etn import read
from etn.cli import convert, data_info
from etn.data import label_warnings


def labelled(atoms, **results):
    atoms = atoms.copy()
    atoms.calc = SinglePointCalculator(atoms, **results)
    return atoms


@pytest.fixture(scope="module")
def copper():
    rng = np.random.default_rng(0)
    frames = []
    for i in range(24):
        atoms = bulk("Cu", a=3.6 + 0.06 * (i % 3 - 1), cubic=True).repeat((2, 1, 1))
        atoms.rattle(rng.uniform(0.03, 0.15), rng=rng)
        atoms.calc = EMT()
        results = {"energy": atoms.get_potential_energy(), "forces": atoms.get_forces()}
        frames.append(labelled(atoms, stress=atoms.get_stress(), **results))
    return frames


def scaled(frames, label, factor):
    return [labelled(a, **a.calc.results | {label: a.calc.results[label] * factor}) for a in frames]


def test_right_labels_raise_no_doubt(copper):
    assert label_warnings(copper) == label_warnings([]) == []
    shifted = [
        labelled(a, **a.calc.results | {"energy": a.get_total_energy() - 24000}) for a in copper
    ]
    assert label_warnings(shifted) == []


@pytest.mark.parametrize(
    ("label", "factor", "causes"),
    [
        ("forces", -1, ["gradients"]),
        ("stress", -1, ["wrong sign"]),
        ("stress", 1 / units.GPa, ["most like GPa"]),
        ("stress", -10 / units.GPa, ["wrong sign", "most like kbar"]),
        ("energy", 1 / units.Hartree, ["different units"]),
        ("stress", 0, ["stress is exactly zero"]),
        ("forces", 0, ["all forces are exactly zero"]),
        ("forces", np.array([[0]] * 4 + [[1]] * 4), ["wiped by a constraint"]),
    ],
)
def test_the_cause_is_named(copper, label, factor, causes):
    messages = label_warnings(scaled(copper, label, factor))
    assert len(messages) == len(causes), messages
    assert all(cause in message for cause, message in zip(causes, messages, strict=True))


def test_one_bad_file_among_good_ones(copper, tmp_path):
    (tmp_path / "good.xyz").write_text(writers.extxyz(copper))
    (tmp_path / "bad.xyz").write_text(writers.extxyz(scaled(copper, "stress", -1)))
    (message,) = label_warnings(read(tmp_path))
    assert "bad.xyz: the stress has the wrong sign" in message


def test_lengths_in_bohr(copper):
    frames = [
        Atoms(a.numbers, a.positions / units.Bohr, cell=a.cell / units.Bohr, pbc=True)
        for a in copper
    ]
    (message,) = label_warnings(frames)
    assert "Bohr" in message


def test_summary(copper):
    pair = Atoms("CuAg", [[0, 0, 0], [0, 0, 0.9]], info={"config_type": "[bold]dimer"})
    twin = labelled(copper[3][::-1], energy=copper[3].get_potential_energy() + 0.8)
    frames = [
        *copper,
        twin,
        labelled(bulk("Cu", a=3.7), energy=-7.0),
        labelled(Atoms("Cu", cell=[20] * 3, pbc=True), energy=3.5),
        labelled(pair, forces=[[0, 0, -90], [0, 0, 90]]),
    ]
    summary = json.loads(json.dumps(data_info.summary(frames)))
    assert summary["labels"] == {"energy": 27, "forces": 25, "stress": 24}
    assert summary["elements"]["Cu"] == {"atoms": 203, "structures": 28}
    closest = min(np.sort(a.get_all_distances(mic=True))[:, 1].min() for a in copper)
    distances = {name: pair["distance"] for name, pair in summary["shortest_distances"].items()}
    assert distances == {"Cu-Cu": pytest.approx(closest), "Cu-Ag": 0.9, "Ag-Ag": None}
    assert [atom["structure"] for atom in summary["isolated_atoms"]] == ["structure 26"]
    assert [o["structure"][-2:] for o in summary["outliers"]] == ["27", "27", "25"]
    assert summary["duplicates"] == [
        {"structures": ["structure 3", "structure 24"], "energy_spread": pytest.approx(0.1)}
    ]
    assert not summary["species_energies_determined"]
    console = Console(file=io.StringIO(), width=80)
    data_info.show(summary, console)
    for text in "[bold]dimer", "cannot learn them: Ag-Ag", "differ by 100.0 meV/atom":
        assert text in console.file.getvalue()


def test_convert(tmp_path):
    app = typer.Typer()
    app.command()(convert.command)
    (tmp_path / "a.cfg").write_text(writers.mlip(writers.structures()))
    arguments = [str(tmp_path), "-o", str(tmp_path / "b.xyz.gz"), "--type-map", "Mo,W"]
    assert "Wrote 3 structures" in CliRunner().invoke(app, arguments).output
    result = read(tmp_path / "b.xyz.gz")
    writers.assert_same(result, writers.structures())
    assert result[1].info["source"].endswith("a.cfg, frame 1")
    assert "also an input" in str(CliRunner().invoke(app, arguments).exception)
