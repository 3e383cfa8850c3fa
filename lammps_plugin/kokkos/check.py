"""Checks pair_style etn/kk against pair_style etn in your own LAMMPS, and times both.

It needs only Python's standard library. The exit status is 0 if the styles agree, 1 if they
differ, and 2 if they could not be compared.
"""

import argparse
import itertools
import math
import os
import random
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

DOUBLE_TOLERANCE = 1e-9
MIXED_TOLERANCE = 1e-4  # with precision mixed, or in a LAMMPS whose KOKKOS_PREC is not double
CELLS = 6  # bcc cells along each side of the sample
SAMPLE_ATOMS = 2 * CELLS**3
PACKAGE = ["-pk", "kokkos", "newton", "on", "neigh", "half"]
FAILED = "FAILED: do not use this etn/kk"

SETUP = """\
units metal
read_data sample.data
replicate {copies} {copies} {copies}
mass * 1.0
pair_style etn precision {precision}
pair_coeff * * ./model.etn {elements}
"""
RESULTS = """\
compute energy all pe/atom
compute stress all stress/atom NULL pair
dump atoms all custom 1 atoms.txt id fx fy fz c_energy c_stress[*] {grade}
dump_modify atoms sort id format float %.17g
thermo_style custom pe pxx pyy pzz pxy pxz pyz
run 0
print "$(pe) $(pxx) $(pyy) $(pzz) $(pxy) $(pxz) $(pyz)" file totals.txt
"""


class CheckError(Exception):
    """The styles could not be compared."""


class Comparison(NamedTuple):
    """How far etn/kk is from etn."""

    kernel: str  # as the log names it
    differences: dict[str, float]
    tolerance: float

    @property
    def agrees(self) -> bool:
        return max(self.differences.values()) <= self.tolerance


def read_model(path: Path) -> tuple[list[str], bool]:
    """Its elements, and whether it has a grade."""
    data = path.read_bytes()
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8"
    text = data.decode(encoding, errors="replace")
    line = re.search(r"^\s*elements((?:[ \t]+[a-z]+)+)", text, re.I | re.M)
    if line is None:
        raise CheckError(f"{path}: this is no etn model; it has no line of elements")
    return line[1].split(), re.search(r"^\s*array\s+grade\s", text, re.I | re.M) is not None


def sample(n_types: int, spacing: float) -> str:
    """A rattled bcc crystal. Two atoms are pushed together, into the core repulsion if any."""
    rng = random.Random(0)
    a = 2 * spacing / math.sqrt(3)
    positions = [
        [a * (c + offset) + rng.gauss(0, 0.03 * spacing) for c in cell]
        for cell in itertools.product(range(CELLS), repeat=3)
        for offset in (0.25, 0.75)
    ]
    positions[1] = [x + 0.6 * (y - x) for x, y in zip(positions[0], positions[1], strict=True)]
    lines = ["sample", "", f"{len(positions)} atoms", f"{n_types} atom types"]
    lines += [f"0 {CELLS * a} {axis}lo {axis}hi" for axis in "xyz"] + ["", "Atoms", ""]
    for k, (x, y, z) in enumerate(positions):
        lines.append(f"{k + 1} {rng.randint(1, n_types)} {x} {y} {z}")
    return "\n".join(lines) + "\n"


def run(command: list[str], script: str, folder: Path) -> str:
    (folder / "in.check").write_text(script)
    command = [*command, "-in", "in.check", "-log", "none"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        ending = "\n".join((done.stdout + done.stderr).splitlines()[-12:])
        raise CheckError(f"{shlex.join(command)} failed:\n{ending}")
    return done.stdout


def results(folder: Path) -> dict[str, list[float]]:
    totals = [float(word) for word in (folder / "totals.txt").read_text().split()]
    lines = (folder / "atoms.txt").read_text().splitlines()[9:]
    rows = [[float(word) for word in line.split()] for line in lines]
    found = {"energy": totals[:1], "pressure": totals[1:]}
    columns = {"forces": (1, 4), "pe/atom": (4, 5), "stress/atom": (5, 11), "grade": (11, 12)}
    for name, (first, last) in columns.items():
        found[name] = [value for row in rows for value in row[first:last]]
    return {name: values for name, values in found.items() if values}


def difference(values: list[float], expected: list[float]) -> float:
    """The largest, relative to the largest expected value."""
    if len(values) != len(expected) or not all(map(math.isfinite, values + expected)):
        return math.inf
    largest = max(abs(a - b) for a, b in zip(values, expected, strict=True))
    return largest / max(1e-300, *map(abs, expected))


def costs(output: str) -> list[tuple[float, int]]:
    """Microseconds per atom and step of each run, and its atoms."""
    loops = re.findall(r"Loop time of (\S+) on \d+ procs for (\d+) steps with (\d+) atoms", output)
    return [(1e6 * float(time) / (int(steps) * int(n)), int(n)) for time, steps, n in loops]


def setup(symbols: list[str], precision: str, copies: int = 1) -> str:
    return SETUP.format(copies=copies, precision=precision, elements=" ".join(symbols))


def programs(options: argparse.Namespace) -> tuple[list[str], list[str]]:
    """The commands for LAMMPS without Kokkos and with it."""
    lmp = shutil.which(options.lmp)
    if lmp is None:
        raise CheckError(f"{options.lmp}: there is no such program; give yours with --lmp")
    plain = [*shlex.split(options.launcher), os.path.abspath(lmp)]
    return plain, [*plain, "-k", "on", *options.kokkos.split(), "-sf", "kk"]


def compare(
    options: argparse.Namespace, model: Path, symbols: list[str], precision: str, folder: Path
) -> Comparison:
    """Run both styles on a sample of some of a model's elements."""
    has_grade = read_model(model)[1]
    shutil.copy(model, folder / "model.etn")
    (folder / "sample.data").write_text(sample(len(symbols), options.spacing))
    plain, kokkos = programs(options)

    outputs = "fix grade all pair 1 etn grade 1\n" if has_grade else ""
    outputs += RESULTS.format(grade="f_grade" if has_grade else "")
    run(plain, setup(symbols, "double") + outputs, folder)
    expected = results(folder)
    # Without the Kokkos plugin, -sf kk would fall back to etn and compare it with itself.
    output = run([*kokkos, *PACKAGE], setup(symbols, precision) + outputs, folder)
    kernel = re.search(r"etn/kk runs its (.*)", output)
    if kernel is None:
        raise CheckError("this LAMMPS has no etn/kk; is etnkkplugin.so in LAMMPS_PLUGIN_PATH?")
    actual = results(folder)
    differences = {name: difference(actual.get(name, []), expected[name]) for name in expected}
    rounds = precision == "mixed" or re.search("using (single|mixed) precision", output)
    return Comparison(kernel[1], differences, MIXED_TOLERANCE if rounds else DOUBLE_TOLERANCE)


def check(options: argparse.Namespace, folder: Path) -> bool:
    """Print the differences and the costs, and say whether the styles agree."""
    elements = read_model(options.model)[0]
    found = compare(options, options.model, elements, options.precision, folder)
    print(f"etn/kk ({found.kernel}) against etn, largest relative difference:")
    for name, value in found.differences.items():
        print(f"  {name:12} {value:.1e}")

    print("Microseconds per atom and step, with the atoms at rest:")
    plain, kokkos = programs(options)
    copies = max(1, round((options.atoms / SAMPLE_ATOMS) ** (1 / 3)))
    for name, command, n in ("etn", plain, min(copies, 2)), ("etn/kk", kokkos + PACKAGE, copies):
        script = setup(elements, options.precision, n)
        microseconds, atoms = costs(run(command, script + "run 2\nrun 20\n", folder))[-1]
        print(f"  {name:12} {microseconds:.4g} for {atoms:,} atoms")
    print(f"PASSED: they agree to {found.tolerance:g}" if found.agrees else FAILED)
    return found.agrees


def add_lammps_options(parser: argparse.ArgumentParser) -> None:
    """Those that say how to run LAMMPS, and on which sample."""
    parser.add_argument("--lmp", default="lmp", help="a LAMMPS with KOKKOS (lmp)")
    parser.add_argument(
        "--plugins", type=Path, help="the folder of etnkkplugin.so, if not built in"
    )
    parser.add_argument("--kokkos", default="g 1", help="what follows '-k on' (g 1)")
    parser.add_argument("--launcher", default="", help="such as 'mpiexec -n 2'")
    parser.add_argument("--spacing", type=float, default=2.7, help="of neighbours, in Å (2.7)")


def exit_status(
    parser: argparse.ArgumentParser, work: Callable[[argparse.Namespace, Path], bool]
) -> int:
    """Read the command line, and do the work in a scratch folder."""
    options = parser.parse_args()
    sizes = options.atoms if isinstance(options.atoms, list) else [options.atoms]
    if min(sizes) < 1 or not 0.5 <= options.spacing <= 10:
        parser.error("--atoms must be positive, and --spacing from 0.5 to 10")
    if options.plugins is not None:
        os.environ["LAMMPS_PLUGIN_PATH"] = str(options.plugins.resolve())
    try:
        with tempfile.TemporaryDirectory(prefix="etn-check-", dir=".") as folder:
            return 0 if work(options, Path(folder)) else 1
    except (CheckError, OSError) as failure:
        print(f"Error: {failure}", file=sys.stderr)
        return 2


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, metavar="MODEL.etn")
    add_lammps_options(parser)
    parser.add_argument(
        "--precision", choices=["double", "mixed"], default="double", help="of etn/kk (double)"
    )
    parser.add_argument("--atoms", type=int, default=220_000, help="to time etn/kk on (220000)")
    return exit_status(parser, check)


if __name__ == "__main__":
    sys.exit(main())
