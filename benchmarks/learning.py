"""`etn learn` from one structure, judged on frames that it never saw and by a long run in LAMMPS.

    python benchmarks/learning.py [CASE...] [--seeds 0 1] [--folder build/learning]

It prints the table of docs/accuracy.md. All labels are model-labelled. The test frames come from
the teacher's own MD where that is cheap, and otherwise from a heating ramp in LAMMPS. Times are
processor seconds on one thread. The exit status is 1 if a target is missed.
"""

import argparse
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms, units
from ase.build import bulk, molecule
from ase.calculators.singlepoint import SinglePointCalculator
from ase.md.langevin import Langevin

import etn
from classifier import production
from etn.analysis import errors
from etn.data import write
from etn.learning.cells import boxed, supercell
from etn.learning.teachers import calculator_teacher
from etn.md import Known
from support.dynamics import loaded

FRAMES = 30
RAMP_STEPS = 1000  # between two frames
MOST_SECONDS = 600


class Case(NamedTuple):
    """`most` is the largest force RMSE allowed: in eV/Å, or as a share of the forces.

    `long_run` is the temperature of the run in LAMMPS, if it is not the top of the range.
    """

    atoms: Atoms
    teacher: str
    temperature: tuple[float, float]
    keywords: dict[str, Any]
    most: tuple[float, float] = np.inf, np.inf
    long_run: float | None = None


def perovskite() -> Atoms:
    sites = [(0, 0, 0), (0.5, 0.5, 0.5), (0.5, 0.5, 0), (0.5, 0, 0.5), (0, 0.5, 0.5)]
    return Atoms("SrTiO3", scaled_positions=sites, cell=[3.94] * 3, pbc=True)


def ordered_alloy() -> Atoms:
    atoms = bulk("Cu", a=3.56, cubic=True)
    atoms.symbols[:2] = "Ni"
    return atoms


CASES = {
    # At 4500 K, CHGNet's own melt has no volume of zero pressure.
    "MgO": Case(
        bulk("MgO", "rocksalt", 4.25), "chgnet", (300, 4500), {"budget": 150}, (0.11, 1), 3800
    ),
    "CuNi": Case(ordered_alloy(), "emt", (300, 2200), {"alloy": True}, (np.inf, 0.02)),
    "SrTiO3": Case(perovskite(), "chgnet", (300, 2000), {}),
    "ethanol": Case(molecule("CH3CH2OH"), "sevennet", (300, 1000), {}),
}


def teachers_frames(case: Case, start: Atoms, calculator: Any) -> Iterator[Atoms]:
    """A random alloy is heated well past melting, and cooled into the range again."""
    rng, atoms = np.random.default_rng(1), start.copy()
    atoms.numbers, atoms.calc = rng.permutation(atoms.numbers), calculator
    low, high = case.temperature
    for kelvin in [*np.linspace(low, high, FRAMES - 10), 2 * high, *[high] * 10]:
        atoms.set_cell(start.cell * (1 + 2.4e-5 * min(kelvin, high)), scale_atoms=True)
        Langevin(atoms, 5 * units.fs, temperature_K=kelvin, friction=0.1, rng=rng).run(100)
        if kelvin <= high:
            yield atoms.copy()


def ramp_frames(case: Case, start: Atoms, model: etn.Model) -> Iterator[Atoms]:
    """At zero pressure, or in vacuum."""
    atoms, (low, high) = boxed(start), case.temperature
    atoms.set_cell(atoms.cell.standard_form()[0], scale_atoms=True)
    fixes = f"fix md all nve\nfix bath all langevin {low} {high} 0.1 7"
    if start.pbc.all():
        fixes = f"fix md all npt temp {low} {high} 0.1 iso 0 0 1.0 flip no"
    with loaded(model, atoms) as lmp:
        lmp.commands_string(f"""
            timestep {0.0005 if 1 in atoms.numbers else 0.001}
            velocity all create {low} 7 mom yes
            {fixes}""")
        for _ in range(FRAMES):
            lmp.command(f"run {RAMP_STEPS} start 0 stop {FRAMES * RAMP_STEPS}")
            positions = np.reshape(lmp.gather("c_unwrapped", 1, 3), (-1, 3))
            cell = atoms.cell.array * lmp.get_thermo("lx") / atoms.cell[0, 0]
            yield boxed(Atoms(atoms.numbers, positions, cell=cell, pbc=start.pbc))


def labelled(atoms: Atoms, calculator: Any) -> Atoms:
    atoms.pbc, atoms.calc = True, calculator
    results = {"forces": atoms.get_forces(), "energy": atoms.get_potential_energy()}
    atoms.calc = SinglePointCalculator(atoms, **results)
    return atoms


def print_row(name: str, seed: int, options: argparse.Namespace) -> bool:
    """Returns whether the targets are met."""
    case, output = CASES[name], options.folder / f"{name}-{seed}.etn"
    folder = output.with_suffix(".learn")
    shutil.rmtree(folder, ignore_errors=True)
    calculator = calculator_teacher(case.teacher, ()).calculator
    started = time.process_time()
    model = etn.learn(
        case.atoms,
        teacher=calculator,
        temperature=case.temperature,
        output=output,
        seed=seed,
        threads=1,
        verbose=options.verbose,
        **case.keywords,
    )
    seconds = time.process_time() - started
    data = etn.read([folder / "labels", folder / "held-out"])
    seconds -= sum(atoms.info["teacher_seconds"] for atoms in data)
    start = supercell(case.atoms, 64)
    is_cheap = case.teacher == "emt"
    frames = (
        teachers_frames(case, start, calculator) if is_cheap else ramp_frames(case, start, model)
    )
    tests = [labelled(atoms, calculator) for atoms in list(frames)]
    found = errors(model, tests)
    share = found["force_rmse"] / np.sqrt(np.mean([atoms.get_forces() ** 2 for atoms in tests]))
    kelvin = case.long_run or case.temperature[1]
    fault = production(model, Known(model, data), start, kelvin, 100, seed + 1)
    write(output.with_name(f"{output.stem}-test.xyz"), tests)
    cells = [name, case.teacher, "{} to {}".format(*case.temperature), seed, len(data)]
    cells += [f"{1e3 * found['energy_rmse']:.2g}", f"{1e3 * found['force_rmse']:.3g}"]
    cells += [f"{100 * share:.2g}", f"{seconds:.0f}", kelvin, fault or "lasted"]
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    is_accurate = found["force_rmse"] <= case.most[0] and share <= case.most[1]
    return bool(is_accurate and not fault and seconds <= MOST_SECONDS)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--folder", type=Path, default=Path("build/learning"))
    parser.add_argument("--verbose", action="store_true", help="show the progress")
    options = parser.parse_args()
    if unknown := set(options.cases) - CASES.keys():
        parser.error(f"there is no case {', '.join(sorted(unknown))}")
    options.folder.mkdir(parents=True, exist_ok=True)
    header = ["system", "teacher", "range, K", "seed", "labels", "energy, meV/atom", "force, meV/Å"]
    header += ["of the forces, %", "time, s", "long run, K", "its 100 ps"]
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    met = [print_row(n, seed, options) for n in options.cases or CASES for seed in options.seeds]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
