"""The style inside LAMMPS's Python module, where a process outlives an error."""

import os
import sys

import pytest

import etn
from lammps_driver import ELEMENTS, PAIR, assert_matches, execute, is_other
from samples import crystal

ATOMS = crystal(ELEMENTS, (5, 4, 4))


def run_python(lmp, program, **inputs):
    """`start()` makes a LAMMPS of the variant, and each input is a string variable."""
    if lmp.variant.suffix == "kk":
        pytest.skip("the Python module is that of the wheel")
    python = lmp.variant.program.with_name("python") if is_other(lmp.variant) else sys.executable
    if not os.path.exists(python):
        pytest.skip("there is no Python beside this LAMMPS")
    arguments = ["-log", "none", "-screen", "none", *lmp.variant.arguments]
    lines = ["import os, lammps", f"os.environ['LAMMPS_PLUGIN_PATH'] = {lmp.variant.plugins!r}"]
    lines += [f"start = lambda: lammps.lammps(cmdargs={arguments!r})"]
    # finalize() would also end Python in a LAMMPS that has the PYTHON package, and crash.
    lines += ["finish = lambda lmp: (lmp.close(), lmp.lib.lammps_mpi_finalize())"]
    lines += [f"{name} = {text!r}" for name, text in inputs.items()]
    (lmp.folder / "program.py").write_text("\n".join([*lines, program]))
    status, output = execute([python, "program.py"], lmp.folder, lmp.variant)
    assert status == 0, output


def test_two_instances_in_one_process(lmp, model):
    other = etn.Model.random(ELEMENTS, etn.Shape(4, 2, 2, 1, 2, 2), cutoff=4.5)
    other.save(lmp.folder / "other.etn")
    program = """
a, b = start(), start()
a.commands_string(first)
b.commands_string(second + report_b)
b.close()
a.commands_string(report_a)
finish(a)
"""
    first, second = lmp.system(ATOMS) + PAIR, lmp.system(ATOMS) + PAIR.replace("model", "other")
    reports = {"report_a": lmp.report("a"), "report_b": lmp.report("b")}
    run_python(lmp, program, first=first, second=second, **reports)
    assert_matches(lmp.state("a"), model, ATOMS)
    assert_matches(lmp.state("b"), other, ATOMS)


def test_every_rank_gets_the_error_and_keeps_its_model(lmp, model):
    (lmp.folder / "bad.etn").write_text(model.text()[:500])
    program = """
lmp = start()
lmp.commands_string(setup)
for name in "bad", "missing":
    try:
        lmp.command(f"pair_coeff * * {name}.etn Mo W Nb")
    except Exception as error:
        open(f"{name}.{lmp.extract_setting('world_rank')}", "w").write(str(error))
lmp.commands_string(report)
finish(lmp)
"""
    run_python(lmp, program, setup=lmp.system(ATOMS) + PAIR, report=lmp.report())
    for rank in range(lmp.variant.ranks):
        for name in "bad", "missing":
            assert f"{name}.etn" in (lmp.folder / f"{name}.{rank}").read_text()
    assert_matches(lmp.state(), model, ATOMS)


@pytest.mark.variants("plain-1", "omp-1x2")
def test_run_goes_on_after_an_overlap_is_mended(lmp, model):
    lmp.at_most_ranks(1, "an error on one rank ends all of them")
    clash = ATOMS.copy()
    clash.positions[-1] = clash.positions[-2]
    program = """
lmp = start()
lmp.commands_string(setup)
try:
    lmp.command("run 0")
except Exception as error:
    assert "same spot" in str(error)
else:
    raise SystemExit("no error")
lmp.commands_string("group x id 160\\ndelete_atoms group x compress no" + report)
"""
    run_python(lmp, program, setup=lmp.system(clash) + PAIR, report=lmp.report())
    assert_matches(lmp.state(), model, ATOMS[:-1])
