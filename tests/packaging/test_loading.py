"""How LAMMPS gets hold of the installed plugin."""

import os
import re
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

from etn.lammps import folder_for_the_wheel, plugin_folder

pytestmark = pytest.mark.skipif(
    not any(metadata.distributions(name="lammps")), reason="the lammps wheel is not installed"
)

LOADER = Path(__file__).parents[2] / "lammps_plugin" / "loader.cpp"
CLEAN = {k: v for k, v in os.environ.items() if k not in ("LAMMPS_PLUGIN_PATH", "LD_LIBRARY_PATH")}
STYLES = "pair_style etn\npair_style etn/omp\n"


def run(*command, text=""):
    return subprocess.run(command, input=text, env=CLEAN, capture_output=True, text=True)


def lmp(script):
    return run(Path(sys.executable).parent / "lmp", "-log", "none", text=script)


def test_plain_lmp_knows_the_styles():
    done = lmp(STYLES)
    assert done.returncode == 0, done.stdout + done.stderr


def test_python_module_knows_the_styles_with_no_set_up():
    program = f"import lammps; lammps.lammps(cmdargs=['-log', 'none']).commands_string({STYLES!r})"
    done = run(sys.executable, "-c", program)
    assert done.returncode == 0, done.stdout + done.stderr


def test_entry_point_imports_nothing_heavy():
    program = "import sys, etn.lammps; etn.lammps.folder_for_the_wheel(); print(*sys.modules)"
    modules = set(run(sys.executable, "-c", program).stdout.split())
    assert "etn.lammps" in modules
    assert not modules & {"numpy", "scipy", "ase", "etn._kernel"}


def test_the_styles_format_nothing_through_lammps():
    """A LAMMPS compiled as C++20 has other symbols for that. etn/kk is judged by its source."""
    needed = run("nm", "-D", "-C", "-u", Path(plugin_folder(), "libetn_styles.so")).stdout
    assert "LAMMPS_NS::utils::logmesg" in needed and "fmt::" not in needed
    for source in (*LOADER.parent.rglob("*.cpp"), *LOADER.parent.rglob("*.h")):
        assert not re.search(r'fmt::|"[^"\n]*\{\d*(:[^}\n]*)?\}[^"\n]*"', source.read_text()), (
            source
        )


def header_folder(wheel, header):
    return next(file for file in metadata.files(wheel) if file.name == header).locate().parent


def complaint(folder, *flags, version="20250722", sizes="SMALLBIG"):
    """What LAMMPS says of a loader that was compiled so."""
    flags += f"-DETN_LAMMPS_VERSION={version}", f"-DLAMMPS_{sizes}", '-DETN_LAMMPS_DATE=""'
    flags += '-DETN_STYLES_LIBRARY="none.so"', "-DMPICH_SKIP_MPICXX"
    flags += f"-I{header_folder('lammps', 'pair.h')}", f"-I{header_folder('mpich', 'mpi.h')}"
    plugin = folder / "otherplugin.so"
    subprocess.run(
        ["c++", "-std=c++17", "-shared", "-fPIC", *flags, LOADER, "-o", plugin], check=True
    )
    done = lmp(f'plugin load "{plugin}"\n')
    assert done.returncode == 0
    return done.stderr


@pytest.mark.parametrize(
    ("version", "sizes", "expected"),
    [
        ("20240829", "SMALLBIG", "built for LAMMPS 20240829, and this is LAMMPS 20250722"),
        ("20250722", "BIGBIG", "with 64-bit atom ids, and this is LAMMPS with 32-bit"),
    ],
)
def test_plugin_for_another_lammps_says_so(tmp_path, version, sizes, expected):
    assert expected in complaint(tmp_path, version=version, sizes=sizes)


@pytest.mark.parametrize(("family", "name"), [("NONE", "no MPI"), ("OPENMPI", "Open MPI")])
def test_plugin_for_another_mpi_says_so(tmp_path, family, name):
    said = complaint(tmp_path, f"-I{LOADER.parent / 'foreign'}", f"-DETN_MPI_{family}")
    assert f"with {name}, and this is LAMMPS with MPICH" in said


def test_plugin_for_another_update_says_so(tmp_path):
    """22 Jul 2025 itself has two virtual functions that its fourth update lacks."""
    text = (header_folder("lammps", "pair.h") / "pair.h").read_text()
    (tmp_path / "pair.h").write_text(text.replace(" public:", " public: virtual void more();", 1))
    assert "another update" in complaint(tmp_path, f"-I{tmp_path}")


def test_kokkos_plugin_in_a_lammps_without_kokkos_says_so(tmp_path):
    said = complaint(tmp_path, "-DLMP_KOKKOS", '-DETN_KOKKOS_BACK_END="cuda"')
    assert "with KOKKOS, and this is LAMMPS without it" in said


def test_wheel_of_another_version_is_left_to_the_users_plugin(monkeypatch, tmp_path):
    (tmp_path / "etnplugin.so").touch()
    monkeypatch.setenv("LAMMPS_PLUGIN_PATH", str(tmp_path))
    assert folder_for_the_wheel() == plugin_folder()
    monkeypatch.setattr(metadata, "version", lambda name: "2024.8.29.3.0")
    assert folder_for_the_wheel() == ""
    monkeypatch.delenv("LAMMPS_PLUGIN_PATH")
    assert folder_for_the_wheel() == plugin_folder()


def test_plugin_without_its_library_says_so(tmp_path):
    plugin = shutil.copy(Path(plugin_folder(), "etnplugin.so"), tmp_path)
    assert "libetn_styles.so: cannot open" in lmp(f'plugin load "{plugin}"\n').stderr
