"""No label blinds or alarms the check, and it says what the data leave open."""

from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, fcc111

import etn
from analysis.models import dipped, emt_copper, label_with, labelled, pair_model
from etn.analysis import check, hole_scan
from etn.cli import data_info
from etn.properties.evidence import undetermined

pytestmark = pytest.mark.usefixtures("no_elements")

SOUND, HOLED = pair_model(), dipped(1.8, 4.5)
FAULTS = {
    "one too low": (-500.0 * (np.arange(10) == 3), "in structure 3."),
    "one too high": (1e6 * (np.arange(10) == 0), "in structure 0."),
    "three shifted": (-1.0 * (np.arange(10) < 3), "differ by up to 1 eV/atom"),
    "two zeros": (40.0 * (np.arange(10) % 2), "differ"),
    "a higher zero": (np.full(10, 1.0), "another zero than the model's, by about -1.000"),
    "a lower zero": (np.full(10, -3000.0), "another zero"),
    "a zero and a bad label": (7 - 9.0 * (np.arange(10) == 3), "in structure 3."),
}


def shifted(model, cells, shifts):
    pairs = zip(cells, np.broadcast_to(shifts, len(cells)), strict=True)
    return [labelled(a, energy=model.predict(a) + s * len(a)) for a, s in pairs]


def findings(model, data):
    found = check(model, data, steps=0, lammps=False, compounds=[])["findings"]
    remarks = [f["text"] for f in found if f["test"] == "data" and "determine" not in f["text"]]
    return [f for f in found if f["test"] != "data"], " ".join(remarks)


@pytest.mark.parametrize("model", [SOUND, HOLED])
def test_faulty_labels_are_named_and_change_no_verdict(model):
    cells = [bulk("Cu", a=a) for a in np.linspace(3.5, 3.75, 10)]
    clean, remarks = findings(model, shifted(model, cells, 0.0))
    assert not remarks and any(f["status"] == "failed" for f in clean) == (model is HOLED)
    for name, (shifts, words) in FAULTS.items():
        data = shifted(model, cells, shifts)
        found, remarks = findings(model, data)
        assert words in remarks, name
        assert {(f["test"], f["status"]) for f in found} == {
            (f["test"], f["status"]) for f in clean
        }
    assert any("has a hole" in text for text in hole_scan(model, data)) == (model is HOLED)


def test_a_zero_for_each_element():
    model, rng, cells = etn.load("NbMoTaW"), np.random.default_rng(0), []
    for _ in range(12):
        cells.append(bulk("Mo", a=3.24, cubic=True).repeat((2, 1, 1)))
        cells[-1].symbols = rng.choice(["Mo", "Ta"], 4)
    zeros = [np.mean(np.where(atoms.symbols == "Mo", 900.0, -20.0)) for atoms in cells]
    found, remarks = findings(model, shifted(model, cells, zeros))
    assert "another zero" in remarks and "differ" not in remarks
    assert not any(f["status"] == "failed" for f in found)


@pytest.mark.parametrize("grade", [False, True])
def test_a_structure_of_the_data_that_lies_in_the_hole_does_not_hide_it(grade):
    model, deep = HOLED, bulk("Cu", a=2.7)
    if grade:  # one that finds nothing unusual
        size = model.potential.descriptor_size
        model = replace(model, arrays=model.arrays | {"grade": [[0] * (size * (size + 1) // 2)]})
    data = [*shifted(model, emt_copper(10, 0.05), 0.0), labelled(deep, energy=5.0)]
    assert model.predict(deep) < min(a.get_potential_energy() / 8 for a in data[:-1]) - 1
    assert any("has a hole" in text for text in hole_scan(model, data))


def test_what_the_data_leave_open():
    def gaps(cells, *names):
        full = [label_with(etn.Calculator(SOUND), atoms) for atoms in cells]
        data = [labelled(a, **{name: a.calc.results[name] for name in names}) for a in full]
        text = " ".join(undetermined(data))
        assert data_info.summary(data)["undetermined"] == list(undetermined(data))
        return {w for w in ("pressure", "bulk modulus", "shear", "phonons", "phase") if w in text}

    def rattled(atoms, seed):
        atoms = atoms.copy()
        atoms.rattle(0.05, seed=seed)
        return atoms

    cube, varied = bulk("Cu", cubic=True).repeat(2), emt_copper(10, 0.05)
    fixed = [rattled(cube, seed) for seed in range(4)]
    assert gaps(varied, "energy", "forces") == set()
    assert gaps(varied, "forces") == {"phase"} and gaps(varied, "energy") == {"phonons"}
    assert gaps(fixed, "energy", "forces", "stress") == {"bulk modulus"}
    # Neither a vacancy nor a slab is another volume of the crystal.
    others = [fixed[0][1:], fcc111("Cu", (1, 1, 3), vacuum=6, periodic=True)]
    assert gaps(fixed + others, "energy", "forces") == {"pressure", "bulk modulus", "shear"}
    perfect = [bulk("Cu", a=a) for a in (3.5, 3.6, 3.7)]
    assert gaps(perfect, "energy", "forces") == {"phonons", "shear"}
    assert gaps([Atoms("Cu2", [(0, 0, 0), (0, 0, 2.2)])], "energy", "forces") == set()
    assert not list(undetermined(fixed))
    data = [label_with(etn.Calculator(SOUND), atoms) for atoms in fixed]
    assert "one volume" in check(SOUND, data, steps=0, lammps=False)["findings"][-1]["text"]
