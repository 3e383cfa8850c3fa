"""Builds the committed state as a user would, and installs it into fresh environments.

This compiles the kernel unless a compiler cache is in use, and downloads the dependencies.
"""

import os
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    not os.environ.get("ETN_TEST_WHEELS"), reason="`make test-packaging` runs these"
)

ROOT = Path(__file__).parents[2]
CLEAN = {k: v for k, v in os.environ.items() if k not in ("LAMMPS_PLUGIN_PATH", "LD_LIBRARY_PATH")}
PIP = ["-m", "pip", "--disable-pip-version-check"]

ENERGY = """
import importlib.util, ase.build, etn
assert importlib.util.find_spec("lammps") is None
model = etn.Model.random(["Mo"], etn.Shape(5, 3, 3, 1, 2, 2))
model.save("model.etn")
print(etn.Calculator(model).get_potential_energy(ase.build.bulk("Mo", a=3.2, cubic=True)))
"""
INPUT = """
units metal
lattice bcc 3.2
region box block 0 1 0 1 0 1
create_box 1 box
create_atoms 1 box
mass 1 96
pair_style etn
pair_coeff * * model.etn Mo
run 0
print $(pe) file energy
"""


def run(*command, cwd=None, **settings):
    done = subprocess.run(command, cwd=cwd, env=CLEAN | settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def backend(tmp_path_factory):
    """The build backend of a clone, in an environment that has no LAMMPS."""
    import build.env

    clone = tmp_path_factory.mktemp("clone")
    run("git", "clone", ROOT, clone)
    with build.env.DefaultIsolatedEnv() as environment:
        builder = build.ProjectBuilder.from_isolated_env(environment, clone)
        environment.install(builder.build_system_requires)
        yield builder


def test_without_lammps_it_needs_none_and_is_under_bsd(backend, tmp_path, monkeypatch):
    assert any("lammps[mpi]" in name for name in backend.get_requires_for_build("wheel"))
    monkeypatch.setenv("ETN_LAMMPS", "OFF")
    assert not any("lammps" in name for name in backend.get_requires_for_build("wheel"))
    about = Path(backend.metadata_path(tmp_path), "METADATA").read_text()
    assert "License-Expression: BSD-3-Clause\n" in about


def test_source_archive_to_wheel_to_lammps(backend, tmp_path):
    archive = backend.build("sdist", tmp_path)
    with tarfile.open(archive) as sources:
        about = sources.extractfile(Path(archive).name.replace(".tar.gz", "/PKG-INFO")).read()
    assert b"License-Expression: BSD-3-Clause\n" in about
    run(sys.executable, *PIP, "wheel", "--no-deps", archive, cwd=tmp_path)
    (built,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(built) as files:
        about = b"".join(files.read(name) for name in files.namelist() if "-info/" in name)
    assert b"License-Expression: BSD-3-Clause AND GPL-2.0-only" in about
    assert b"GNU GENERAL PUBLIC LICENSE" in about and b"BSD 3-Clause License" in about
    tools = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    run(sys.executable, "-m", "auditwheel", "repair", built, cwd=tmp_path, PATH=tools)
    (wheel,) = tmp_path.glob("wheelhouse/*manylinux*.whl")
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    python, lmp, etn = (tmp_path / "venv" / "bin" / name for name in ("python", "lmp", "etn"))
    install = [sys.executable, *PIP, "--python", python, "install", "--no-compile"]
    install += ["--only-binary", ":all:"]  # as on a machine with no compiler

    run(*install, wheel)
    expected = float(run(python, "-c", ENERGY, cwd=tmp_path))
    run(etn, "info", "model.etn", cwd=tmp_path)

    run(*install, f"{wheel}[lammps]")
    (tmp_path / "in").write_text(INPUT)
    for command in [lmp, "-in", "in"], [python, "-c", "import lammps; lammps.lammps().file('in')"]:
        run(*command, cwd=tmp_path)
        assert float((tmp_path / "energy").read_text()) == pytest.approx(expected, rel=1e-9)
        (tmp_path / "energy").unlink()

    for name in "Mo.etn", "universal.etn":
        (tmp_path / "in").write_text(INPUT.replace("model.etn", name))
        assert f"Read ETN potential {tmp_path}" in run(lmp, "-in", "in", cwd=tmp_path)

    proof = run(etn, "plugin", lmp, CXX="no-compiler", XDG_DATA_HOME=str(tmp_path))
    assert "etn/omp agrees with Python" in proof
    assert Path(proof.splitlines()[-1]).is_relative_to(tmp_path / "venv")
