"""The report on the device kernel without LAMMPS, here on a host back end."""

import os
import re
import subprocess
from pathlib import Path

import pytest

DRIVER = os.environ.get("ETN_KOKKOS_DRIVER")
POTENTIALS = Path(__file__).parents[2] / "potentials"
pytestmark = pytest.mark.skipif(not DRIVER, reason="ETN_KOKKOS_DRIVER is not set")


def report(*arguments):
    program = Path(DRIVER).with_name("etn_kokkos_alone")
    return subprocess.run([program, *arguments], capture_output=True, text=True)


def test_every_shipped_potential_has_a_row_and_agrees():
    done = report(POTENTIALS, "1", "8")
    assert done.returncode == 0, done.stdout + done.stderr
    names = re.findall(r"^\| `(\w+\.etn)` .* network \d+", done.stdout, re.MULTILINE)
    assert sorted(names) == sorted(path.name for path in POTENTIALS.glob("*.etn"))
    double, mixed = map(float, re.findall(r"^- \w+: (.*)", done.stdout, re.MULTILINE))
    assert 0 < double < 1e-9 < mixed < 1e-4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([POTENTIALS, "1", "2k"], "'2k' is no whole number"),
        ([POTENTIALS, "0", "8"], "'0' is no whole number"),
        ([POTENTIALS / "nowhere", "1", "8"], "Mo.etn"),
        ([], "give a folder"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    done = report(*arguments)
    assert done.returncode == 2
    assert message in done.stderr
