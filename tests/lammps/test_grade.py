"""The extrapolation grade through fix pair and compute pair."""

import re
from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms

import etn
from lammps_driver import ELEMENTS, PAIR, assert_matches, assert_same
from samples import cluster, crystal

ATOMS = crystal(ELEMENTS, (3, 2, 2))
FLY = "velocity all create 3000 1 loop geom\nfix md all nve\n"


def grades(model, atoms):
    return etn.Calculator(model).get_property("grades", atoms)


def test_fix_pair_and_compute_pair_during_a_run(lmp, model):
    commands = """
fix g all pair 3 etn grade 1
compute top all pair etn
fix top all ave/time 2 1 2 c_top[1] file top format " %.17g"
dump all all custom 2 path id x y z
dump_modify all sort id format float %.17g header no
"""
    lmp.run(lmp.system(ATOMS) + PAIR + FLY + commands + lmp.report(extra="f_g", steps=6))
    state = lmp.state()
    assert_matches(state, model)
    assert_same(state.extra[:, 0], grades(model, state.atoms))
    path = lmp.numbers("path")[:, 1:].reshape(4, -1, 3)
    cell = lmp.as_in_lammps(state.atoms.cell.array)
    expected = [grades(model, Atoms(ATOMS.symbols, x, cell=cell, pbc=True)).max() for x in path]
    assert_same(lmp.numbers("top")[:, 1], expected)


def test_largest_grade_after_a_run_is_that_of_its_last_step(lmp, model):
    commands = "compute top all pair etn\nrun 5\nprint $(c_top[1]:%.17g) file top"
    lmp.run(lmp.system(ATOMS) + PAIR + FLY + commands + lmp.report())
    assert_same(lmp.numbers("top"), grades(model, lmp.state().atoms).max())


@pytest.mark.variants("plain-4", "omp-2x3")
def test_ranks_without_atoms(lmp, model):
    atoms = cluster(ELEMENTS)
    atoms.set_cell([60, 60, 60])
    atoms.pbc = True
    atoms.positions += 10
    lmp.run(lmp.system(atoms) + PAIR + "fix g all pair 1 etn gamma 1" + lmp.report(extra="f_g"))
    assert_matches(lmp.state(), model, atoms)
    assert_same(lmp.state().extra[:, 0], grades(model, atoms))


def test_null_types_have_no_grade(lmp, model):
    pair = """pair_style hybrid etn zero 3
pair_coeff * * etn model.etn NULL W Nb
pair_coeff 1 * zero
fix g all pair 1 etn grade 1"""
    lmp.run(lmp.system(ATOMS) + pair + lmp.report(extra="f_g"))
    present = ~(ATOMS.symbols == "Mo")
    expected = np.zeros(len(ATOMS))
    expected[present] = grades(model, ATOMS[present])
    assert_same(lmp.state().extra[:, 0], expected)


def test_dump_and_halt_above_a_threshold(lmp, model):
    """The commands of docs/pair-style.md, while the cell is squeezed."""
    atoms = crystal(ELEMENTS, (2, 2, 2), a=3.6)
    atoms.set_cell([7.2, 7.2, 7.2])
    tops = []
    for step in range(0, 50, 10):
        squeezed = atoms.copy()
        squeezed.set_cell(atoms.cell * (1 - 0.005 * step), scale_atoms=True)
        tops.append(grades(model, squeezed).max())
    assert tops == sorted(tops)
    squeeze = " ".join(f"{axis} scale 0.5" for axis in "xyz")
    commands = f"""
fix d all deform 1 {squeeze}
fix grade all pair 10 etn grade 1
compute largest all pair etn
variable largest equal c_largest[1]
variable calm equal "v_largest < {(tops[1] + tops[2]) / 2}"
dump doubtful all custom 10 doubtful.dump id type x y z f_grade
dump_modify doubtful skip v_calm
fix stop all halt 10 v_largest > {(tops[3] + tops[4]) / 2} error continue
run 100
print $(step) file last
"""
    lmp.run(lmp.system(atoms) + PAIR + commands)
    assert lmp.numbers("last") == 40
    dumped = re.findall(r"TIMESTEP\n(\d+)", (lmp.folder / "doubtful.dump").read_text())
    assert dumped == ["20", "30", "40"]


def test_model_without_a_grade(lmp, model):
    arrays = {name: values for name, values in model.arrays.items() if name != "grade"}
    replace(model, arrays=arrays).save(lmp.folder / "model.etn")
    message = lmp.error(lmp.system(ATOMS) + PAIR + "fix g all pair 1 etn grade 1\nrun 0")
    assert "model.etn: the model has no extrapolation grade" in message
