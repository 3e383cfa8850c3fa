"""What callers of an ASE calculator rely on."""

import ase.io
import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.mixing import SumCalculator

import etn
from samples import assert_close


@pytest.fixture
def atoms():
    atoms = bulk("Mo", cubic=True).repeat(2)
    atoms.rattle(0.1)
    atoms.calc = etn.Calculator("Mo.etn")
    return atoms


def test_the_stresses_of_the_atoms_add_up(atoms):
    assert_close(atoms.get_stresses().sum(axis=0), atoms.get_stress(), 1e-12)
    assert atoms.get_stresses().std(axis=0).min() > 0


def test_calculate_without_properties(atoms):
    calculator = etn.Calculator("Mo.etn")
    calculator.calculate(atoms, None)
    assert calculator.results["energy"] == atoms.get_potential_energy()
    atoms.rattle(0.1, seed=1)
    calculator.calculate(atoms, ["forces"], [])
    assert calculator.results["energy"] == atoms.get_potential_energy()


@pytest.mark.parametrize("suffix", ["xyz", "traj", "db"])
def test_results_can_be_written_after_grades(atoms, tmp_path, suffix):
    assert atoms.calc.get_property("grades", atoms).shape == (16,)
    assert atoms.calc.export_properties()["energy"] == atoms.get_potential_energy()
    ase.io.write(tmp_path / f"a.{suffix}", atoms)
    np.testing.assert_allclose(
        ase.io.read(tmp_path / f"a.{suffix}").get_forces(), atoms.get_forces(), atol=1e-7
    )


def test_results_are_kept_until_the_atoms_change(atoms):
    atoms.get_forces()
    assert not atoms.calc.calculation_required(atoms, ["energy", "stress"])
    atoms.positions[0] += 1e-9
    assert atoms.calc.calculation_required(atoms, ["energy"])


def test_it_mixes_with_other_calculators(atoms):
    forces = atoms.get_forces()
    atoms.calc = SumCalculator([atoms.calc, etn.Calculator("Mo.etn")])
    assert_close(atoms.get_forces(), 2 * forces, 1e-12)
