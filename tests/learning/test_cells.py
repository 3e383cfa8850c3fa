"""Starting cells, the test for equal structures, and the inputs of jobs."""

import io

import ase.io
import numpy as np
import pytest
from ase.build import bulk, molecule
from ase.calculators.emt import EMT
from hypothesis import given, settings
from hypothesis import strategies as st

import etn
from etn.learning.cells import boxed, supercell
from etn.learning.job_inputs import FORMATS, Inputs, espresso_input
from etn.learning.jobs import is_same

TEMPLATE = """&control
  calculation = 'relax', pseudo_dir = '/some/Where'
/
&SYSTEM
  ibrav = 2, celldm(1) = 10.2, nat = 2, ntyp = 2, ecutwfc = 18.5, starting_magnetization(1) = 0.5
/
&ELECTRONS
/
&IONS
/
ATOMIC_SPECIES
Mg 24.3 Mg.UPF
O 16.0 O.UPF
ATOMIC_POSITIONS alat
Mg 0 0 0
O 0.5 0 0
K_POINTS automatic
2 2 2 1 1 1
"""


def oxide(seed=0):
    atoms = bulk("MgO", "rocksalt", 4.2).repeat((2, 2, 1))
    atoms.rattle(0.1, seed)
    return atoms


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from(["Cu", "Ni"]), st.sampled_from(["fcc", "bcc", "hcp"]), st.integers(12, 90))
def test_a_supercell_is_the_same_crystal_and_compact(element, lattice, size):
    atoms = bulk(element, lattice, a={"fcc": 3.6, "bcc": 2.9, "hcp": 2.55}[lattice])
    larger = supercell(atoms, size)
    energies = [EMT().get_potential_energy(a) / len(a) for a in (atoms, larger)]
    assert energies[0] == pytest.approx(energies[1], abs=1e-9)
    assert 0.6 < len(larger) / size < 1.6
    assert 1 / larger.cell.reciprocal().lengths().max() > 0.7 * np.cbrt(larger.cell.volume)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_structures_match_however_a_code_turns_and_sorts_them(seed):
    atoms, rng = oxide(seed), np.random.default_rng(seed)
    other = atoms[rng.permutation(len(atoms))]
    other.rotate(rng.uniform(0, 360), rng.normal(size=3), rotate_cell=True)
    other.translate(rng.normal(size=3))
    other.wrap()
    other.positions = other.positions.round(5)
    assert is_same(other, atoms)
    moved, swapped = other.copy(), atoms.copy()
    moved.positions[0] += 0.02
    swapped.numbers = np.roll(atoms.numbers, 1)
    assert not any(is_same(wrong, atoms) for wrong in (moved, swapped, other[1:], oxide(seed + 1)))


@pytest.mark.filterwarnings("ignore:.*CASTEP", "ignore:read_cell", "ignore::FutureWarning")
@pytest.mark.parametrize("kind", FORMATS)
def test_ase_reads_each_kind_of_job(tmp_path, kind):
    (template := tmp_path / "template").mkdir()
    (template / "pw.in").write_text(TEMPLATE)
    (template / "job.sh").write_text("run")
    (job := tmp_path / "job").mkdir()
    Inputs.of(kind, template, ["Mg", "O"]).write(job, oxide())
    found = ase.io.read(job / FORMATS[kind][0], format=FORMATS[kind][1] or "espresso-in")
    assert is_same(found, oxide()) and str(found.symbols) == "Mg4O4"
    assert (job / "job.sh").read_text() == "run"


def test_an_input_of_espresso_keeps_the_settings_and_is_a_single_point():
    text = espresso_input(TEMPLATE, oxide())
    lists, cards = ase.io.espresso.read_fortran_namelist(io.StringIO(text))
    assert dict(lists["control"]) == {
        "calculation": "scf",
        "pseudo_dir": "/some/Where",
        "tprnfor": True,
        "tstress": True,
    }
    kept = {"ntyp": 2, "ecutwfc": 18.5, "starting_magnetization(1)": 0.5}
    assert dict(lists["system"]) == kept | {"ibrav": 0, "nat": 8} and "2 2 2 1 1 1" in cards
    with pytest.raises(etn.EtnError, match="ATOMIC_SPECIES has no C H"):
        espresso_input(TEMPLATE, boxed(molecule("CH3OH")))
