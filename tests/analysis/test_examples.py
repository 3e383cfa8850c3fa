"""The examples, cut short, with the shipped potentials."""

import re

import ase.build
import numpy as np
import pytest
from ase.neighborlist import neighbor_list

import etn
from analysis.models import ROOT, needs_lammps, output_of
from etn.analysis import crystals

pytestmark = needs_lammps


def run(example, folder, launcher=("lmp",), **variables):
    words = [word for name, value in variables.items() for word in ("-var", name, value)]
    return output_of([*launcher, "-in", ROOT / "examples" / example, *words], folder)


def figure(output, start):
    return float(re.findall(rf"^{start} (\S+)", output, re.MULTILINE)[-1])


def test_elastic_constants_equal_those_of_etn_check(tmp_path):
    output = run("elastic/in.elastic", tmp_path, element="Si", lattice="diamond", a=5.4, cells=1)
    model = etn.load("Si")
    crystal = crystals.relaxed_crystal(model, "Si", "diamond")
    stiffness = crystals.elastic_tensor(model, crystal)
    assert figure(output, "a =") == pytest.approx(crystal.cell[0, 0], abs=2e-4)
    found = [figure(output, f"{name} =") for name in ("C11", "C12", "C44")]
    assert found == pytest.approx(stiffness[[0, 0, 3], [0, 1, 3]], rel=0.005)


def test_melting(tmp_path):
    run("melting/in.melt", tmp_path, cells=3, steps=1000, hot=2800)
    _, _, volume, _, order = np.loadtxt(tmp_path / "melt.txt").T
    assert order[0] > 0.45 > 0.4 > order[-1] and volume[-1] > 1.05 * volume[0]


def test_short_range_order_sets_in(tmp_path):
    run("short-range-order/in.order", tmp_path, cells=7, steps=600)
    (atoms,) = etn.read(tmp_path / "ordered.dump", type_map="Nb,Mo,Ta,W", require_labels=False)
    assert np.unique(atoms.numbers, return_counts=True)[1] == pytest.approx([686 / 4] * 4, abs=5)
    i, j = neighbor_list("ij", atoms, 3.02)
    order = 1 - 4 * np.mean(atoms.symbols[j[(atoms.symbols == "Mo")[i]]] == "Ta")
    assert order < -0.2
    assert np.loadtxt(tmp_path / "order.txt")[-1, 4] == pytest.approx(order, abs=0.1)


def test_cascade(tmp_path):
    output = run("cascade/in.cascade", tmp_path, cells=6, energy=200, time=0.1)
    assert 0.1 < figure(output, "Time:") < 0.13
    assert abs(figure(output, "Energy drift:")) < 2
    assert figure(output, "Atoms that are not bcc:") > 10


def test_neb_finds_at_least_the_energy_halfway(tmp_path):
    launcher = "mpiexec", "-n", 3, "lmp", "-partition", "3x1"
    output = run("neb/in.neb", tmp_path, launcher, cells=3, steps=100)
    barrier = float(output.splitlines()[-1].split()[6])
    start = ase.build.bulk("Mo", a=3.168, cubic=True).repeat(3)[1:]
    halfway = start.copy()
    halfway.positions[0] /= 2
    model = etn.load("Mo")
    low, high = (crystals.relaxed(model, a).get_potential_energy() for a in (start, halfway))
    assert high - low - 0.01 < barrier < high - low + 0.2
