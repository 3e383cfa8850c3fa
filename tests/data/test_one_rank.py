"""One MPI rank reads and writes every format, while the other waits."""

import shutil
import subprocess
import sys
from pathlib import Path

import ase.io
import pytest

from data import writers
from data.writers import TEXT_FORMATS, structures

# ASE looks for mpi4py among the imported modules. The waiting rank joins no broadcast.
SCRIPT = """
from pathlib import Path
from mpi4py import MPI
from etn.data import read, write

for rank in range(2):
    if MPI.COMM_WORLD.rank == rank:
        for path in sorted(Path("data").iterdir()):
            units = {"energy_unit": "eV", "length_unit": "Angstrom"}
            frames = read(path, type_map="Mo,W", require_labels=False, **units)
            write(f"{rank}-{path.name}.xyz", frames)
    MPI.COMM_WORLD.Barrier()
"""


def test_each_rank_reads_and_writes_alone(tmp_path):
    pytest.importorskip("mpi4py")
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if launcher is None:
        pytest.skip("mpiexec is not installed")
    data = tmp_path / "data"
    writers.deepmd(data / "deepmd", structures())
    for name, (writer, _, _) in TEXT_FORMATS.items():
        (data / name).write_text(writer(structures()))
    for suffix in "traj", "db", "json":
        ase.io.write(data / f"ase.{suffix}", structures())
    job = subprocess.Popen([launcher, "-n", "2", sys.executable, "-c", SCRIPT], cwd=tmp_path)
    try:
        assert job.wait(timeout=120) == 0
    finally:
        job.terminate()
    for path in data.iterdir():
        first, second = (tmp_path / f"{rank}-{path.name}.xyz" for rank in range(2))
        assert first.read_text() == second.read_text()
        assert len(ase.io.read(first, ":")) == 3
