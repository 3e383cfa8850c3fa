"""What the tests of fits share."""

import shutil
import subprocess
import sysconfig

import pytest

from etn.data import write
from labelled import emt_cells


@pytest.fixture
def mpiexec(tmp_path):
    pytest.importorskip("mpi4py")
    launcher = shutil.which("mpiexec", path=sysconfig.get_path("scripts")) or shutil.which(
        "mpiexec"
    )
    if launcher is None:
        pytest.skip("there is no mpiexec")
    write(tmp_path / "train.xyz", emt_cells(("Ag", "Cu")))

    def run(ranks, *command):
        command = [launcher, "-n", str(ranks), *command]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)

    return run
