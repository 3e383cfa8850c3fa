"""Moments, masses, names and a charge travel with the atoms to the teacher."""

import numpy as np
import pytest
from ase.build import bulk, molecule
from ase.calculators.emt import EMT
from hypothesis import given, settings
from hypothesis import strategies as st

import etn
from analysis.models import pair_model
from etn.learning import exploring
from etn.learning.cells import Cells, boxed
from etn.learning.goal import Goal
from etn.learning.store import Store
from etn.learning.teachers import calculator_teacher
from etn.md import Job, Replicas
from samples import with_grade

ROWS = {"Cu1": (29, 65.0, 1.0), "Cu2": (29, 65.0, -1.0), "Au": (79, 200.0, 0.5)}


def magnet(names=("Cu1", "Cu2", "Au", "Au"), key="species"):
    atoms = bulk("Cu", a=3.7, cubic=True)
    atoms.numbers, masses, moments = zip(*map(ROWS.get, names), strict=True)
    atoms.set_masses(masses)
    atoms.set_initial_magnetic_moments(moments)
    atoms.new_array(key, np.array(names))
    atoms.new_array("REF_forces", np.ones((4, 3)))
    atoms.info = {"charge": 0, "spin": 1, "head": "omat", "REF_energy": 1.0, "weight": 7}
    return atoms


def cells_of(structures, alloy=False):
    goal = Goal.of(structures, (300, 900), 0.0, alloy, 20, None, 32, 100, 0)
    return Cells(structures, goal), goal


def assert_described(atoms, key="species", rows=ROWS):
    found = zip(atoms.numbers, atoms.get_masses(), atoms.arrays["initial_magmoms"], strict=True)
    for name, row in zip(atoms.arrays[key], found, strict=True):
        assert row[:2] == rows[name][:2] and (name == "Pd" or row[2] == rows[name][2])
    assert (atoms.info["charge"], atoms.info["spin"], atoms.info["head"]) == (0, 1, "omat")
    assert "REF_forces" not in atoms.arrays and "REF_energy" not in atoms.info


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.sampled_from([False, "Cu,Au", "Cu,Au,Pd"]),
    st.sampled_from(["species", "site name", "kinds"]),
)
def test_a_teacher_sees_repeats_vacancies_and_alloys_described(tmp_path_factory, seed, alloy, key):
    class Watching(EMT):
        def calculate(self, atoms, *rest):
            seen.append(atoms.copy())
            self.results = {"energy": 0.0, "forces": atoms.positions, "stress": np.zeros(6)}

    seen, store = [], Store(tmp_path_factory.mktemp("run"), "", "")
    variants = cells_of([magnet(key=key)], alloy)[0].variants(3, np.random.default_rng(seed))
    with store.opened():
        store.add_round("rough", [boxed(atoms) for atoms in variants], None)
        calculator_teacher(Watching(), []).answer(store)
    assert {len(atoms) for atoms in seen} == {31, 32}
    for atoms in seen + store.labelled():
        assert_described(atoms, key, ROWS | {"Pd": (46, 106.42, None)})


def test_an_element_from_another_structure_brings_its_moment_and_mass():
    nickel = bulk("Ni")
    nickel.set_masses([62.0])
    nickel.set_initial_magnetic_moments([0.6])
    cells = cells_of([bulk("Cu"), nickel], "all")[0]
    for atoms in cells.variants(4, np.random.default_rng(0)):
        rows = zip(atoms.symbols, atoms.get_masses(), atoms.arrays["initial_magmoms"], strict=True)
        assert set(rows) == {("Cu", 63.546, 0.0), ("Ni", 62.0, 0.6)}


def test_frames_of_md_are_described_and_move_with_the_given_masses():
    start, model = magnet(["Cu1", "Cu2"] * 2), with_grade(pair_model())
    (cells, goal), rng = cells_of([start]), np.random.default_rng(0)
    found = exploring.run_model(model, [boxed(cells.starts[0])], cells, goal, 20, rng, 1)
    for atoms in exploring.most_instructive(model, found, [], 10, rng):
        assert_described(atoms)
    heavy, paths = cells.starts[0].copy(), []
    heavy.set_masses(4 * heavy.get_masses())
    for atoms, time_step in (cells.starts[0], 1.0), (heavy, 2.0):  # the same path, half as fast
        (replicas := Replicas(model, [Job(atoms, 300, 10, time_step=time_step)])).advance(10)
        paths.append(replicas.positions(0))
    assert paths[0] == pytest.approx(paths[1], abs=1e-10)


def test_a_total_charge_or_spin_keeps_its_atoms():
    ion, cell = molecule("OH"), bulk("Cu", cubic=True).repeat((2, 2, 1))
    ion.info, cell.info = {"charge": -1, "spin": 1}, {"spin": 3}
    with pytest.warns(etn.EtnWarning, match="Cu16 is not repeated, because spin=3"):
        cells = cells_of([ion, cell])[0]
    for atoms, start in zip(
        cells.variants(6, np.random.default_rng(0)), [ion, cell] * 3, strict=True
    ):
        assert len(atoms) == len(start) and boxed(atoms).info == start.info
