"""The search for holes, on a molecule of springs and on pair potentials with known faults."""

import sys

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk, molecule
from ase.cluster import Icosahedron
from ase.constraints import FixAtoms
from ase.optimize import FIRE

import etn
from analysis.models import (
    dipped,
    emt_copper,
    label_with,
    morse,
    needs_lammps,
    output_of,
    pair_model,
)
from etn.data import write
from etn.fitting.hardening import condensed, molecules, packings, rounds, searching
from etn.fitting.hardening.annealing import Annealer, hastened
from etn.fitting.hardening.fences import HOLE
from etn.fitting.hardening.strain import Crowding, Tethers
from etn.fitting.pipeline import checkpoint
from etn.md import Job, Known, explore
from etn.md.bonds import closest_unbound
from etn.md.engine import Replicas
from labelled import emt_cells, interruption, methane, quick_fit, rmse
from samples import with_grade

SETTINGS = {"shape": "8,3,3,2,3,3", "cutoff": 4.0, "steps": 8, "seed": 1}


pytestmark = pytest.mark.usefixtures("short_searches")


def barrier(model):
    """The least energy in eV at which ASE's optimiser finds one bond stretched by 0.6 Å."""
    energies = []
    for seed in range(4):
        atoms = molecule("CH4", calculator=etn.Calculator(model))
        atoms.rattle(0.1, seed)
        atoms.set_distance(0, 1, 1.7, fix=0)
        atoms.constraints = FixAtoms([0, 1])
        FIRE(atoms, logfile=None, maxstep=0.05).run(0.05, 150)
        energies.append(atoms.get_potential_energy())
    return min(energies) - model.predict(molecule("CH4"))


def test_a_hardened_molecule_keeps_its_bonds_and_its_errors(tmp_path):
    plain, hard = (quick_fit(methane(40, 0), harden=on, **SETTINGS) for on in (None, True))
    assert barrier(plain) < 0.8 and barrier(hard) > 1.1
    assert rmse(hard, methane(20, 1))[1] < 1.2 * rmse(plain, methane(20, 1))[1]
    assert "broke bonds too easily" in "".join(hard.notes)
    assert "Not hardened" in "".join(plain.notes)

    keywords = SETTINGS | {"harden": True, "output": tmp_path / "m.etn", "resume": True}
    with interruption(lambda state: state.hardening):
        quick_fit(methane(40, 0), **keywords)
    assert len(checkpoint.read(tmp_path / "m.etn.checkpoint").state.hardening.found) == 1
    assert quick_fit(methane(40, 0), threads=2, **keywords).text() == hard.text()


def test_a_cell_that_falls_into_holes_is_mended():
    """A quartic model of cold crystals, in hot runs that the fit has not seen."""

    def faults(model):
        start = bulk("Cu", a=3.6, cubic=True).repeat(2)
        jobs = [Job(start, 2300, 1500, 0.0, seed) for seed in range(3)]
        return sum(bool(found.fault) for found in explore(model, Known(model, data), jobs))

    data, keywords = emt_copper(20, 0.08), {"shape": "8,4,2,1,3,3", "warp": 1, "hottest": 2300}
    keywords["teacher"] = "none"
    counts = []
    for seed in range(3):  # such short searches miss a hole in one fit of four, as rounding falls
        plain, hard = (
            quick_fit(data, harden=x, seed=seed, steps=8, **keywords) for x in (False, True)
        )
        assert rmse(hard, data)[1] < 1.2 * rmse(plain, data)[1]
        counts.append((faults(plain), faults(hard)))
    before, after = np.transpose(counts)
    assert before.min() >= 2 and after.min() == 0 and 2 * after.sum() < before.sum()


def test_fences_that_spoil_the_fit_are_refused_until_it_gives_up(monkeypatch):
    monkeypatch.setattr(rounds, "BUDGETS", (-0.5, -0.5))  # which no refit can keep to
    monkeypatch.setattr(rounds, "MOST_ROUNDS", 2)
    with pytest.warns(etn.EtnWarning, match="may have holes: the searches were given up"):
        model = quick_fit(methane(40, 0), harden=True, hottest=1000, valid_fraction=0, **SETTINGS)
    plain = quick_fit(methane(40, 0), valid_fraction=0, **SETTINGS)
    assert np.array_equal(model.parameters(), plain.parameters())
    assert f"Hardened at {1500 * 0.85**2:.0f} K: 2 searches" in "".join(model.notes)


@pytest.mark.parametrize(("scores", "kept"), [([3, 1, 2], 1), ([2, 2, 1], 0), ([1, 1, 1], 2)])
def test_the_round_that_lasts_best_is_kept(monkeypatch, scores, kept):
    """The scores are those of the rounds 2, 1 and 0."""
    scored = []
    monkeypatch.setattr(rounds, "MOST_ROUNDS", 2)
    monkeypatch.setattr(rounds, "BUDGETS", (100, 100))
    monkeypatch.setattr(
        searching.Search, "score", lambda _, m: scored.append(m) or [scores[len(scored) - 1], 0]
    )
    with pytest.warns(etn.EtnWarning, match="given up" if kept == 2 else "lasted better"):
        model = quick_fit(methane(40, 0), harden=True, **SETTINGS)
    same = [np.allclose(model.parameters(), other.parameters(), 1e-7, 0) for other in scored[::-1]]
    assert same == [k == kept for k in range(3)]


def test_a_sound_model_is_left_as_it_is():
    keywords = {"steps": None, "teacher": "none"}
    plain, hard = (quick_fit(emt_cells(), harden=on, **keywords) for on in (False, None))
    assert "1 search found no hole" in "".join(hard.notes)
    assert np.array_equal(plain.parameters(), hard.parameters())


@needs_lammps
def test_ranks_share_the_searches(tmp_path):
    write(tmp_path / "train.xyz", methane(40, 0))
    script = (
        "from etn.fitting.hardening import searching as s\n"
        "s.HARDEN = s.HARDEN._replace(work=3e9)\n"
        "from etn.cli import main; main()"
    )
    options = [f"--{key}={value}" for key, value in SETTINGS.items()]
    words = "fit", "train.xyz", "-o", "m.etn", "--harden", *options
    output_of(["mpiexec", "-n", 2, sys.executable, "-c", script, *words], tmp_path)
    assert barrier(etn.load(tmp_path / "m.etn")) > 1.1


def test_the_pull_on_bonds_is_a_gradient_and_spares_those_that_the_data_break():
    model = etn.Model.random(["C", "H", "O"], etn.Shape(4, 2, 2, 1, 2, 1), 4.0)
    annealer = Annealer(model, [molecule("CH3OH"), molecule("H2O")], 300, np.random.default_rng(0))
    x, tethers = annealer.x.copy(), Tethers(annealer, frozenset())
    x[[2, 7]] += 0.3 * (x[[2, 7]] - x[[0, 6]])
    assert (tethers.progress(x) > 0).all()
    way = 1e-6 * np.random.default_rng(1).normal(size=x.shape)
    change = tethers.progress(x + way).sum() - tethers.progress(x - way).sum()
    assert np.vdot(tethers.pull(x), 2 * way) == pytest.approx(change, rel=1e-4)
    assert list(Tethers(annealer, frozenset({(1, 8), (8, 1)})).progress(x) > 0) == [True, False]


def test_crowding_begins_where_the_data_end_and_its_pull_is_a_gradient():
    methanol = molecule("CH3OH")
    closest = closest_unbound([methanol], frozenset())
    assert closest[1, 8] == 0 and closest[1, 6] == pytest.approx(1.6 * (0.31 + 0.76))
    assert closest_unbound([methanol], frozenset({(1, 6), (6, 1)}))[1, 6] == 0
    bent = methanol.copy()
    bent.set_angle(0, 1, 3, 80, indices=[3])
    assert closest_unbound([bent], frozenset())[1, 6] == pytest.approx(bent.get_distance(0, 3))

    model = etn.Model.random(["C", "H", "O"], etn.Shape(4, 2, 2, 1, 2, 1), 4.0)
    annealer = Annealer(model, [methanol, methanol], 300, np.random.default_rng(0))
    x, crowding = annealer.x.copy(), Crowding(annealer, closest)
    x[:6] = bent.positions
    assert list(crowding.progress(x) > 0) == [True, False]
    way = 1e-6 * np.random.default_rng(1).normal(size=x.shape)
    change = crowding.progress(x + way).sum() - crowding.progress(x - way).sum()
    assert np.vdot(crowding.pull(x), 2 * way) == pytest.approx(change, rel=1e-4)


@pytest.mark.parametrize("start", [Atoms("Cu2", [(0, 0, 0), (0, 0, 2.4)]), Icosahedron("Cu", 2)])
def test_a_sound_dimer_or_cluster_needs_no_fence(start):
    truth = pair_model()
    fences = molecules.search(truth, Known(truth, [start]), [start], 1500, np.random.default_rng(0))
    assert not [fence for fence in fences if fence.depth(truth) > HOLE]


def test_random_packings_find_a_hole_and_spare_the_truth():
    truth, crystal = pair_model(), bulk("Cu", a=3.6).repeat(3)
    known, rng = Known(truth, [crystal]), np.random.default_rng(0)
    starts = [packings.packing(crystal, known, rng) for _ in range(6)]
    sound, holed = (
        [fence for atoms in starts for fence in packings.search(model, known, atoms, 2000, rng)]
        for model in (truth, dipped(1.8, 5))
    )
    assert holed and not sound
    assert all(fence.depth(truth) < 0 < fence.depth(dipped(1.8, 5)) for fence in holed)


@pytest.mark.parametrize(
    ("make", "kinds"),
    [
        (pair_model, set()),
        (lambda: dipped(1.8, 5), {"fell too low"}),
        (lambda: pair_model(lambda r: 0.15 * morse(r)), {"evaporated"}),
    ],
)
def test_the_fences_of_a_cell_shut_out_the_fault_and_not_the_truth(make, kinds):
    truth, crystal = pair_model(), bulk("Cu", a=3.6).repeat(3)
    model = with_grade(make())
    known = Known(truth, [label_with(etn.Calculator(truth), crystal)])
    if "evaporated" in kinds:
        known.floor = Known(model, [crystal]).floor
    _, fences = condensed.search(model, model, known, Job(Atoms(crystal), 2000, 1500, 0.0))
    assert {fence.kind for fence in fences if fence.depth(model) > HOLE} >= kinds
    assert bool(fences) == bool(kinds)
    assert all(f.depth(truth) < HOLE for f in fences if f.kind == "fell too low")


def test_a_hastened_run_is_as_hot_and_its_heavy_atoms_are_much_faster():
    model, atoms = etn.load("NbMoTaW.etn"), bulk("W", a=3.2, cubic=True).repeat(4)
    atoms.symbols[::2] = "Nb"
    job, moves = Job(atoms, 3000.0, 0), []
    for replicas in Replicas(model, [job]), Replicas(model, [hastened(model, job)]):
        replicas.advance(1)
        moves.append((replicas.positions(0) - atoms.positions)[1::2].std())
        replicas.advance(600)
        kelvin = replicas.kinetic_energies()[0] / (1.5 * len(atoms) * units.kB)
        assert kelvin == pytest.approx(3000, rel=0.25)
    assert moves[1] > 1.8 * moves[0]
