"""What a run is aimed at: partial occupancies, sites that mix, and defects."""

from collections import Counter

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.neighborlist import neighbor_list

import etn
from etn.learning.aiming.defective import Aims
from etn.learning.cells import Cells
from etn.learning.goal import Goal
from etn.structures import read_structures
from learning.test_loop import tiny

CIF = """data_crystal
_cell_length_a {a}
_cell_length_b {a}
_cell_length_c {a}
_cell_angle_alpha 90
_cell_angle_beta 90
_cell_angle_gamma 90
_symmetry_space_group_name_H-M '{group}'
loop_
_atom_site_label
_atom_site_type_symbol
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
_atom_site_occupancy
"""
FRAME = "P1 P 0.5 0.5 0.5 1\nS1 S 0.617 0.617 0.617 1\n"
ORDERED = FRAME + "Li1 Li 0.25 0.25 0.023 1\nS2 S 0.25 0.25 0.25 1\nCl1 Cl 0 0 0 1\n"
# Lithium fills one of each pair of sites that are 1.9 Å apart.
DISORDERED = FRAME + "Li1 Li 0.183 0.183 0.024 0.5\n"
DISORDERED += (
    "S2 S 0.25 0.25 0.25 0.25\nCl2 Cl 0.25 0.25 0.25 0.75\nS3 S 0 0 0 0.75\nCl1 Cl 0 0 0 0.25\n"
)


def cif(folder, sites, a=9.85, group="F -4 3 m"):
    (path := folder / "crystal.cif").write_text(CIF.format(a=a, group=group) + sites)
    return path


def cells_of(source, **aims):
    starts = read_structures(source, disordered=True)
    goal = Goal.of(starts, (300, 900), 0, False, None, None, None, 1000, 0, is_quick=True, **aims)
    return Cells(starts, goal), goal


def on_corners(atoms):
    """The symbols on the sites 4a of the argyrodite's cell."""
    doubled = 2 * atoms.positions / 9.85
    is_whole = np.abs(doubled - doubled.round()).max(axis=1) < 1e-6
    return Counter(atoms.symbols[is_whole & (doubled.round().sum(axis=1) % 2 == 0)])


def test_partial_occupancies_are_drawn_at_their_composition(tmp_path):
    cells, rng = cells_of(cif(tmp_path, DISORDERED))[0], np.random.default_rng(0)
    draws = [*cells.starts, *(cells.start(0, rng, size=size) for size in (0, 0, 1, 2))]
    for atoms in draws:
        assert atoms.get_chemical_formula("hill", empirical=True) == "ClLi6PS5"
        assert on_corners(atoms) == {"S": 3 * len(atoms) // 52, "Cl": len(atoms) // 52}
        lithium = atoms[atoms.numbers == 3].get_all_distances(mic=True)
        assert np.sort(lithium, axis=1)[:, 1].min() > 2.0
    assert not np.array_equal(draws[1].positions, draws[2].positions)


@pytest.mark.parametrize("names", ["S,Cl", "S2,Cl1"])
def test_mixing_keeps_the_composition_and_the_polyanions(tmp_path, names):
    cells, rng = cells_of(cif(tmp_path, ORDERED), mix=names)[0], np.random.default_rng(0)
    draws = [cells.start(0, rng, vacancy=k % 2) for k in range(20)]
    assert {atoms.get_chemical_formula() for atoms in draws[::2]} == {"Cl4Li24P4S20"}
    assert len({on_corners(atoms)["S"] for atoms in draws[::2]}) > 2
    for atoms in draws:
        bonded = atoms.get_all_distances(mic=True)[atoms.numbers == 15] < 2.3
        assert [sorted(atoms.numbers[row]) for row in bonded] == 4 * [[15, 16, 16, 16, 16]]


def test_a_composition_keeps_to_its_range():
    cells = cells_of(bulk("Cu"), mix="Cu,Ni", composition="Ni=0.1:0.3")[0]
    rng = np.random.default_rng(0)
    shares = [np.mean(cells.start(0, rng).numbers == 28) for _ in range(40)]
    assert 0.09 < min(shares) < 0.14 and 0.26 < max(shares) < 0.31
    assert cells.elements == ["Cu", "Ni"]


@pytest.mark.parametrize(
    ("aims", "cause"),
    [
        ({"mix": "Cu"}, "at least two"),
        ({"mix": "Cu,Ni"}, "give its share"),
        ({"mix": "Cu,M7"}, "no element and no site"),
        ({"composition": "Ni=0.1:0.3"}, "among the elements that mix"),
        ({"mix": "Cu,Ni", "composition": "Ni=10:30"}, "from 0 to 1"),
        ({"defects": "voids"}, "no 'voids'"),
    ],
)
def test_an_aim_that_means_nothing_is_refused(aims, cause):
    with pytest.raises(etn.EtnError, match=cause):
        cells_of(bulk("Cu"), **aims)


def test_each_kind_of_defect_is_what_it_says():
    model, rng = etn.load("Cu.etn"), np.random.default_rng(0)

    def drawn(kind):
        cells, goal = cells_of(bulk("Cu"), defects=kind)
        return [atoms for atoms, _ in Aims(cells.starts[0], model, goal).draws(rng)]

    def neighbours(atoms):
        return len(neighbor_list("i", atoms, 2.75)) / len(atoms)

    assert drawn("none") == drawn("antisites") == []
    assert [len(atoms) % 4 for atoms in drawn("interstitials")] == [1, 1]
    for kind in "surfaces", "stacking-faults":
        assert [list(atoms.pbc) for atoms in drawn(kind)] == 2 * [[True, True, False]]
    assert 3 < neighbours(drawn("melt")[0]) < 9


def test_cells_near_rest_are_the_same_crystal():
    cells, model = cells_of(bulk("Cu"))[0], etn.load("Cu.etn")
    found = cells.near_rest(model, 12, np.random.default_rng(0))
    assert len(found) == 12 and max(map(len, found)) > 3 * min(map(len, found))
    rest = model.predict(bulk("Cu", a=3.633))
    assert all(-1e-4 < model.predict(atoms) / len(atoms) - rest < 0.1 for atoms in found)


@pytest.mark.filterwarnings("ignore::etn.EtnWarning")
def test_a_run_from_a_disordered_cif_labels_that_alloy(tmp_path):
    path = cif(tmp_path, "Cu1 Cu 0 0 0 0.75\nNi1 Ni 0 0 0 0.25\n", 3.58, "F m -3 m")
    model = tiny(tmp_path / "m.etn", EMT(), path, defects="interstitials,antisites,surfaces")
    found = etn.read(tmp_path / "m.learn/labels")
    assert model.elements == ("Cu", "Ni")
    assert {atoms.get_chemical_formula() for atoms in found if len(atoms) == 8} >= {"Cu6Ni2"}
