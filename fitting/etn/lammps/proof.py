"""Proving a plugin: each style must reproduce Python's results for a skewed alloy cell."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.build import bulk

from etn.errors import EtnError
from etn.lammps.program import Build, Program
from etn.model import Calculator, load
from etn.model.model import shipped_potentials

TOLERANCE = 1e-9
ROUNDED_TOLERANCE = 1e-4  # for a LAMMPS whose Kokkos views hold positions in single precision

_BAR = 1.6021765e6  # per eV/Å³, LAMMPS's value
_GPUS = {"cuda", "hip", "sycl"}
# The grade comes by a fix and a compute, so that their classes are tried as well.
_SCRIPT = """\
units metal
read_data cell.data
pair_style {style}
pair_coeff * * ./model.etn {elements}
compute site all pe/atom
compute largest all pair {style}
fix grade all pair 1 {style} grade 1
thermo_style custom pe c_largest[1] pxx pyy pzz pyz pxz pxy
dump atoms all custom 1 atoms fx fy fz c_site f_grade
dump_modify atoms sort id format float %.17g
run 0
print "$(pe) $(c_largest[1]) $(pxx) $(pyy) $(pzz) $(pyz) $(pxz) $(pxy)" file totals
"""


@dataclass(frozen=True)
class Agreement:
    """How far one style is from Python at worst, relative to the largest value of a quantity."""

    style: str
    ranks: int
    difference: float


def prove(
    program: Program, build: Build, plugins: Path, with_kokkos: bool, scratch: Path
) -> list[Agreement]:
    """Run each style of the folder `plugins`. Any that fails or differs is an `EtnError`."""
    model = load(shipped_potentials()["NbMoTaW.etn"])
    atoms = _alloy(model.elements)
    atoms.calc = Calculator(model)
    grades = atoms.calc.get_property("grades", atoms)
    expected = {
        "energy": atoms.get_potential_energy(),
        "stress": atoms.get_stress(),
        "forces": atoms.get_forces(),
        "site energies": atoms.get_potential_energies(),
        "grades": grades,
        "largest grade": grades.max(),
    }
    agreements = []
    with tempfile.TemporaryDirectory(dir=scratch) as name:
        folder = Path(name)
        (folder / "plugins").symlink_to(plugins)  # so that no user's path is in the script
        model.save(folder / "model.etn")
        order = list(model.elements)
        ase.io.write(folder / "cell.data", atoms, "lammps-data", specorder=order, masses=True)
        for style, arguments, tolerance in _styles(build, with_kokkos):
            loader = "etnkkplugin.so" if style == "etn/kk" else "etnplugin.so"
            load_it = f"plugin clear\nplugin load plugins/{loader}\n"
            # A refusal is a mere warning, after which a style that is compiled in would answer.
            _require_loaded(program.run_script(load_it, folder), program)
            script = load_it + _SCRIPT.format(style=style, elements=" ".join(order))
            output = program.run_script(script, folder, arguments)
            difference = _compare(_results(folder, program), expected, tolerance, style, program)
            ranks = re.search(r" with (\d+) MPI tasks", output)
            agreements.append(Agreement(style, int(ranks[1]) if ranks else 1, difference))
    return agreements


def _alloy(elements: Sequence[str]) -> Atoms:
    """Rattled, and already in LAMMPS's orientation."""
    rng = np.random.default_rng(0)
    atoms = bulk("W", "bcc", a=3.2, cubic=True).repeat((5, 4, 4))
    atoms.symbols = rng.permutation(np.resize(elements, len(atoms)))
    atoms.set_cell(atoms.cell @ [[1, 0, 0], [0.06, 1, 0], [-0.04, 0.05, 1]], scale_atoms=True)
    atoms.positions += rng.normal(0, 0.12, atoms.positions.shape)
    atoms.wrap()
    return atoms


def _styles(build: Build, with_kokkos: bool) -> list[tuple[str, list[str], float]]:
    threads = ["-pk", "omp", "2"] if "OPENMP" in build.packages else []
    styles = [("etn", [], TOLERANCE), ("etn/omp", threads, TOLERANCE)]
    if with_kokkos and build.kokkos:
        back_ends = set(build.kokkos.back_ends)
        resources = "g 1" if back_ends & _GPUS else "t 2" if "openmp" in back_ends else "t 1"
        arguments = f"-k on {resources} -sf kk -pk kokkos newton on neigh half".split()
        exact = build.kokkos.precision == "double"
        styles.append(("etn/kk", arguments, TOLERANCE if exact else ROUNDED_TOLERANCE))
    return styles


class Refused(EtnError):
    """LAMMPS did not take the plugin."""


def _require_loaded(output: str, program: Program) -> None:
    pattern = r"plugins/\w+\.so (?:is not loaded: (.*)\. The command|failed: (.*))"
    if found := re.search(pattern, output):
        raise Refused(f"{program.path} does not take the plugin: {found[1] or found[2]}")


def _results(folder: Path, program: Program) -> dict[str, np.ndarray]:
    """Removes the files, so that the next style cannot pass on them."""
    try:
        totals, table = np.loadtxt(folder / "totals"), np.loadtxt(folder / "atoms", skiprows=9)
    except (OSError, ValueError):
        raise EtnError(f"{program.path}: it ended without writing its results") from None
    for name in "totals", "atoms":
        (folder / name).unlink()
    return {
        "energy": totals[0],
        "largest grade": totals[1],
        "stress": -totals[2:] / _BAR,
        "forces": table[:, :3],
        "site energies": table[:, 3],
        "grades": table[:, 4],
    }


def _compare(
    actual: dict[str, np.ndarray],
    expected: dict[str, np.ndarray],
    tolerance: float,
    style: str,
    program: Program,
) -> float:
    differences = []
    for name, values in expected.items():
        differences.append(float(np.abs(actual[name] - values).max() / np.abs(values).max()))
        if not differences[-1] <= tolerance:
            raise EtnError(
                f"{program.path}: {style} differs from Python by {differences[-1]:.1e} in the "
                f"{name}, where {tolerance:.0e} is allowed"
            )
    return max(differences)
