"""`etn plugin`, on the LAMMPS wheel and on scripts that make it pose as another LAMMPS.

`make test-versions` tries it on real LAMMPS of other versions and MPI libraries.
"""

import os
import shlex
import sys
import zipfile
from importlib import metadata
from pathlib import Path

import pytest

from etn import EtnError
from etn.cli import main
from etn.lammps import plugin_folder
from etn.lammps.compiler import SOURCE, Compiler
from etn.lammps.headers import device_compiler, find_headers, find_kokkos
from etn.lammps.program import Build, Kokkos, Program, Version
from etn.lammps.proof import prove

pytestmark = pytest.mark.skipif(
    not any(metadata.distributions(name="lammps")) or not SOURCE.is_dir(),
    reason="etn is not installed with the lammps wheel",
)

LMP = Path(sys.executable).with_name("lmp")
KOKKOS = (
    "s/ PLUGIN/ PLUGIN KOKKOS/; /^Accelerator conf/a KOKKOS package API: CUDA Serial\\n"
    "KOKKOS package precision: mixed\\nKOKKOS package view layout: default"
)


@pytest.fixture
def plugin(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder, for its status, output and messages."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))

    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main(["plugin", *map(str, words)])
        return stop.value.code or 0, *capsys.readouterr()

    return run


def script(folder, text):
    path = folder / "other"
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def posing(folder, edit):
    """The wheel's LAMMPS, with its help edited by a sed program."""
    lmp = shlex.quote(str(LMP))
    return script(folder, f'[ "$1" = -h ] || exec {lmp} "$@"\n{lmp} -h | sed {shlex.quote(edit)}')


def source_tree(folder, version, update=None):
    (folder / "src").mkdir(parents=True)
    (folder / "src" / "pair.h").touch()
    lines = [f'#define LAMMPS_VERSION "{version}"', f'#define LAMMPS_UPDATE "{update}"']
    (folder / "src" / "version.h").write_text("\n".join(lines[: 2 if update else 1]))
    return folder


def test_the_packages_own_plugin_needs_no_compiler(plugin, monkeypatch, tmp_path):
    monkeypatch.setenv("CXX", "no-such-compiler")
    status, out, err = plugin(LMP)
    assert status == 0, err
    assert out.splitlines()[-1] == plugin_folder()
    assert "etn agrees with Python" in out and "etn/omp agrees with Python" in out
    assert not list((tmp_path / "data" / "etn" / "plugins").iterdir())


def test_builds_proves_on_two_ranks_and_reuses(plugin, tmp_path):
    folder = tmp_path / 'a "b" $c #d'
    launcher = shlex.join([str(LMP.with_name("mpiexec")), "-n", "2"])
    status, out, err = plugin(LMP, "-o", folder.name, "--launcher", launcher)
    assert status == 0 and "Compiling the plugin" in err and "kernel" not in err, err
    assert out.count("on 2 ranks") == 2 and out.splitlines()[-1] == str(folder)
    assert len(list(folder.iterdir())) == 3

    status, out, err = plugin(LMP, "-o", folder)
    assert status == 0 and "Compiling" not in err and "on 1 rank" in out

    commands = (
        "region r block 0 9 0 9 0 9\ncreate_box 1 r\npair_style etn\npair_coeff * * Mo.etn Mo"
    )
    load = "plugin clear\nplugin load link/etnplugin.so\n"
    (tmp_path / "link").symlink_to(folder)
    assert "Read ETN potential" in Program(LMP).run_script(f"{load}{commands}\n", tmp_path)


def test_a_wrong_force_fails_the_proof(tmp_path):
    """This LAMMPS moves one atom by a millionth of an Å."""
    shift = r"s/^run 0/group g id 5\ndisplace_atoms g move 1e-6 0 0 units box\nrun 0/"
    faulty = script(tmp_path, f"sed -i '{shift}' in.etn\nexec {shlex.quote(str(LMP))} \"$@\"")
    build = Build.of(Program(LMP), tmp_path)
    with pytest.raises(EtnError, match="etn differs from Python by"):
        prove(Program(faulty), build, Path(plugin_folder()), False, tmp_path)


def test_a_plugin_that_is_not_loaded_fails_the_proof(tmp_path):
    """Although the wheel has loaded the package's own, which would pass."""
    with pytest.raises(EtnError, match="does not take the plugin"):
        prove(Program(LMP), Build.of(Program(LMP), tmp_path), tmp_path, False, tmp_path)


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        ("s/22 Jul 2025/23 Jun 2022/", "needs LAMMPS 2 Aug 2023 or newer, not 23 Jun 2022"),
        ("s/SMALLBIG/SMALLSMALL/", "smallbig or bigbig"),
        ("s/^MPI v.*/MPI v3.1: HPE MPT 2.25/", "its MPI (HPE MPT 2.25) is neither"),
        ("s/ PLUGIN//; s/^zbl /etn /; s/ zbl / etn /", "needs none: etn is compiled into it"),
        ("s/Simulator - .*//", "it is not LAMMPS"),
    ],
)
def test_refusals(plugin, tmp_path, edit, expected):
    status, out, err = plugin(posing(tmp_path, edit), "-o", "out")
    assert (status, out) == (1, "") and expected in err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("kokkos", [False, True])
def test_without_the_plugin_package_it_says_how_to_compile_in(plugin, tmp_path, kokkos):
    edit = "s/ PLUGIN/" + (" KOKKOS/" if kokkos else "/")
    status, _, err = plugin(posing(tmp_path, edit))
    options = dict(word.split("=") for word in shlex.split(err.splitlines()[-1])[1::2])
    included = Path(options["CMAKE_PROJECT_lammps_INCLUDE"])
    assert status == 1 and included.is_file() and (included.parent.name == "kokkos") == kokkos
    if kokkos:
        assert Path(options["ETN_BUILD_DIR"], "kernel", "libetn_kernel.a").is_file()


def test_bad_arguments(plugin, tmp_path, monkeypatch):
    def error(*words):
        status, out, err = plugin(*words)
        assert (status, out) == (1, "")
        return err[err.index("error: ") :]

    (tmp_path / "file").touch()
    assert "missing: no such program" in error("missing")
    assert "./file: it is not a program" in error("./file")
    assert "missing: no such program" in error(LMP, "--launcher", "missing -n 2")
    assert "--launcher: No closing quotation" in error(LMP, "--launcher", "'")
    assert "Segmentation fault" in error(script(tmp_path, "kill -SEGV $$"))
    assert "it is not a folder" in error(LMP, "-o", "file")
    assert "cannot hold a name with ':'" in error(LMP, "-o", "a:b")
    assert "has no KOKKOS package" in error(LMP, "--kokkos", ".")
    assert "holds no headers" in error(LMP, "--source", ".")
    release = source_tree(tmp_path / "release", "22 Jul 2025")
    assert "22 Jul 2025, not of 22 Jul 2025 - Update 4" in error(LMP, "--source", release)
    empty = source_tree(tmp_path / "empty", "22 Jul 2025", "Update 4")
    monkeypatch.setenv("CMAKE_BUILD_PARALLEL_LEVEL", "1")
    assert ".h: No such file" in error(LMP, "--source", empty)
    monkeypatch.setenv("CXX", "missing")
    assert "CXX names missing, which was not found" in error(LMP, "-o", "out")


def test_reads_the_settings_of_kokkos(tmp_path):
    build = Build.of(Program(posing(tmp_path, KOKKOS)), tmp_path)
    assert build.kokkos == Kokkos(("cuda", "serial"), "mixed", "default")
    assert (build.mpi_family, build.sizes, build.version.update) == ("MPICH", "SMALLBIG", 4)


def test_a_build_folder_leads_to_its_source_and_kokkos(tmp_path):
    source = source_tree(tmp_path / "source", "4 Feb 2025", "Development")
    build, kokkos = tmp_path / "build", tmp_path / "build" / "cmake_packages" / "Kokkos"
    kokkos.mkdir(parents=True)
    (kokkos / "KokkosConfig.cmake").touch()
    (build / "CMakeCache.txt").write_text(f"CMAKE_HOME_DIRECTORY:INTERNAL={source}/cmake\n")
    assert (
        find_headers(Version.parse("4 Feb 2025", "Development"), [build], tmp_path)
        == source / "src"
    )
    assert find_kokkos(None, [build]) == find_kokkos(build, []) == kokkos
    # The source has moved on since the program was built.
    with pytest.raises(EtnError, match="between releases has no wheel; name the source"):
        find_headers(Version.parse("19 Nov 2024", "Development"), [build], tmp_path)


def test_takes_the_headers_of_the_nearest_update_that_is_not_newer(tmp_path, monkeypatch):
    for version in "2024.8.29.1.0", "2024.8.29.2.1", "2024.8.29.4.0":
        with zipfile.ZipFile(tmp_path / f"lammps-{version}-py3-none-any.whl", "w") as wheel:
            wheel.writestr("lammps/include/lammps/pair.h", version)
            about = f"lammps-{version}.dist-info"
            wheel.writestr(
                f"{about}/METADATA", f"Metadata-Version: 2.1\nName: lammps\nVersion: {version}"
            )
            wheel.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0")
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", tmp_path.as_uri())
    store, version = tmp_path / "store", Version.parse("29 Aug 2024", "Update 3")
    headers = find_headers(version, [tmp_path / "bin"], store)
    assert (headers / "pair.h").read_text() == "2024.8.29.2.1"

    monkeypatch.delenv("PIP_FIND_LINKS")
    assert find_headers(version, [tmp_path / "bin"], store) == headers
    with pytest.raises(EtnError, match=r"pip could not fetch.*--source DIR"):
        find_headers(Version.parse("4 Feb 2025"), [tmp_path / "bin"], store)
    assert os.listdir(store) == [headers.name]


@pytest.mark.parametrize(
    ("name", "standard"), [("C++14", 17), ("C++20", 20), ("newer than C++20", 23)]
)
def test_reads_the_standard(tmp_path, name, standard):
    program = Program(posing(tmp_path, f"s/^C++ standard: .*/C++ standard: {name}/"))
    assert Build.of(program, tmp_path).standard == standard


@pytest.mark.parametrize("devices", ["SYCL;SERIAL", "OPENMP;HIP", "CUDA;SERIAL", "OPENMP"])
def test_hip_and_sycl_need_the_compiler_of_their_kokkos(tmp_path, monkeypatch, devices):
    lines = f"set(Kokkos_DEVICES {devices})", f'set(Kokkos_CXX_COMPILER "{tmp_path}/gone")'
    (tmp_path / "KokkosConfigCommon.cmake").write_text("\n".join(lines))
    found = device_compiler(tmp_path)
    assert found == (tmp_path / "gone" if "SYCL" in devices or "HIP" in devices else None)
    monkeypatch.delenv("CXX", raising=False)
    if found:
        with pytest.raises(EtnError, match="gone: Kokkos was built with it, and it is not there"):
            Compiler(tmp_path, found)
