"""The yardsticks of benchmarks/safety.py and universal.py, on cases whose answers are known."""

import importlib

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.stress import voigt_6_to_full_3x3_strain

import etn
from analysis.models import ROOT, dipped, label_with, morse, needs_lammps, pair_model
from etn.analysis import crystals
from etn.lammps import plugin_folder
from etn.md import Known
from etn.properties.mechanics import elastic_tensor
from samples import with_grade


@pytest.fixture
def benchmark_module(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module


def test_constants_from_strained_cells(benchmark_module):
    model, cells = pair_model(lambda r: 2 * np.exp(3 * (2.4 - r)) - 2.4 * np.exp(2.4 - r) ** 2), []
    crystal = crystals.relaxed_crystal(model, "Cu", "fcc")
    for strain in np.multiply.outer(np.linspace(-0.04, 0.04, 9), np.eye(6)).reshape(-1, 6):
        atoms = crystal.copy()
        atoms.set_cell(1.002 * crystal.cell @ voigt_6_to_full_3x3_strain(strain), scale_atoms=True)
        cells.append(label_with(etn.Calculator(model), atoms))
    a, *constants = benchmark_module("support.strained_cells").cubic_constants(cells, 4, "stress")
    assert a == pytest.approx(crystal.cell[0, 0], rel=1e-4)
    expected = crystals.elastic_tensor(model, crystal)[[0, 0, 3], [0, 1, 3]]
    assert constants == pytest.approx(expected, rel=0.02)


@needs_lammps
@pytest.mark.parametrize(
    ("model", "kelvin", "survives", "words"),
    [
        (pair_model, 2200, True, "diffusion"),
        (pair_model, 200, False, "diffusion 0.0"),
        (lambda: dipped(1.8, 5), 2200, False, "after 0.1 ps"),
    ],
)
def test_a_liquid_can_fail(benchmark_module, monkeypatch, tmp_path, model, kelvin, survives, words):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAMMPS_PLUGIN_PATH", plugin_folder())
    with_grade(model()).save("Cu")
    met, text = benchmark_module("support.survival").liquid("Cu", kelvin, 0.5, 1)
    assert met == survives and words in text, text


@needs_lammps
def test_frenkel_pairs(benchmark_module):
    plugin_folder()
    atoms = bulk("Mo", a=3.168, cubic=True).repeat(5)
    atoms.positions[[3, 90]] = atoms.positions[[150, 201]] + 0.6
    atoms.rattle(0.08)
    atoms.translate([1.1, -0.3, 2.0])
    assert benchmark_module("support.survival").frenkel_pairs(atoms, 5) == 2


@needs_lammps
def test_the_classifier_sees_faults_in_lammps(benchmark_module, monkeypatch):
    monkeypatch.setenv("LAMMPS_PLUGIN_PATH", plugin_folder())
    production = benchmark_module("classifier").production
    weak, crystal = pair_model(lambda r: 0.1 * morse(r)), bulk("Cu").repeat(3)
    dimer = Atoms("Cu2", [(0, 0, 0), (0, 0, 2.4)])
    for start, words in (crystal, "evaporated"), (dimer, "broke"):
        known = Known(weak, [start])
        assert production(weak, known, start, 10, 1, seed=1) is None
        assert words in production(weak, known, start, 800, 5, seed=1)


@needs_lammps
def test_the_pair_time_of_another_lammps_leaves_out_other_programs(benchmark_module):
    log = (
        "Section |  min time  |  avg time  |  max time  |%varavg|  %CPU | %total\n"
        "Pair    | 1.2        | 1.2        | 1.2        |   0.0 |  25.0 | 99.99\n"
        "Neigh   | 0          | 0          | 0          |   0.0 | 100.0 |  0.00\n"
    )
    assert benchmark_module("support.other_lammps").pair_processor_seconds(log) == pytest.approx(
        0.3
    )


@needs_lammps
def test_holes_of_dimers(benchmark_module):
    hole = benchmark_module("support.universal.short_range").hole
    r = np.geomspace(6, 0.3, 120)
    sound = np.exp(3 * (2.2 - r)) - 2 * np.exp(1.5 * (2.2 - r))
    assert hole(r, sound, 1.8, -1) is None
    assert "below the teacher's" in hole(r, 3 * sound, 1.8, -1)
    assert "falls by" in hole(r, sound - 8 * np.exp(-(((r - 1.3) / 0.05) ** 2)), 1.8, -1)
    assert "no wall" in hole(r, np.minimum(sound, 0.5), 1.8, -1)


def test_the_bulk_modulus_is_the_mean_of_voigts_and_reusss(benchmark_module):
    relaxing, calculator = benchmark_module("support.universal.relaxing"), etn.Calculator("Ni.etn")
    crystal = relaxing.relaxed(calculator, bulk("Ni", "hcp", a=2.4, c=4.2), relaxing.CELL)
    assert abs(crystal.get_stress()).max() < 1e-3
    stiffness = elastic_tensor(calculator, crystal)
    bounds = stiffness[:3, :3].mean(), 1 / np.linalg.inv(stiffness)[:3, :3].sum()
    assert relaxing.bulk_modulus(calculator, crystal) == pytest.approx(np.mean(bounds), rel=0.02)
