"""Comparing LAMMPS with Python on a skewed cell, for `etn plugin` and for `etn check`."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import ase.io
import numpy as np
from ase.build import bulk

from etn.errors import EtnError
from etn.lammps.commands import atom_style, pair_commands
from etn.lammps.program import Build, Program
from etn.model import Calculator, Model, load
from etn.model.model import shipped_potentials

TOLERANCE = 1e-9
LONG_RANGE_TOLERANCE = 1e-5  # two solvers, and two sets of constants for D3
ROUNDED_TOLERANCE = 1e-4  # for a LAMMPS whose Kokkos views hold positions in single precision

_BAR = 1.6021765e6  # per eV/Å³, LAMMPS's value
_SMALL = 1e-3  # in eV and Å; a smaller quantity may be little but rounding
_SKIN, _COULOMB_CUTOFF = 2.0, 9.0  # Å, the defaults of LAMMPS and of the pair style
_GPUS = {"cuda", "hip", "sycl"}
_SCRIPT = """\
{start}units metal
atom_style {atom_style}
read_data cell.data
neigh_modify one {neighbours} page {neighbours}0
{pair}
compute site all pe/atom
{grades}
thermo_style custom pe pxx pyy pzz pyz pxz pxy {largest}
dump atoms all custom 1 atoms fx fy fz c_site {grade}
dump_modify atoms sort id format float %.17g
run 0
print "$(pe) $(pxx) $(pyy) $(pzz) $(pyz) $(pxz) $(pxy) $({largest})" file totals
"""
# The grade comes by a fix and a compute, so that their classes are tried as well.
_GRADES = "compute largest all pair {style}\nfix grade all pair 1 {style} grade 1"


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
    agreements = []
    with tempfile.TemporaryDirectory(dir=scratch) as name:
        folder = Path(name)
        (folder / "plugins").symlink_to(plugins)  # so that no user's path is in the script
        for style, arguments, tolerance in _styles(build, with_kokkos):
            loader = "etnkkplugin.so" if style == "etn/kk" else "etnplugin.so"
            load_it = f"plugin clear\nplugin load plugins/{loader}\n"
            # A refusal is a mere warning, after which a style that is compiled in would answer.
            _require_loaded(program.run_script(load_it, folder), program)
            found, ranks = compare(model, 2.8, program, folder, style, load_it, arguments)
            for quantity, difference in found.items():
                if not difference <= tolerance:
                    raise EtnError(
                        f"{program.path}: {style} differs from Python by {difference:.1e} in the "
                        f"{quantity}, where {tolerance:.0e} is allowed"
                    )
            agreements.append(Agreement(style, ranks, max(found.values())))
    return agreements


def compare(
    model: Model,
    bond: float,
    program: Program,
    folder: Path,
    style: str = "etn",
    start: str = "",
    arguments: Sequence[str] = (),
) -> tuple[dict[str, float], int]:
    """How far LAMMPS is from Python in each quantity, relative to its size; and its ranks.

    The cell holds all the elements, about `bond` Å apart. The script begins with `start`.
    """
    rng, order = np.random.default_rng(0), list(model.elements)
    atoms = bulk("X", "fcc", a=2**0.5 * bond, cubic=True).repeat(4)
    atoms.symbols = rng.permutation(np.resize(order, len(atoms)))
    # This shear leaves the cell in LAMMPS's orientation.
    atoms.set_cell(atoms.cell @ [[1, 0, 0], [0.06, 1, 0], [-0.04, 0.05, 1]], scale_atoms=True)
    atoms.positions += rng.normal(0, 0.04 * bond, atoms.positions.shape)
    atoms.wrap()
    calculator = Calculator(model)
    model.save(folder / "model.etn")
    kind = atom_style(model)
    ase.io.write(
        folder / "cell.data", atoms, "lammps-data", specorder=order, masses=True, atom_style=kind
    )
    graded = "grade" in model.arrays
    script = _SCRIPT.format(
        start=start,
        atom_style=kind,
        neighbours=_most_neighbours(model, len(atoms) / atoms.cell.volume),
        pair="\n".join(pair_commands(model, "./model.etn", order, style, "ewald 1e-10")),
        grades=_GRADES.format(style=style) if graded else "",
        largest="c_largest[1]" if graded else "step",
        grade="f_grade" if graded else "",
    )
    (folder / "totals").unlink(missing_ok=True)  # so that no style passes on another's results
    output = program.run_script(script, folder, arguments)
    try:
        totals, table = np.loadtxt(folder / "totals"), np.loadtxt(folder / "atoms", skiprows=9)
    except (OSError, ValueError):
        raise EtnError(f"{program.path}: it ended without writing its results") from None
    actual = {"energy": totals[0], "stress": -totals[1:7] / _BAR, "forces": table[:, :3]}
    actual |= {"energies": table[:, 3]} | ({"grades": table[:, 4]} if graded else {})
    pairs = {name: (x, calculator.get_property(name, atoms)) for name, x in actual.items()}
    if graded:
        pairs["largest grade"] = totals[7], pairs["grades"][1].max()
    found = {
        name: float(np.abs(theirs - ours).max() / max(_SMALL, np.abs(ours).max()))
        for name, (theirs, ours) in pairs.items()
    }
    ranks = re.search(r" with (\d+) MPI tasks", output)
    return found, int(ranks[1]) if ranks else 1


def _most_neighbours(model: Model, density: float) -> int:
    """Ample for any atom. With short bonds or far terms, LAMMPS's default is too few."""
    reaches, (coulomb, dispersion) = [model.cutoff], model.long_range
    if coulomb:
        reaches += [_COULOMB_CUTOFF, coulomb.radius]
    if dispersion:
        reaches += [dispersion.reach, dispersion.d3_reach]
    return 2000 + round(density * 4 / 3 * np.pi * (max(reaches) + _SKIN) ** 3 * 1.2)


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
