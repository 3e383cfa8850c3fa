"""A few frames correct a teacher. EMT stands for DFT, and the teacher adds a soft pair force."""

import ase.io
import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.calculator import Calculator
from ase.calculators.emt import EMT
from ase.calculators.mixing import SumCalculator
from ase.calculators.morse import MorsePotential
from ase.neighborlist import neighbor_list
from ase.stress import full_3x3_to_voigt_6_stress

import etn
from etn.analysis import errors
from etn.learning import WaitingForJobs
from learning.test_loop import tiny

pytestmark = pytest.mark.filterwarnings("ignore::etn.EtnWarning")
KEYWORDS = {"budget": 20, "cell_atoms": 16, "steps": 6}


def wrong_teacher():
    return SumCalculator(
        [EMT(), MorsePotential(epsilon=0.05, r0=2.9, rho0=4, rcut1=1.2, rcut2=1.55)]
    )


class Ripples(Calculator):
    """A pair energy that is far too fine for a model to follow."""

    implemented_properties = ("energy", "forces", "stress")

    def calculate(self, atoms, *rest):
        super().calculate(atoms, *rest)
        i, r, bonds = neighbor_list("idD", atoms, 3.0)
        slopes = (0.1 * np.sin(40 * (r - 3)) / r)[:, None] * bonds
        forces = np.zeros((len(atoms), 3))
        np.add.at(forces, i, slopes)
        self.results = {
            "energy": np.sum(0.1 / 40 * (1 - np.cos(40 * (r - 3)))) / 2,
            "forces": forces,
            "stress": full_3x3_to_voigt_6_stress(slopes.T @ bonds / 2 / atoms.get_volume()),
        }


def rattled(count, seed):
    frames = [bulk("Cu", cubic=True).repeat(2) for _ in range(count)]
    for k, atoms in enumerate(frames):
        atoms.rattle(0.1, seed + k)
        atoms.calc = EMT()
        atoms.get_forces()
    return frames


def test_data_and_jobs_correct_the_student(tmp_path):
    def error(**keywords):
        model = tiny(tmp_path / "m.etn", wrong_teacher(), **KEYWORDS, **keywords)
        return errors(model, rattled(4, 100))["force_rmse"], " ".join(model.notes)

    before, notes = error()
    assert "corrected" not in notes
    with pytest.warns(etn.EtnWarning, match="correct it at the end"):
        by_data, notes = error(data=rattled(3, 0))
    assert by_data < before / 5 and "corrected by 3 other structures" in notes
    with pytest.raises(WaitingForJobs) as waiting:
        error(correct=4, job_format="xyz")
    assert len(waiting.value.folders) == 4
    for folder in waiting.value.folders:
        atoms = ase.io.read(folder / "structure.xyz")
        atoms.calc = EMT()
        atoms.get_stress()
        ase.io.write(folder / "result.xyz", atoms)
    by_jobs, notes = error(correct=4, job_format="xyz")
    assert by_jobs < before / 5 and "corrected by 4 other structures" in notes


def test_a_teacher_too_rough_to_correct_gives_way_to_the_frames(tmp_path):
    teacher = SumCalculator([wrong_teacher(), Ripples()])
    model = tiny(tmp_path / "m.etn", teacher, data=rattled(5, 0), **KEYWORDS)
    ripples = np.std(Ripples().get_forces(rattled(1, 100)[0]))
    assert errors(model, rattled(4, 100))["force_rmse"] < ripples / 4
    assert "only backs it" in " ".join(model.notes)


def test_data_that_lack_an_element_cannot_correct(tmp_path):
    alloy = bulk("Cu", cubic=True)
    alloy.symbols[0] = "Ni"
    with pytest.raises(etn.EtnError, match="have no Ni"):
        tiny(tmp_path / "m.etn", wrong_teacher(), alloy, data=rattled(2, 0))
