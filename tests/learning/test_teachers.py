"""What is noticed about a teacher before anything is fitted. Labels are EMT's, with faults."""

import multiprocessing
import os
import shutil
import sys
import warnings

import numpy as np
import pytest
from ase import units
from ase.build import bulk, fcc111
from ase.calculators.emt import EMT
from ase.cluster import Icosahedron

import etn
from analysis.models import ROOT
from etn.learning.training import Trainer


class Fitting(BaseException):
    """Ends a run where its first fit would begin."""


class Faulty(EMT):
    """Multiplies its results by factors, after `first` has had its way with the atoms."""

    def __init__(self, first=lambda atoms: None, **factors):
        super().__init__()
        self.first, self.factors, self.calls = first, factors, 0

    def calculate(self, atoms, properties, changes):
        self.calls += 1
        self.first(atoms)
        super().calculate(atoms, ["energy", "stress"] if atoms.pbc.all() else ["energy"], changes)
        for name, factor in self.factors.items():
            self.results[name] = factor * self.results[name]


@pytest.fixture
def labels(tmp_path, monkeypatch):
    """Runs until the first fit, and gives the structures that it would get."""

    def stop(self, data, *_):
        raise Fitting(data)

    def run(teacher, structure=None, **keywords):
        keywords = {"temperature": 300, "budget": 12, "cell_atoms": 8, "verbose": False} | keywords
        with pytest.raises(Fitting) as stopped:
            etn.learn(structure or bulk("Cu"), teacher=teacher, output="m.etn", **keywords)
        return stopped.value.args[0]

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Trainer, "fit", stop)
    return run


@pytest.mark.filterwarnings("error::etn.EtnWarning")
@pytest.mark.parametrize(
    "structure", [bulk("Al"), bulk("Pt"), fcc111("Cu", (2, 2, 2), vacuum=7), Icosahedron("Au", 2)]
)
def test_a_sound_teacher_is_asked_for_labels_only(labels, structure):
    teacher = Faulty(lambda atoms: (atoms.translate(3.0), atoms.wrap()))
    assert len(labels(teacher, structure)) == teacher.calls == 7


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (1 / units.GPa, "160 times .* GPa"),
        (-10 / units.GPa, "opposite sign, as if in kbar"),
        (-1, "opposite sign"),
        (units.Bohr**3 / units.Hartree, "0.005"),
        (0, "0 times"),
    ],
)
def test_a_wrong_stress_is_named_and_left_out(labels, factor, words):
    for _ in range(2):
        with pytest.warns(etn.EtnWarning, match=f"the stress of Faulty is .*{words}"):
            data = labels(Faulty(stress=factor))
        assert not any("stress" in a.calc.results for a in data + etn.read("m.learn/labels"))


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        ({"forces": -1}, "opposite sign"),
        ({"forces": units.Bohr}, "eV/Bohr"),
        ({"forces": units.Bohr / units.Hartree}, "Hartree/Bohr"),
        ({"free_energy": 1 / units.Ry}, "14 times"),
        ({"free_energy": 0}, "stays the same"),
    ],
)
def test_forces_that_are_not_the_slope_of_the_energy_stop_the_run(labels, factors, words):
    with pytest.raises(etn.EtnError, match=f"the forces of Faulty are .*{words}"):
        labels(Faulty(**factors))


def test_a_teacher_that_moves_anything_is_stopped_at_once(labels, tmp_path):
    class MovesItsCopy(EMT):
        def calculate(self, atoms, *rest):
            super().calculate(atoms, *rest)
            self.atoms.rattle(0.01)

    for teacher, words in (
        (Faulty(lambda atoms: atoms.rattle(0.01)), "moved the atoms"),
        (Faulty(lambda atoms: atoms.set_cell(1.01 * atoms.cell, True)), "moved the cell"),
        (MovesItsCopy(), "moved the atoms"),
    ):
        with pytest.raises(etn.EtnError, match=words):
            labels(teacher)
        assert getattr(teacher, "calls", 1) == 1 and not list(tmp_path.glob("m.learn/*/0001.*"))


def test_a_teacher_is_known_by_what_it_predicts(labels):
    class OtherNickel(EMT):
        def calculate(self, atoms, *rest):
            super().calculate(atoms, *rest)
            self.results["free_energy"] += 0.01 * atoms.symbols.count("Ni")

    starts = [bulk("Cu"), bulk("Ni")]
    first = labels(Faulty(), starts)
    assert len(labels("emt", starts)) == len(labels(Faulty(forces=1.001), starts)) == len(first)
    for other, words in (
        (OtherNickel(), "energy differs by 10 meV/atom"),
        (Faulty(forces=1.1), "forces differ"),
        (Faulty(stress=160), "stress differs"),
    ):
        with pytest.raises(etn.EtnError, match=f"does not repeat them: .*{words}"):
            labels(other, starts)
    with pytest.warns(etn.EtnWarning, match="given data do not seem to be from the teacher"):
        shutil.rmtree("m.learn")
        labels(OtherNickel(), starts, data=first)


def test_other_moments_need_another_output_but_an_old_run_goes_on_without(labels):
    magnet = bulk("Cu")
    magnet.set_initial_magnetic_moments([1.0])
    labels("emt")
    with pytest.raises(etn.EtnError, match="other moments"):
        labels("emt", magnet)
    shutil.rmtree("m.learn")
    shutil.copytree(ROOT / "tests" / "formats" / "2" / "run.learn", "m.learn")
    magnet.translate(0.1)  # as another reader of its file might give it
    with pytest.warns(etn.EtnWarning, match="did not get initial_magmoms"):
        assert not any(atoms.has("initial_magmoms") for atoms in labels("emt", magnet))
    with pytest.raises(etn.EtnError, match="other structures"):
        labels("emt", bulk("Cu", a=3.7))


def test_many_are_labelled_in_one_call_and_one_failure_costs_one(labels):
    class Many(EMT):
        sizes, fatal = (), None

        def label_many(self, structures):
            self.sizes += (len(structures),)
            self.fatal = structures[2].positions if self.fatal is None else self.fatal
            if any(np.array_equal(atoms.positions, self.fatal) for atoms in structures):
                sys.exit("out of memory")
            return [
                EMT().calculate_properties(a, ["energy", "forces", "stress"]) for a in structures
            ]

    teacher = Many()
    with pytest.warns(etn.EtnWarning, match="structure 3, which is passed over: .*out of memory"):
        data = labels(teacher)
    assert teacher.sizes == (6, *[1] * 7) and len(data) == 6
    for atoms in data:
        assert atoms.get_stress() == pytest.approx(EMT().get_stress(atoms.copy()), abs=1e-9)


def test_a_structure_that_kills_the_run_is_named_and_then_passed_over(labels, tmp_path):
    def die(atoms):
        if teacher.calls == 1:
            os._exit(9 + len(caught))

    teacher = Faulty(die)
    for status in 9, 10:  # the second time, it has said what happened
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.filterwarnings("always", ".*killed while Faulty was labelling structure 1")
            process = multiprocessing.get_context("fork").Process(target=labels, args=[teacher])
            process.start(), process.join()
        assert process.exitcode == status
    with pytest.warns(etn.EtnWarning, match="structure 1, which is passed over: .*killed 2 times"):
        assert len(labels(Faulty())) == 6
    (tmp_path / "m.learn" / "failed" / "0001.txt").unlink()
    assert len(labels("emt")) == 7


def test_a_structure_that_hangs_is_named_and_can_be_passed_over(labels, tmp_path, caplog):
    def hang(atoms):
        if teacher.calls == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        labels(teacher := Faulty(hang))
    assert "structure 2" in caplog.text
    (tmp_path / caplog.text.split()[-1]).touch()
    assert [atoms.info["label_number"] for atoms in labels(teacher)] == [1, 3, 4, 5, 6, 7]
