"""Both kernels of etn/kk against pair_style etn, in a LAMMPS with KOKKOS."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from ase.io import write

import etn
from etn.model.model import shipped_potentials
from model_texts import ELEMENTS, LOCAL, complete_text
from samples import assert_close, crystal, with_core, with_grade

LMP = os.environ.get("ETN_TEST_KOKKOS_LMP")
PLUGINS = os.environ.get("ETN_TEST_KOKKOS_PLUGIN", "")
GPU = int(os.environ.get("ETN_TEST_KOKKOS_GPU") or 0)  # the ranks that may share it
pytestmark = pytest.mark.skipif(
    not LMP, reason="ETN_TEST_KOKKOS_LMP does not name a LAMMPS with KOKKOS; see docs/kokkos.md"
)
CHECK = Path(__file__).parents[2] / "lammps_plugin" / "kokkos" / "check.py"
SILICON = Path(__file__).parents[2] / "examples" / "silicon" / "silicon.xyz"
MIXED = 1e-4  # of the largest value
# A LAMMPS whose KOKKOS_PREC is not double rounds the positions before the style sees them.
ROUNDS = LMP and re.search(
    r"KOKKOS package precision:.*(single|mixed)",
    subprocess.run([LMP, "-h"], capture_output=True, text=True).stdout,
)
TOLERANCE = MIXED if ROUNDS else 1e-9
# The lattice constant and the rattle, in Å.
SQUEEZES = {"warm": (3.2, 0.1), "close_pairs": (3.2, 0.45), "shock": (2.5, 0.1), "core": (1.9, 0.1)}

START = """
clear
units {units}
atom_modify sort 3 2.0 map yes
read_data ../crystal.data
mass * 90
"""
ETN = "pair_style etn\npair_coeff * * ../core.etn W Mo W\n"
GRADE = "fix grade all pair 1 etn grade 1\n"
MOVE = """
velocity all create 3000 1 loop geom
neighbor 0.4 bin
neigh_modify every 4 delay 0 check no
"""
# Atoms move for some steps without output, and are then sorted and listed anew.
RECORD = """
compute e all pe/atom
compute s all stress/atom NULL pair
compute c all centroid/stress/atom NULL pair
dump d all custom 10 {name}.atoms id fx fy fz c_e c_s[*] c_c[*] {grade}
dump_modify d sort id format float %.17g
thermo_style custom step pe pxx pyy pzz pxy pxz pyz
run {steps}
print "$(pe) $(pxx) $(pyy) $(pzz) $(pxy) $(pxz) $(pyz)" file {name}.totals
"""
CASES = {
    "no_core": "pair_style etn\npair_coeff * * ../plain.etn Mo W Nb\n",
    "core_and_grade": ETN + GRADE,
    "nve": ETN + GRADE + MOVE + "fix move all nve\n",
    "npt": ETN + MOVE + "fix move all npt temp 3000 3000 0.1 tri 0 0 1\n",
    "overlay": "pair_style hybrid/overlay etn zbl 2 3\n"
    "pair_coeff * * etn ../core.etn W Mo W\npair_coeff * * zbl 42 42\n" + GRADE,
    "overlay_with_a_longer_cutoff": "pair_style hybrid/overlay zbl 4 6 etn\n"
    "pair_coeff * * zbl 42 42\npair_coeff * * etn ../core.etn W Mo W\n"
    f"{MOVE}fix move all nve\n",
    "null_type": "pair_style hybrid etn zbl 2 3\n"
    "pair_coeff * * etn ../core.etn NULL Mo W\npair_coeff 1 * zbl 42 42\n" + GRADE,
    "scaled_type": ETN + "variable s equal 0.9-0.05*step\n"
    f"fix scale all adapt 1 pair etn scale 1 1 v_s\n{MOVE}fix move all nve\n",
    "real": ETN.replace("etn\n", "etn lone_energy no\n"),
    "second_model": ETN + "run 0\npair_coeff * * ../plain.etn Nb Nb Mo\n",
    "empty_rank": "change_box all x final 0 80 boundary f p p\n" + ETN + GRADE,
    "restart": ETN + "write_restart saved\nclear\nread_restart saved\n",
}
PACKAGE = ["-pk", "kokkos", "newton", "on", "neigh", "half"]
SETTINGS = {
    "1 thread": (1, ["-k", "on", "t", "1", "-sf", "kk"]),
    "2 threads": (1, ["-k", "on", "t", "2", "-sf", "kk"]),
    "2 ranks": (2, ["-k", "on", "t", "1", "-sf", "kk"]),
    "2 ranks of 2 threads, as on a GPU": (
        2,
        ["-k", "on", "t", "2", "-sf", "kk", *PACKAGE, "comm", "device", "sort", "device"],
    ),
}
ON_GPU = ["-k", "on", "g", "1", "-sf", "kk", *PACKAGE]
KOKKOS = ON_GPU if GPU else SETTINGS["2 threads"][1]
if GPU:
    SETTINGS = {
        "a GPU": (1, ON_GPU),
        "a GPU, with ghosts made on the host": (1, [*ON_GPU, "comm", "host", "sort", "no"]),
    }
if GPU > 1:
    SETTINGS["ranks that share a GPU"] = GPU, [*ON_GPU, "gpu/aware", "off"]
OWN_KERNEL = "device" if GPU else "host"


def environment(**variables):
    own = {name: value for name, value in os.environ.items() if not name.startswith("ETN_KOKKOS")}
    threads = {
        "OMP_PROC_BIND": "false",
        "OMP_WAIT_POLICY": "passive",
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
        "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
        "MPIR_CVAR_POLLS_BEFORE_YIELD": "1",
    }
    return own | threads | {"LAMMPS_PLUGIN_PATH": PLUGINS} | variables


def lammps(folder, script, arguments, ranks=1, wrapper=(), **variables):
    folder.mkdir()
    (folder / "in").write_text(script)
    launcher = [Path(sys.prefix, "bin", "mpiexec"), "-n", str(ranks)] if ranks > 1 else []
    return subprocess.run(
        [*launcher, *wrapper, LMP, *arguments, "-in", "in"],
        cwd=folder,
        env=environment(**variables),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=600,
    )


def script_of(name):
    text = CASES[name]
    grade = "f_grade" if GRADE in text else ""
    start = START.format(units="real" if name == "real" else "metal")
    return start + text + RECORD.format(name=name, grade=grade, steps=10 if MOVE in text else 0)


def assert_same(folder, reference, name, tolerance=TOLERANCE):
    def load(where):
        lines = (where / f"{name}.atoms").read_text().splitlines()
        last = max(k for k, line in enumerate(lines) if line.startswith("ITEM: ATOMS"))
        atoms, totals = np.loadtxt(lines[last + 1 :]), np.loadtxt(where / f"{name}.totals")
        # id, forces, energy, stress, centroid stress, grade; energy, pressure
        return np.hsplit(atoms, [1, 4, 5, 11, 20]) + np.split(totals, [1])

    for actual, expected in zip(load(folder), load(reference), strict=True):
        assert np.all(np.isfinite(expected)) and (expected.size == 0 or expected.any())
        assert_close(actual, expected, tolerance)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kokkos")
    model = etn.Model.random(["Mo", "W", "Nb"], etn.Shape(7, 3, 4, 2, 3, 2, bias=True), cutoff=4.6)
    model.save(folder / "plain.etn")
    with_grade(with_core(model, outer=2.6, density=(4.0, 9.0))).save(folder / "core.etn")
    atoms = crystal(model.elements, (5, 3, 3))
    write(folder / "crystal.data", atoms, format="lammps-data")
    return folder


@pytest.fixture(scope="module")
def reference(root):
    done = lammps(root / "etn", "".join(map(script_of, CASES)), [])
    assert done.returncode == 0, done.stdout
    return root / "etn"


@pytest.fixture(
    scope="module",
    params=[(kernel, setting) for kernel in ("auto", "device") for setting in SETTINGS],
    ids=" kernel, ".join,
)
def replayed(request, root):
    kernel, setting = request.param
    ranks, arguments = SETTINGS[setting]
    variables = {"ETN_KOKKOS_KERNEL": "device", "ETN_KOKKOS_CHUNK": "40"}
    folder = root / f"{kernel} {setting}"
    script = "".join(map(script_of, CASES))
    done = lammps(folder, script, arguments, ranks, **(variables if kernel == "device" else {}))
    assert done.returncode == 0, done.stdout
    assert (
        done.stdout.count(f"runs its {kernel.replace('auto', OWN_KERNEL)} kernel")
        == done.stdout.count("Read ETN")
        > 0
    )
    return folder


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_etn(replayed, reference, name):
    assert_same(replayed, reference, name)


@pytest.mark.skipif(not shutil.which("valgrind"), reason="valgrind is not installed")
@pytest.mark.parametrize("kernel", ["auto", "device"])
def test_no_access_beyond_an_array(root, kernel):
    """Adding zero to memory of another array changes a result only in rare races."""
    valgrind = ["valgrind", "--log-file=report", "--undef-value-errors=no", "--num-callers=6"]
    folder = root / f"valgrind {kernel}"
    script = script_of("core_and_grade")
    done = lammps(folder, script, KOKKOS, wrapper=valgrind, ETN_KOKKOS_KERNEL=kernel)
    assert done.returncode == 0, done.stdout
    report = (folder / "report").read_text()
    assert "ERROR SUMMARY" in report
    assert "etn::" not in report and "PairETN" not in report, report


@pytest.mark.parametrize("kernel", ["auto", "device"])
def test_mixed_precision(root, reference, kernel):
    folder = root / f"mixed {kernel}"
    script = script_of("no_core").replace("pair_style etn", "pair_style etn precision mixed")
    lammps(folder, script, KOKKOS, ETN_KOKKOS_KERNEL=kernel)
    forces, expected = (
        np.loadtxt(where / "no_core.atoms", skiprows=9)[:, 1:4] for where in (folder, reference)
    )
    assert 1e-9 < np.abs(forces - expected).max() / np.abs(expected).max() < MIXED


@pytest.fixture(scope="module", params=[*shipped_potentials(), "fresh fit", *LOCAL])
def potential(request, root):
    """A script that reaches ordinary, close and compressed surroundings, and the results of etn."""
    if request.param == "fresh fit":
        model = etn.fit(etn.read(SILICON)[::2], steps=5, threads=1)
        text, elements = model.text(), model.elements
    elif request.param in LOCAL:
        text, elements = complete_text(request.param), ELEMENTS
    else:
        path = shipped_potentials()[request.param]
        text, elements = path.read_text(), etn.load(path).elements[:4]
    folder = root / request.param
    folder.mkdir()
    (folder / "model.etn").write_text(text)
    script = ""
    for name, (a, rattle) in SQUEEZES.items():
        atoms = crystal(elements, (3, 3, 3), rattle, a=a)
        write(folder / f"{name}.data", atoms, format="lammps-data")
        script += START.format(units="metal").replace("crystal", name)
        script += f"pair_style etn\npair_coeff * * ../model.etn {' '.join(sorted(elements))}\n"
        script += GRADE + RECORD.format(name=name, grade="f_grade", steps=0)
    done = lammps(folder / "etn", script, [])
    assert done.returncode == 0, done.stdout
    return folder, script


@pytest.mark.parametrize("kernel", ["auto", "device"])
@pytest.mark.parametrize("precision", ["double", "mixed"])
def test_every_kind_of_potential(potential, kernel, precision):
    root, script = potential
    folder = root / f"{kernel} {precision}"
    script = script.replace("pair_style etn", f"pair_style etn precision {precision}")
    done = lammps(folder, script, KOKKOS, ETN_KOKKOS_KERNEL=kernel)
    assert done.returncode == 0, done.stdout
    assert f"runs its {kernel.replace('auto', OWN_KERNEL)} kernel" in done.stdout
    for name in SQUEEZES:
        assert_same(folder, root / "etn", name, MIXED if precision == "mixed" else TOLERANCE)


@pytest.mark.parametrize("name", ["NbMoTaW.etn", "Si.etn", "universal.etn"])
def test_a_train_a_tree_and_layers_while_atoms_migrate(root, name):
    """The crystal drifts by more than the distance of its planes, so atoms leave every box."""
    (folder := root / f"drifting {name}").mkdir()
    elements = ["Si"] if name == "Si.etn" else ["Mo", "Nb", "W"]
    write(folder / "crystal.data", crystal(elements, (6, 3, 3)), format="lammps-data")
    script = START.format(units="metal") + "pair_style etn\n"
    script += f'pair_coeff * * "{shipped_potentials()[name]}" {" ".join(elements)}\n'
    script += f"{GRADE}{MOVE}velocity all set 250 0 0 sum yes units box\nfix move all nve\n"
    script += RECORD.format(name="drift", grade="f_grade", steps=10)
    ranks, arguments = [*SETTINGS.values()][-1]
    lammps(folder / "etn", script, [])
    done = lammps(folder / "kk", script, arguments, ranks, ETN_KOKKOS_KERNEL="device")
    assert "runs its device kernel" in done.stdout and f"with {ranks} MPI tasks" in done.stdout
    assert_same(folder / "kk", folder / "etn", "drift")


@pytest.mark.parametrize("style", ["etn/kk", "etn/kk/host", "etn/kk/device"])
def test_explicit_names(root, reference, style):
    folder = root / style.replace("/", "-")
    script = script_of("no_core").replace("pair_style etn", f"pair_style {style}")
    done = lammps(folder, script, KOKKOS)
    assert f"runs its {'host' if style.endswith('host') else OWN_KERNEL} kernel" in done.stdout
    assert_same(folder, reference, "no_core")


@pytest.mark.parametrize("kernel", ["auto", "device"])
@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("set atom 7 x 5 y 4 z 4\nset atom 31 x 5 y 4 z 4", "atoms 7 and 31 are on the same spot"),
        (
            "neigh_modify once yes\nfix move all nve\n"
            "group one id 7\nvelocity one set 1e60 0 0 units box",
            "the position of atom 7 is not finite",
        ),
        (
            "pair_style hybrid etn zero 2\npair_coeff * * etn ../core.etn NULL Mo W\n"
            "pair_coeff 1 * zero\nset atom 7 type 1\nneigh_modify once yes\nfix move all nve\n"
            "group one id 7\nvelocity one set 1e60 0 0 units box",
            "the position of atom 7 is not finite",
        ),
    ],
    ids=["overlap", "position", "position of a skipped type"],
)
def test_bad_atoms_are_named(root, request, kernel, lines, message):
    script = f"{START.format(units='metal')}{ETN}{lines}\nrun 1\n"
    done = lammps(root / request.node.name, script, KOKKOS, ETN_KOKKOS_KERNEL=kernel)
    assert done.returncode != 0
    assert message in done.stdout


@pytest.mark.parametrize(
    ("arguments", "variables", "message"),
    [
        ([*KOKKOS, "-pk", "kokkos", "neigh", "full", "newton", "off"], {}, " ".join(PACKAGE)),
        ([*KOKKOS, "-pk", "kokkos", "neigh", "half", "newton", "off"], {}, " ".join(PACKAGE)),
        ([], {}, "-k on -sf kk"),
        (KOKKOS, {"ETN_KOKKOS_KERNEL": "gpu"}, "ETN_KOKKOS_KERNEL must be 'auto' or 'device'"),
        (KOKKOS, {"ETN_KOKKOS_CHUNK": "0"}, "ETN_KOKKOS_CHUNK must be a positive number"),
        (KOKKOS, {"ETN_KOKKOS_CHUNK": "4k"}, "ETN_KOKKOS_CHUNK must be a positive number"),
    ],
)
def test_unsupported_settings_name_the_remedy(root, request, arguments, variables, message):
    script = script_of("no_core").replace("pair_style etn", "pair_style etn/kk")
    folder = root / f"setting {request.node.callspec.indices['message']}"
    done = lammps(folder, script, arguments, **variables)
    assert done.returncode != 0
    assert message in done.stdout


def check(root, *options, **variables):
    command = [sys.executable, CHECK, "core.etn", "--atoms", "400", *options]
    command += ["--kokkos", "g 1" if GPU else "t 2"]
    return subprocess.run(
        command, cwd=root, env=environment(**variables), capture_output=True, text=True
    )


@pytest.mark.parametrize("precision", ["double", "mixed"])
def test_check_command_passes(root, precision):
    done = check(root, "--lmp", LMP, "--precision", precision, ETN_KOKKOS_KERNEL="device")
    assert done.returncode == 0, done.stdout + done.stderr
    for words in "device kernel", "grade", "for 432 atoms", "PASSED":
        assert words in done.stdout


def test_the_report_has_a_row_for_each_size(root):
    command = [sys.executable, CHECK.with_name("report.py"), "--lmp", LMP, "--eam", "none"]
    command += ["--kokkos", "g 1" if GPU else "t 2", "--only", "Cu", "--atoms", "256", "500"]
    done = subprocess.run(command, cwd=root, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.findall(r"^\| `Cu.etn` \| (\d+) \|", done.stdout, re.MULTILINE) == ["256", "500"]
    assert "PASSED" in done.stdout


def test_check_command_fails_on_a_difference(root):
    """A LAMMPS that moves one atom a little, under Kokkos only."""
    move = f"displace_atoms g move {0.1 if ROUNDS else 1e-5} 0 0 units box"
    faulty = root / "faulty"
    faulty.write_text(
        '#!/bin/sh\ncase "$*" in *kokkos*) sed -i '
        f"'s/^run 0/group g id 5\\n{move}\\nrun 0/' in.check;; "
        f'esac\nexec "{LMP}" "$@"\n'
    )
    faulty.chmod(0o755)
    done = check(root, "--lmp", faulty)
    assert done.returncode == 1, done.stdout + done.stderr
    assert "FAILED" in done.stdout


@pytest.mark.skipif(not PLUGINS, reason="the styles are built into this LAMMPS")
def test_check_command_does_not_compare_etn_with_itself(root, tmp_path):
    for name in "etnplugin.so", "libetn_styles.so":
        (tmp_path / name).symlink_to(Path(PLUGINS, name).resolve())
    done = check(root, "--lmp", LMP, "--plugins", tmp_path)
    assert done.returncode == 2
    assert "has no etn/kk" in done.stderr
