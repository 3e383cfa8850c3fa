"""The recipe in potentials/universal, on a part of the crystals and a rough table."""

import fcntl
import functools
import gzip
import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.data import covalent_radii

import etn
from etn.model.model import parse
from etn.teaching import Nequix
from model_texts import format_3_text

sys.path.append(str(Path(__file__).resolve().parents[2]))
from potentials.universal import cells, crystals, defects, hosts, lattices, rounds, walls
from potentials.universal.chemistry import ELEMENTS, reduced_formula
from potentials.universal.exploring import Explorer, Trip
from potentials.universal.labelling import Draft, label
from potentials.universal.matter import Matter
from potentials.universal.narrowing import narrowed
from potentials.universal.runs import Path as RunPath
from potentials.universal.runs import Student

CRYSTALS = Path(os.environ.get("ETN_DATA", ""), "crystals", "all.xyz.gz")
WEIGHTS = Path(os.environ.get("ETN_TEACHERS", ""), "nequix-omat-1.nqx")
pytestmark = pytest.mark.skipif(
    not (CRYSTALS.is_file() and WEIGHTS.is_file()), reason="needs ETN_DATA and ETN_TEACHERS"
)


@pytest.fixture(scope="module")
def teacher():
    return Nequix(WEIGHTS, threads=1)


@pytest.fixture(scope="module")
def matter(teacher, tmp_path_factory):
    lines, end = gzip.decompress(CRYSTALS.read_bytes()).splitlines(keepends=True), 0
    for _ in range(150):
        end += int(lines[end]) + 2
    folder = tmp_path_factory.mktemp("data")
    (folder / "crystals").mkdir()
    (folder / "crystals" / CRYSTALS.name).write_bytes(gzip.compress(b"".join(lines[:end])))

    ones = np.ones((ELEMENTS.max() + 1, len(lattices.LATTICES)))
    volumes = np.maximum(5 * covalent_radii[: len(ones), None] ** 3, 12) * ones
    labels = teacher.label_many(lattices.lattice("fcc", z, volumes[z, 0]) for z in ELEMENTS)
    energies = 0 * ones
    energies[ELEMENTS] = [[results["energy"]] for results in labels]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ETN_DATA", str(folder))
        return Matter(lattices.Table(volumes, ones, energies, 10 * ones, energies[:, 0] + 4))


def read(path):
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def test_a_shard_depends_only_on_its_number_and_holds_the_teachers_labels(
    teacher, matter, tmp_path
):
    maker = functools.partial(rounds.first_round, teacher, matter)
    rounds.make_shards(maker, tmp_path / "a", "train", 0, [0, 1], 50)
    rounds.make_shards(maker, tmp_path / "b", "train", 0, [1], 50)
    first, second = (read(tmp_path / "a" / "train" / f"r0-00{k}.npz") for k in (0, 1))
    np.testing.assert_equal(read(tmp_path / "b" / "train" / "r0-001.npz"), second)
    assert first["energies"].sum() != second["energies"].sum()

    assert {"crystal", "element-defect", "alloy", "dimer", "atom"} <= set(first["groups"])
    assert (np.isnan(first["stresses"]).all(1) == ~first["pbc"].all(1)).all()
    ends = np.cumsum(first["counts"])
    for index in range(5):
        part = slice(ends[index] - first["counts"][index], ends[index])
        atoms = Atoms(first["numbers"][part], first["positions"][part])
        atoms.cell, atoms.pbc = first["cells"][index], first["pbc"][index]
        assert teacher.get_potential_energy(atoms) == first["energies"][index]
        np.testing.assert_allclose(teacher.get_forces(atoms), first["forces"][part], atol=1e-5)


def test_resuming_and_sharing(teacher, matter, tmp_path):
    made = []

    def maker(rng, size):
        made.append(rng.random())
        return label(rng, teacher, matter, [Draft(Atoms("Cu"), "atom")])

    rounds.make_shards(maker, tmp_path, "train", 0, [0], 1)
    with (tmp_path / "locks" / "train-r0-001").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        rounds.make_shards(maker, tmp_path, "train", 0, range(3), 1)
    assert sorted(p.name for p in (tmp_path / "train").iterdir()) == ["r0-000.npz", "r0-002.npz"]
    rounds.make_shards(maker, tmp_path, "train", 0, range(3), 1)
    rounds.make_shards(maker, tmp_path, "train", 1, [0], 1)
    rounds.make_shards(maker, tmp_path, "valid", 0, [0], 1)
    assert len(set(made)) == len(made) == 5


def test_held_out_formulas_never_appear(teacher, matter):
    rng, held = np.random.default_rng(0), {reduced_formula(a) for a in crystals.held_out()}
    assert len(held) > 10
    assert not held & set(map(reduced_formula, crystals.seeds()))
    assert not held & {reduced_formula(hosts.compound(rng, matter)[0]) for _ in range(300)}
    # However a family came upon such a cell.
    cases = crystals.held_out()[0].repeat((2, 1, 1))[::-1], crystals.seeds()[0].copy()
    frames = label(rng, teacher, matter, [Draft(atoms, "crystal") for atoms in cases])
    assert [frame.atoms for frame in frames] == [cases[1]]


@pytest.mark.parametrize("name", ["bcc", "hcp", "A15"])
def test_supercells_and_layers_are_the_same_crystal(name):
    rng, crystal = np.random.default_rng(1), lattices.lattice(name, 42, 16.0)
    expected = cells.bonds(crystal, 4.0)[3].sum() / len(crystal)
    for size in (9, 20, 40):
        for atoms in cells.supercell(rng, crystal, size), defects._layers(rng, crystal, size)[0]:
            assert atoms.cell.volume / len(atoms) == pytest.approx(16)
            assert cells.bonds(atoms, 4.0)[3].sum() / len(atoms) == pytest.approx(expected)


def test_the_students_relaxation_finds_the_crystal(matter):
    atoms = bulk("Mo", a=3.3, cubic=True).repeat(2)
    atoms.rattle(0.1, seed=0)
    path = Student(etn.load("NbMoTaW.etn"), matter, atoms).relax(atoms, 40, free_cell=True)
    assert not path.failed
    assert path.snapshots[-1].cell.lengths() == pytest.approx(2 * 3.167, abs=0.02)


def test_frames_before_a_failure_are_kept(teacher, matter):
    snapshots = [Atoms("Mo2", [(0, 0, 0), (r, 0, 0)]) for r in np.linspace(3.0, 1.6, 15)]
    snapshots.append(Atoms("Mo2", [(0, 0, 0), (0.05, 0, 0)]))
    explorer = Explorer(teacher, matter, etn.load("Mo.etn"))
    trip = Trip(explorer.student(snapshots[0]), RunPath(snapshots, True), "gas", [4])
    frames = explorer._harvest(np.random.default_rng(0), trip)
    assert [f.atoms.positions[1, 0] for f in frames] == pytest.approx([2.2, 1.8, 1.7, 1.6])


def test_later_rounds_are_seeded(teacher, matter):
    model = parse(format_3_text(elements=tuple(teacher.elements)).encode(), "student")
    explorer = Explorer(teacher, matter, model, steps=10)
    first, second = (explorer(np.random.default_rng(0), 1) for _ in range(2))
    assert len(first) > 15
    assert [frame.energy for frame in first] == [frame.energy for frame in second]


def test_a_wall_closes_the_teachers_hole_and_leaves_a_sound_dimer(teacher):
    curves = {pair: walls.curve(teacher, np.array(pair)) for pair in ((3, 83), (29, 29))}
    table = [curves.get(tuple(pair), curves[29, 29]) for pair in walls._PAIRS.tolist()]
    mended = walls.Walls.of(np.array(table))
    raw, row = curves[3, 83], walls._PAIRS.tolist().index([3, 83])
    distances, inner = walls.RATIOS * walls.RADII[[3, 83]].sum(), walls.RATIOS < 0.8
    assert raw[0, -1] < raw[0, 0] - 5 and (np.diff(mended.energies[row][inner]) > 0).all()
    slopes = -np.gradient(mended.energies[row], distances)
    assert slopes[inner][:-1] == pytest.approx(mended.forces[row][inner][:-1], rel=0.1, abs=1)
    assert np.array_equal(mended.energies[row][walls.RATIOS > 0.7], raw[0, walls.RATIOS > 0.7])
    for symbols, length, admitted in ("LiBi", 1.4, False), ("LiBi", 1.8, True), ("Cu2", 1.3, True):
        assert mended.admit(Atoms(symbols, [(0, 0, 0), (0, 0, length)])) == admitted


def test_a_well_behind_a_barrier_is_no_bond(teacher):
    raw = walls.curve(teacher, np.array([3, 10]))
    energies, _ = walls.continued(walls.RATIOS * walls.RADII[[3, 10]].sum(), *raw)
    inner = walls.RATIOS < 1
    assert np.diff(raw[0, inner & (walls.RATIOS > 0.6)]).min() < -0.3
    assert np.diff(energies[inner]).min() > 0


def test_only_the_dimers_that_a_student_has_missed_are_taught_again(teacher, monkeypatch):
    monkeypatch.setattr(walls, "_PAIRS", np.array([[13, 13], [13, 29]]))
    curves = np.array([walls.curve(teacher, pair) for pair in walls._PAIRS])
    curves[1, 0] += 3
    frames = walls.Walls.of(curves).missed(etn.load("universal"), np.random.default_rng(0))
    assert {frame.atoms.get_chemical_formula() for frame in frames} == {"AlCu"}


def test_narrowing_drops_the_units_that_nothing_reads():
    model, atoms = etn.load("universal"), bulk("MgO", "rocksalt", 4.2)
    weights = model.arrays["8.W"].copy()
    weights[:, :, [3, 10]] = 0
    model = replace(model, arrays={**model.arrays, "8.W": weights})
    narrow = narrowed(model, model.nodes[7].width - 2)
    assert narrow.n_parameters < model.n_parameters
    assert narrow.predict(atoms) == pytest.approx(model.predict(atoms), rel=1e-12)
