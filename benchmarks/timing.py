"""LAMMPS's Pair time, with a 1 Å skin and the global virial in each step."""

import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
from ase import Atoms
from ase.data import atomic_masses

import etn
import lammps

WHEEL_POTENTIALS = Path(lammps.__file__).parent / "share" / "lammps" / "potentials"
BURST = 0.005  # seconds; a run this short often has its core to itself


@dataclass(frozen=True)
class Case:
    """A pair style on an orthogonal box, whose atom types are its elements by atomic number."""

    atoms: Atoms
    commands: str
    isa: str | None = None


def type_symbols(atoms: Atoms) -> str:
    return " ".join(Atoms(np.unique(atoms.numbers)).symbols)


def eam(atoms: Atoms) -> Case:
    """The unit of cost."""
    atoms = Atoms(np.full(len(atoms), 29), atoms.positions, cell=atoms.cell, pbc=True)
    file = WHEEL_POTENTIALS / "Cu_mishin1.eam.alloy"
    return Case(atoms, f'pair_style eam/alloy\npair_coeff * * "{file}" Cu')


def etn_case(
    atoms: Atoms, model: etn.Model, folder: Path, precision: str = "double", isa: str | None = None
) -> Case:
    """The model is saved in `folder`, which must outlive the case."""
    path = folder / f"{len(list(folder.iterdir()))}.etn"
    model.save(path)
    coeff = f'pair_coeff * * "{path}" {type_symbols(atoms)}'
    return Case(atoms, f"pair_style etn precision {precision}\n{coeff}", isa)


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def setup_commands(case: Case, folder: Path) -> str:
    """Writes the atoms into `folder`, and returns the input that makes LAMMPS ready to run."""
    atoms = case.atoms
    if not atoms.cell.orthorhombic:
        raise ValueError("the box must be orthogonal")
    numbers, types = np.unique(atoms.numbers, return_inverse=True)
    header = ["box", f"{len(atoms)} atoms", f"{len(numbers)} atom types"]
    header += [f"0 {size} {x}lo {x}hi" for x, size in zip("xyz", atoms.cell.lengths(), strict=True)]
    table = np.column_stack([np.arange(len(atoms)) + 1, types + 1, atoms.positions])
    data = folder / "box.data"
    np.savetxt(
        data, table, "%d %d %.8f %.8f %.8f", header="\n".join([*header, "\nAtoms\n"]), comments=""
    )
    masses = [f"mass {k + 1} {atomic_masses[number]}" for k, number in enumerate(numbers)]
    lines = ["units metal", "atom_modify map array", f'read_data "{data}"', *masses, case.commands]
    lines += ["neighbor 1.0 bin", "thermo_style custom step press", "thermo 1"]
    return "\n".join(lines) + "\n"


def start(case: Case) -> lammps.lammps:
    """A LAMMPS in this process that has computed the forces once."""
    lmp = lammps.lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"])
    with (
        scratch() as folder,
        mock.patch.dict(os.environ, {"ETN_ISA": case.isa} if case.isa else {}),
    ):
        lmp.commands_string(setup_commands(case, folder) + "run 0 post no")
    return lmp


def pair_seconds(log: str) -> list[float]:
    """Of each run in a log, on the slowest rank."""
    return [float(row.split("|")[3]) for row in re.findall(r"^Pair +\|.*", log, re.MULTILINE)]


def sample(lmp: lammps.lammps, steps: int, runs: int) -> list[tuple[float, float]]:
    """For each run, the Pair time of a step and the share of the time in which it had a core."""
    shares = []
    with scratch() as folder:
        log = folder / "log"
        lmp.command(f'log "{log}"')
        for _ in range(runs):
            wall, processor = time.perf_counter(), time.thread_time()
            lmp.command(f"run {steps} pre no")
            shares.append((time.thread_time() - processor) / (time.perf_counter() - wall))
        lmp.command("log none")
        seconds = pair_seconds(log.read_text())
    return [(run / steps, share) for run, share in zip(seconds, shares, strict=True)]


def best_seconds(samples: Sequence[tuple[float, float]]) -> float:
    """The lowest decile of the time spent on a core.

    The least wall time would flatter short steps on a busy machine, where no long one goes
    uninterrupted. The very least of these may be a run that was interrupted outside Pair.
    """
    return float(np.quantile([seconds * share for seconds, share in samples], 0.1))


def microseconds(cases: Sequence[Case], rounds: int = 10) -> list[float]:
    """Pair time per atom and step on one core, from rounds that go through all cases in turn."""
    with ExitStack() as stack:
        instances = [stack.enter_context(closing(start(case))) for case in cases]
        samples = [sample(lmp, 1, 1) for lmp in instances]
        for _ in range(rounds):
            for lmp, own in zip(instances, samples, strict=True):
                step = best_seconds(own)
                own += sample(lmp, max(1, int(BURST / step)), 5 if step < 5 * BURST else 1)
    if np.median([share for own in samples for _, share in own]) < 0.9:
        warnings.warn("the machine is busy, so times are less certain", stacklevel=2)
    return [1e6 * best_seconds(own) / len(c.atoms) for own, c in zip(samples, cases, strict=True)]


def run_lmp(commands: str, folder: Path, ranks: int = 1, threads: int = 0) -> str:
    """The output of this Python's `lmp`, run in `folder` with -sf omp if there are threads."""
    programs = Path(sys.executable).parent
    (folder / "in").write_text(commands)
    command = [str(programs / "lmp"), "-in", "in", "-log", "none", "-nocite"]
    if threads:
        command += ["-sf", "omp", "-pk", "omp", str(threads)]
    if ranks > 1:
        command = [str(programs / "mpiexec"), "-n", str(ranks), *command]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"LAMMPS failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return done.stdout
