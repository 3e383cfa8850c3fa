"""Labels of structures that users make themselves."""

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms

from data.writers import structures, virial
from etn import EtnError
from etn.data import group, labels, origin


def test_keys_and_calculator_agree():
    (atoms,) = structures(count=1)
    plain = atoms.copy()
    plain.info |= {"REF_energy": np.float64(atoms.get_potential_energy()), "virial": virial(atoms)}
    plain.arrays["dft_force"] = atoms.get_forces()
    for ours, theirs in zip(labels(plain), labels(atoms), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)
    plain.pbc[2] = False
    assert labels(plain).stress is None
    atoms.info["REF_energy"] = 1.0
    with pytest.raises(EtnError, match=r"structure 4: several keys.*REF_energy"):
        labels(atoms, 4)


def test_nothing_is_calculated_and_no_constraint_applied():
    atoms = bulk("Cu", cubic=True)
    atoms.rattle(0.1, seed=0)
    atoms.calc = EMT()
    assert labels(atoms) == (None, None, None)
    forces = atoms.get_forces()
    atoms.set_constraint(FixAtoms([0]))
    assert forces[0].all()
    assert np.array_equal(labels(atoms).forces, forces)


def test_stale_results_are_refused():
    (atoms,) = structures(count=1)
    atoms.positions[0] += atoms.cell[1]
    assert labels(atoms).energy == atoms.calc.results["energy"]
    atoms.positions[0, 0] += 1e-6
    with pytest.raises(EtnError, match="another geometry"):
        labels(atoms)
    first, second, shared = bulk("Cu"), bulk("Cu", a=3.7), EMT()
    for each in first, second:
        each.calc = shared
        each.get_potential_energy()
    with pytest.raises(EtnError, match="share one calculator"):
        labels(first)


def test_defaults():
    assert (group(bulk("Cu")), origin(bulk("Cu"), 12)) == ("default", "structure 12")
