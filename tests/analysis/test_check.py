"""Crystal properties against lattice sums, and verdicts on sound and broken pair potentials."""

import functools
import os
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk, fcc111
from ase.calculators.calculator import Calculator
from ase.neighborlist import neighbor_list
from scipy.optimize import minimize_scalar

import etn
from analysis.models import CUTOFF, dipped, envelope, morse, needs_lammps, pair_model
from etn.analysis import check, crystals, in_lammps, ladder, verdict
from etn.analysis.dynamics import hot_run
from etn.data import labels
from etn.lammps import proof
from etn.md import protocols
from etn.properties import crystals as properties
from samples import with_terms

CRYSTAL = bulk("Cu", a=3.6, cubic=True)
DATA = Path(os.environ.get("ETN_DATA", "no data"))
FALLS_APART = DATA.parent / "cases" / "models" / "acac-falls-apart.etn.gz"


def pair(r):
    return morse(r) * envelope(r)


def binding(atoms):
    return pair(neighbor_list("d", atoms, CUTOFF)).sum() / 2


def statuses(report):
    return {(finding["test"], finding["status"]) for finding in report["findings"]}


@pytest.fixture(scope="module")
def report():
    return check(pair_model(), steps=100, lammps=False)


def test_a_sound_potential_passes(report):
    assert report["passed"]
    tests = "dimers", "compression", "dynamics", "defects"
    assert statuses(report) == {(test, "ok") for test in tests} | {("LAMMPS", "skipped")}


def test_crystal_against_lattice_sums(report):
    (found,) = report["crystals"]
    best = minimize_scalar(lambda a: binding(bulk("Cu", a=a)), bounds=(3.3, 3.9))
    assert found["a"] == pytest.approx(best.x, abs=1e-4)
    assert found["energy"] == pytest.approx(best.fun - 1, abs=1e-7)
    atoms = bulk("Cu", a=best.x)
    r, bonds = neighbor_list("dD", atoms, CUTOFF)
    x, y, _ = bonds.T
    slope = (pair(r + 1e-4) - pair(r - 1e-4)) / 2e-4
    curvature = (pair(r + 1e-4) - 2 * pair(r) + pair(r - 1e-4)) / 1e-8
    weights = (curvature - slope / r) / r**2 / (2 * atoms.cell.volume * units.GPa)
    c11, c12 = weights @ x**4, weights @ (x * y) ** 2
    assert found["elastic"] == pytest.approx({"C11": c11, "C12": c12, "C44": c12}, rel=2e-3)
    # A pair potential relaxes little, and relaxing can only lower an energy.
    assert 0.97 < found["vacancy"] / -best.fun < 1
    slab = fcc111("Cu", (1, 1, 8), a=best.x, vacuum=6)
    cut = (binding(slab) - 8 * best.fun) / (2 * slab.cell.area(2)) * 16.02177
    assert 0.97 < found["surfaces"]["111"] / cut < 1


def test_hexagonal_crystal():
    (found,) = check(pair_model(), lattices={"cu": "HCP"}, steps=0, lammps=False)["crystals"]
    energy = binding(bulk("Cu", "hcp", a=found["a"], c=found["c"]))
    for a, c in (1.001, 1), (0.999, 1), (1, 1.001), (1, 0.999):
        assert binding(bulk("Cu", "hcp", a=a * found["a"], c=c * found["c"])) > energy
    assert set(found["elastic"]) == {"C11", "C12", "C13", "C33", "C44"} and found["stable"]


def test_diamond_111_is_cut_through_one_bond_per_atom():
    class Counter(Calculator):
        implemented_properties = "energy", "forces"

        def calculate(self, atoms, *_):
            bonds = len(neighbor_list("d", atoms, 2.5)) / 2
            self.results = {"energy": -bonds, "forces": 0 * atoms.positions}

    energy, _ = properties.free_surface(Counter(), bulk("Si", a=5.43, cubic=True), (1, 1, 1))
    assert energy == pytest.approx(0.5 / (3**0.5 / 4 * 5.43**2) * 16.02177, rel=1e-5)


def test_the_names_of_the_first_release_give_the_same(report):
    model, (found,) = pair_model(), report["crystals"]
    crystal = crystals.relaxed_crystal(model, "Cu", lattice="fcc")
    assert crystals.vacancy_energy(model, crystal) == pytest.approx(found["vacancy"])
    assert crystals.surface_energy(model, crystal, plane=(1, 1, 1)) == found["surfaces"]["111"]
    assert crystals.crystal_grade(model, crystal) is None
    soft = pair_model(lambda r: 0.01 * np.exp(-r))
    assert "collapsed" in hot_run(soft, CRYSTAL.repeat(2), "", 3000, 200, None).problem


def test_an_unstable_crystal_is_remarked_on():
    found = check(pair_model(), lattices={"Cu": "sc"}, steps=0, lammps=False)["findings"]
    assert any(finding["text"] == "sc Cu is elastically unstable" for finding in found)


def test_a_hole_fails_every_test(no_elements):
    found = check(dipped(1.6, 30, 0.25), [CRYSTAL], temperature=3000, steps=300, lammps=False)
    assert not found["passed"]
    assert statuses(found) >= {(test, "failed") for test in ("dimers", "compression", "dynamics")}


def test_dynamics_notice_a_collapse_and_a_drift(no_elements, monkeypatch):
    def first_run(model, atoms, kelvin, steps):
        found = check(model, [atoms], temperature=kelvin, steps=steps, lammps=False)
        assert not found["passed"] and ("dynamics", "failed") in statuses(found)
        return next(run for run in found["dynamics"] if run["pressure"] is None)

    soft = pair_model(lambda r: 0.01 * np.exp(-r))
    assert "collapsed, with two atoms" in first_run(soft, CRYSTAL, 3000, 200)["problem"]
    # The check's own time step is safe, so it is given one that is too long.
    monkeypatch.setattr(protocols, "Job", functools.partial(protocols.Job, time_step=1.5))
    stiff = pair_model(lambda r: 400 * morse(r))
    assert first_run(stiff, CRYSTAL.repeat(4), 300, 50)["fault"] == "drift"


def test_the_verdict_names_the_rung_at_which_a_bond_breaks(tmp_path):
    """The bond holds 0.08 eV, which is 10 kT at the lowest rung and 3 kT at the highest."""
    model, dimer = pair_model(lambda r: 0.4 * morse(r)), Atoms("Cu2", [(0, 0, 0), (0, 0, 2.4)])
    options = {"temperature": 300, "steps": 3000, "lammps": False}
    found = check(model, [dimer], frames=tmp_path / "frames.xyz", **options)
    assert not found["passed"] and {run["fault"] for run in found["dynamics"]} == {"bond", None}
    assert len({run["seed"] for run in found["dynamics"]}) == 30
    assert (found["stability"]["lasted_up_to"], found["stability"]["ended_at"]) == (100, 200)
    assert "At 200 K it broke the Cu-Cu bond" in found["stability"]["text"]
    frames = etn.read(tmp_path / "frames.xyz", require_labels=False)
    assert len(frames) == found["frames"]["count"] and labels(frames[0], 0).energy is None
    assert np.mean([atoms.get_distance(0, 1) for atoms in frames]) > 2.8


def test_evaporation_fails_unless_the_substance_may_boil(no_elements, monkeypatch):
    """The first two verdicts are on the same runs."""
    model = pair_model(lambda r: 0.1 * morse(r))
    options = {"temperature": 900, "steps": 500, "lammps": False}
    climb, runs = ladder.climb, []
    monkeypatch.setattr(ladder, "climb", lambda *plan: runs or runs.extend(climb(*plan)) or runs)
    found = check(model, [CRYSTAL], **options)
    assert {(run["pressure"], run["fault"]) for run in found["dynamics"][:5]} == {
        (0, "evaporation"),
        (None, None),
    }
    assert found["passed"] and ("dynamics", "warning") in statuses(found)
    # A substance that is as stiff as copper does not boil at 900 K.
    monkeypatch.setattr(verdict, "binding_scales", lambda *_: np.array([3.0]))
    assert not check(model, [CRYSTAL], **options)["passed"]
    runs.clear()
    squeezed = check(model, [CRYSTAL], pressure=2, **options | {"steps": 250})["dynamics"][0]
    assert squeezed["pressure"] == 2 and squeezed["volume"] < 1.5


def test_a_run_far_outside_the_data_earns_a_warning(no_elements):
    model = etn.load("Cu")
    model = model.with_arrays({"grade": 1000 * model.arrays["grade"]})
    found = check(model, [CRYSTAL], temperature=300, steps=50, lammps=False)
    assert found["passed"] and ("grade", "warning") in statuses(found)
    assert found["stability"]["left_data_at"] == 100


def test_defects_far_from_the_data_are_called_guesses():
    model = etn.load("Cu")
    model = model.with_arrays({"grade": 8 * model.arrays["grade"]})
    found = check(model, steps=0, lammps=False)["findings"]
    (text,) = [item["text"] for item in found if item["test"] == "crystals"]
    assert "guesses: (100) surface" in text and "vacancy" not in text


@pytest.mark.skipif(not FALLS_APART.exists(), reason="needs the folder that ETN_DATA names")
def test_a_fit_that_falls_apart_fails():
    data = etn.read(DATA / "acac" / "train.xyz.gz")
    found = check(FALLS_APART, data[::4], steps=4000, lammps=False)
    assert not found["passed"] and 800 < found["dynamics"][0]["temperature"] < 1100


def test_molecules_need_their_data():
    model = pair_model(element="S")
    assert ("dynamics", "skipped") in statuses(check(model, lammps=False))
    found = check(model, [Atoms("S2", [(0, 0, 0), (0, 0, 2.5)])], steps=50, lammps=False)
    assert statuses(found) >= {("dynamics", "ok"), ("compression", "skipped")}


@needs_lammps
def test_lammps_agrees_and_a_difference_would_show(monkeypatch):
    model = etn.Model.random(["W", "Mo"], etn.Shape(4, 3, 2, 2, 2, 2), cutoff=4.0)
    program = in_lammps.find_lammps()
    assert in_lammps.lammps_difference(model, program) < 1e-10
    swapped = proof._SCRIPT.replace("{pair}", "{pair}\npair_coeff * * model.etn Mo W")
    monkeypatch.setattr(proof, "_SCRIPT", swapped)
    assert in_lammps.lammps_difference(model, program) > 1e-3


@needs_lammps
@pytest.mark.parametrize(
    ("elements", "cutoff", "charges", "dispersion"),
    [
        (["H"], 4.0, None, None),
        (["C", "O"], 3.0, [0.3, -0.3], None),
        (["C"], 3.0, None, "frozen:pbe"),
        (["N"], 3.0, None, "d3:pbe"),
    ],
)
def test_lammps_has_room_for_the_neighbours_of_short_bonds(elements, cutoff, charges, dispersion):
    model = etn.Model.random(elements, etn.Shape(4, 3, 2, 1, 2, 2), cutoff=cutoff)
    model = with_terms(model, charges, dispersion, radius=2.5)
    difference = in_lammps.lammps_difference(model, in_lammps.find_lammps())
    assert difference < in_lammps.tolerance(model)


def test_a_lammps_without_the_style(tmp_path, monkeypatch):
    program = tmp_path / "lmp"
    program.write_text("#!/bin/sh\necho \"ERROR: Unrecognized pair style 'etn'\"\nexit 1\n")
    program.chmod(0o755)
    monkeypatch.setattr(in_lammps, "find_lammps", lambda: str(program))
    model = pair_model(element="S")
    assert ("LAMMPS", "skipped") in statuses(check(model))
    assert ("LAMMPS", "failed") in statuses(check(model, lammps=str(program)))
