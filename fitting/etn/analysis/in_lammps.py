"""The same structure in Python and in a real LAMMPS."""

from __future__ import annotations

import os
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.build import bulk

from etn._launcher import environment_outside_job
from etn.analysis.holes import shortest_distance
from etn.lammps import plugin_folder
from etn.model import Calculator, Model

TOLERANCE = 1e-8

_BAR = 1.6021765e6  # per eV/Å³, LAMMPS's value
_SECONDS = 120
_INPUT = """units metal
read_data cell.data
pair_style etn
pair_coeff * * model.etn {elements}
thermo_style custom pe pxx pyy pzz pyz pxz pxy
dump forces all custom 1 forces fx fy fz
dump_modify forces sort id format float %.17g header no
run 0
print "$(pe) $(pxx) $(pyy) $(pzz) $(pyz) $(pxz) $(pxy)" file totals
"""


class LammpsFailed(Exception):
    """LAMMPS gave no numbers. The message says why."""


class NoPairStyle(LammpsFailed):
    """LAMMPS ran, but does not know `pair_style etn`."""


def find_lammps() -> str | None:
    """The `lmp` of this Python environment, or else the one on the PATH."""
    return shutil.which("lmp", path=sysconfig.get_path("scripts")) or shutil.which("lmp")


def environment(program: str) -> dict[str, str]:
    """The plugin of this package suits only the LAMMPS that was installed beside it."""
    if Path(program).parent == Path(sysconfig.get_path("scripts")):
        return {"LAMMPS_PLUGIN_PATH": plugin_folder(), **environment_outside_job()}
    return environment_outside_job()


def _mixed_cell(model: Model) -> Atoms:
    """A rattled triclinic cell of all the elements, already in LAMMPS's orientation."""
    rng = np.random.default_rng(0)
    bond = 1.25 * max(shortest_distance(model, name, name) for name in model.elements)
    atoms = bulk("X", "fcc", a=2**0.5 * min(bond, 0.8 * model.cutoff), cubic=True).repeat(4)
    atoms.symbols = rng.permutation(np.resize(model.elements, len(atoms)))
    atoms.set_cell(atoms.cell @ [[1, 0, 0], [0.04, 1, 0], [-0.03, 0.02, 1]], scale_atoms=True)
    atoms.positions += rng.normal(0, 0.04 * bond, atoms.positions.shape)
    atoms.wrap()
    return atoms


def lammps_difference(model: Model, program: str) -> float:
    """The largest difference in energy per atom, force or stress, relative to values above 1."""
    atoms = _mixed_cell(model)
    atoms.calc = Calculator(model)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model.save(folder / "model.etn")
        order = list(model.elements)
        ase.io.write(folder / "cell.data", atoms, "lammps-data", specorder=order, masses=True)
        (folder / "in").write_text(_INPUT.format(elements=" ".join(order)))
        _run(program, folder)
        totals, forces = np.loadtxt(folder / "totals"), np.loadtxt(folder / "forces")
    pairs = [
        (totals[0] / len(atoms), atoms.get_potential_energy() / len(atoms)),
        (forces, atoms.get_forces()),
        (-totals[1:] / _BAR, atoms.get_stress()),
    ]
    return float(np.max([np.abs(a - b).max() / max(1, np.abs(b).max()) for a, b in pairs]))


def _run(program: str, folder: Path) -> None:
    try:
        result = subprocess.run(
            [os.path.abspath(program), "-in", "in", "-log", "none", "-nocite"],
            cwd=folder,
            env=environment(program),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise LammpsFailed(f"{program} did not finish in {_SECONDS} s") from None
    except OSError as error:
        raise LammpsFailed(f"{program} did not start: {error.strerror}") from None
    if result.returncode or not (folder / "totals").exists():
        lines = (result.stdout + result.stderr).splitlines() or ["no output"]
        reason = next((line for line in lines if line.startswith("ERROR")), lines[-1])
        if "Unrecognized pair style" in reason:
            raise NoPairStyle(f"{program} has no pair style etn")
        raise LammpsFailed(f"{program} gave no result: {reason}")
