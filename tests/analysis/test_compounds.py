"""Properties of crystals against lattice sums, symmetry, and the speed of sound."""

import json

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk, make_supercell
from ase.calculators.emt import EMT
from ase.neighborlist import neighbor_list
from ase.phonons import Phonons

import etn
from analysis.models import CUTOFF, envelope, morse, pair_model
from etn.analysis import check, compound_properties
from etn.properties.compounds import primitive_cell, properties

THZ = 1e3 * units.fs / (2 * np.pi)  # per unit of angular frequency in ASE


pytestmark = pytest.mark.usefixtures("no_elements")


def test_phonons_against_a_lattice_sum():
    found = compound_properties(pair_model(), bulk("Cu", a=3.7, cubic=True))
    atoms = Atoms(**found["primitive"], pbc=True)
    r, bonds = neighbor_list("dD", atoms, CUTOFF)
    below, at, above = (morse(r + h) * envelope(r + h) for h in (-1e-4, 0, 1e-4))
    slope, curvature = (above - below) / 2e-4 / r, (above - 2 * at + below) / 1e-8
    springs = np.einsum("b,bi,bj->bij", (curvature - slope) / r**2, bonds, bonds)
    springs += slope[:, None, None] * np.eye(3)
    bands = found["phonons"]["dispersion"]
    phases = 2 * np.pi * np.array(bands["q"]) @ atoms.cell.reciprocal() @ bonds.T
    squares = np.linalg.eigvalsh(np.tensordot(1 - np.cos(phases), springs, 1))
    expected = THZ * np.sqrt(np.abs(squares) / atoms.get_masses())
    assert np.array(bands["frequencies"]) == pytest.approx(expected, abs=5e-3)
    assert {"X", "L", "W"} < set(bands["labels"]) and not found["phonons"]["imaginary"]


def test_a_warm_frame_of_an_ordered_alloy(tmp_path):
    frame = bulk("MoTa", "cesiumchloride", a=3.3).repeat(2)
    frame.set_cell(frame.cell @ np.diag([1.02, 1, 0.97]), scale_atoms=True)
    frame.rattle(0.05, seed=1)
    report = check("NbMoTaW", [frame], steps=0, lammps=False, plot_compounds=tmp_path / "p.svg")
    (found,) = json.loads(json.dumps(report))["compounds"]
    assert found["formula"] == "MoTa" and found["stable"]
    assert found["cell"] == pytest.approx([2 * np.cbrt(2 * found["volume"])] * 3 + [90] * 3, 1e-4)
    c = np.array(found["elastic"])
    cubic = np.diag([c[0, 0] - c[0, 1]] * 3 + [c[3, 3]] * 3)
    cubic[:3, :3] += c[0, 1]
    assert c == pytest.approx(cubic, abs=0.1)
    modulus = found["equation_of_state"]["bulk_modulus"]
    assert modulus == pytest.approx(c[:3, :3].mean(), rel=0.01)

    # The path leaves Γ along a cube's edge, where sound is a matter of C44 and C11.
    atoms, bands = Atoms(**found["primitive"]), found["phonons"]["dispersion"]
    density = atoms.get_masses().sum() / atoms.cell.volume
    speeds = np.sqrt(c[[3, 3, 0], [3, 3, 0]] * units.GPa / density)
    assert bands["frequencies"][1][:3] == pytest.approx(THZ * speeds * bands["distances"][1], 0.01)
    assert "frequency, THz" in (tmp_path / "p.svg").read_text()


def test_imaginary_modes_are_a_warning():
    report = check(pair_model(), compounds=[bulk("Cu", "sc", a=2.5)], steps=0, lammps=False)
    texts = [f["text"] for f in report["findings"] if f["status"] == "warning"]
    assert report["passed"] and len(texts) == 2
    assert "elastically unstable" in texts[0] and "imaginary phonons" in texts[1]


def test_isotopes_keep_their_masses():
    atoms = bulk("Si")
    natural = compound_properties("Si", atoms)["phonons"]["highest"]
    atoms.set_masses([28.085, 4 * 28.085])
    found = compound_properties("Si", atoms.repeat((2, 1, 1)))
    assert sorted(Atoms(**found["primitive"]).get_masses()) == [28.085, 4 * 28.085]
    # The optical mode at Γ goes with the root of the reduced mass.
    at_rest = found["phonons"]["dispersion"]["frequencies"][0][-1]
    assert at_rest == pytest.approx(natural * ((1 + 1 / 4) / 2) ** 0.5, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*use_mean_minimum_images")
def test_any_calculator_will_do(tmp_path):
    found = properties(EMT(), bulk("Al"), cutoff=2.5)
    crystal, bands = Atoms(**found["primitive"], pbc=True), found["phonons"]["dispersion"]
    other = Phonons(crystal, EMT(), tuple(found["phonons"]["supercell"]), name=tmp_path / "forces")
    other.run()
    other.read()
    at_x = int(np.searchsorted(bands["distances"], bands["ticks"][bands["labels"].index("X")]))
    expected = other.band_structure(np.array(bands["q"])[[at_x]])[0] * 241.799  # THz for each eV
    assert bands["frequencies"][at_x] == pytest.approx(expected, rel=2e-3)
    assert found["grade"] is None and found["stable"]


def test_primitive_cells():
    salt = bulk("NaCl", "rocksalt", a=5.6)
    skewed = make_supercell(salt, [[2, 1, 0], [0, 3, 1], [1, 0, 2]])
    skewed.rattle(0.0003)
    assert primitive_cell(skewed).cell.lengths() == pytest.approx(salt.cell.lengths())
    assert len(primitive_cell(skewed)) == 2
    for name in "masses", "initial_magmoms":
        marked = skewed.copy()
        marked.set_array(name, 1.0 + (np.arange(26) == 0))
        assert len(primitive_cell(marked)) == 26
    skewed.symbols[0] = "K"
    assert len(primitive_cell(skewed)) == 26


def test_what_is_no_crystal():
    with pytest.raises(etn.EtnError, match="structure 0: properties need a cell"):
        check(pair_model(), compounds=[Atoms("Cu")], steps=0, lammps=False)
    with pytest.raises(etn.EtnError, match="no energy minimum"):
        compound_properties(pair_model(lambda r: 50 * np.exp(-r)), bulk("Cu", "sc", a=2.5))
