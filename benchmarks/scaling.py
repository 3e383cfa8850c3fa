"""How the cost of pair_style etn changes with the machine and the system, beside the targets.

    python benchmarks/scaling.py [SECTION...] [--model MODEL.etn]

Without --model, the paper's 577-parameter shape is timed with random coefficients, and what needs a
real potential uses Mo.etn. Liquid water is read from the folder ETN_DATA.
"""

import argparse
import re
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import vesin
from ase import Atoms, units
from ase.md.verlet import VelocityVerlet

import etn
from cost import FIVE, PAPER_SHAPE, own_box
from etn import _kernel
from support.boxes import ELEMENTS, box, data_file
from support.timing import (
    Case,
    eam,
    etn_case,
    microseconds,
    pair_seconds,
    run_lmp,
    scratch,
    setup_commands,
    start,
)

TEN = (*FIVE, "Cr", "Fe", "Hf", "Ti", "Zr")
SKINS = 0.6, 1.0, 2.0  # Å; the last is the default of LAMMPS


@dataclass
class Bench:
    given: etn.Model | None
    rounds: int
    largest: int
    steps: int
    folder: Path

    @property
    def model(self) -> etn.Model:
        return self.given or paper_shape(FIVE)

    @property
    def fitted(self) -> etn.Model:
        return self.given or etn.load("Mo.etn")

    def case(self, model: etn.Model, cells: int | None = None, **settings: str) -> Case:
        model = model.restricted(ELEMENTS["NbMoTaW"]) if model.embedding else model
        atoms = box(own_box(model) or "Mo", model.elements, cells)
        return etn_case(atoms, model, self.folder, **settings)

    def ratio(self, case: Case, unit: Case) -> float:
        top, bottom = microseconds([case, unit], self.rounds)
        return top / bottom

    def cells_for(self, n_atoms: int) -> int:
        per_cell = len(box(own_box(self.model) or "Mo", cells=1))
        return round((n_atoms / per_cell) ** (1 / 3))


def paper_shape(elements: tuple[str, ...]) -> etn.Model:
    return etn.Model.random(elements, etn.Shape.parse(PAPER_SHAPE), cutoff=5.2)


def report(what: str, value: float, target: str = "") -> None:
    print(f"  {what:<62}{value:>9.3g}   {target}".rstrip(), flush=True)


def species(bench: Bench) -> None:
    """The paper's shape with ten species and with one."""
    ten, one = (bench.case(paper_shape(elements)) for elements in (TEN, TEN[:1]))
    report("ten species / one", bench.ratio(ten, one), "at most 1.3")


def isa(bench: Bench) -> None:
    """Each instruction set of this processor against its best."""
    *others, best = names = _kernel.instruction_sets()
    *times, unit = microseconds([bench.case(bench.model, isa=name) for name in names], bench.rounds)
    for name, own in zip(others, times, strict=True):
        report(f"{name} / {best}", own / unit, "at most 2.2" if name == "avx2" else "")


def mixed(bench: Bench) -> None:
    """Mixed precision against double: speed, force error, and drift in NVE from 1000 K."""
    precisions = ("double", "mixed")
    double, single = (bench.case(bench.model, precision=name) for name in precisions)
    report("speed of mixed / double", bench.ratio(double, single), "aim: 1.6")
    forces = []
    for name in precisions:
        with closing(start(bench.case(bench.fitted, precision=name))) as lmp:
            forces.append(np.array(lmp.gather_atoms("f", 1, 3)))
    report("RMS force error of mixed, meV/Å", 1e3 * np.sqrt(np.mean((forces[1] - forces[0]) ** 2)))
    report("largest force error of mixed, meV/Å", 1e3 * np.abs(forces[1] - forces[0]).max())
    for name in precisions:
        with closing(start(bench.case(bench.fitted, cells=5, precision=name))) as lmp:
            lmp.commands_string(
                "velocity all create 1000 1\nfix md all nve\ntimestep 0.001\nthermo 0\n"
                "thermo_style custom step etotal\nrun 200 post no"
            )
            energies = []
            for _ in range(100):
                lmp.command(f"run {bench.steps // 100} pre no post no")
                energies.append(1e3 * lmp.get_thermo("etotal") / lmp.get_natoms())
        drift = abs(np.polyfit(np.linspace(0, 1, len(energies)), energies, 1)[0])
        report(f"drift in {bench.steps} steps of 1 fs, {name}, meV/atom", drift, "under 0.1")


def hot(bench: Bench) -> None:
    """Whole steps of 2 fs of liquid copper at 2000 K, as a multiple of EAM's at its best skin."""
    model = etn.load("Cu.etn")
    cases = {name: bench.case(model, precision=name) for name in ("double", "mixed")}
    cases["EAM"], found = eam(cases["double"].atoms), {}
    for name, case in cases.items():
        script = "thermo 0\ntimestep 0.002\nvelocity all create 4000 1\n"
        script += "fix md all nvt temp 2000 2000 0.1\nrun 500 post no\n"
        script += "".join(f"neighbor {skin} bin\nrun 200\n" for skin in SKINS * 3)
        with scratch() as folder:
            log = run_lmp(setup_commands(case, folder) + script, folder)
        loops = np.array(re.findall(r"^Loop time of (\S+)", log, re.MULTILINE)[1:], float)
        shares = np.array(re.findall(r"^Neigh .*\| *(\S+)$", log, re.MULTILINE), float)
        found[name] = loops.reshape(3, -1).min(axis=0), shares.reshape(3, -1).mean(axis=0)
    for name, (loops, shares) in found.items():
        for skin, loop, share in zip(SKINS, loops, shares, strict=True):
            what = f"{name}, skin of {skin} Å, of which {share:.0f} % build lists"
            report(what, loop / found["EAM"][0].min())


def parallel(bench: Bench) -> None:
    """Two threads and two ranks against one, on about 32,000 atoms: medians over the rounds."""
    # Least times would be unfair here. On a shared machine, one core is often undisturbed for a
    # step, but seldom both at once.
    case, speeds = bench.case(bench.model, bench.cells_for(32_000)), []
    with scratch() as folder, scratch() as other, ThreadPoolExecutor(2) as pool:
        commands = setup_commands(case, folder) + "run 1 post no\nrun 20 pre no\n"

        def seconds(ranks: int = 1, threads: int = 0, place: Path = folder) -> float:
            return pair_seconds(run_lmp(commands, place, ranks, threads))[0]

        for _ in range(bench.rounds):
            threaded, before, ranked, after = seconds(1, 2), seconds(), seconds(2), seconds()
            apart = max(pool.map(lambda place: seconds(place=place), (folder, other)))
            speeds.append((before + after) / 2 / np.array([threaded, ranked, apart / 2]))
    rows = {
        "speed of two threads / one": "at least 1.8",
        "speed of two ranks / one": "at least 1.8",
        "what the machine allows: two separate runs / one": "",
    }
    for (what, target), values in zip(rows.items(), np.transpose(speeds), strict=True):
        low, median, high = np.percentile(values, [25, 50, 75])
        report(what, median, f"(quartiles {low:.2f}, {high:.2f}) {target}")


def size(bench: Bench) -> None:
    """The cost from 2,000 atoms up."""
    costs = []
    for n_atoms in sorted({2_000, min(32_000, bench.largest), bench.largest}):
        case = bench.case(bench.model, bench.cells_for(n_atoms))
        costs.append(bench.ratio(case, eam(case.atoms)))
        report(f"cost / EAM on {len(case.atoms):,} atoms", costs[-1])
    report("largest / smallest", costs[-1] / costs[0], "at most 1.3")


def memory(bench: Bench) -> None:
    """Peak resident memory beyond that of pair_style zero with the same neighbour list."""
    case = bench.case(bench.model, bench.cells_for(bench.largest))
    zero = replace(case, commands=f"pair_style zero {bench.model.cutoff} full\npair_coeff * *")

    def peak(case: Case, threads: int) -> float:
        with scratch() as folder:
            commands = setup_commands(case, folder) + "run 1\ninfo memory\n"
            output = run_lmp(commands, folder, threads=threads)
        return 2**20 * float(re.findall(r"Maximum resident set size: (\S+) Mbyte", output)[0])

    for threads in (0, 8, 128):
        extra = (peak(case, threads) - peak(zero, threads)) / len(case.atoms)
        style = f"{threads} threads" if threads else "serial"
        what = f"bytes per atom on {len(case.atoms):,} atoms, {style}"
        report(what, extra, "" if threads else "under 100")


def irregular(bench: Bench) -> None:
    """The paper's shape with two species, per neighbour, against the crystal of one."""
    crystal = box("Mo")
    slab = crystal.copy()
    slab.set_cell(crystal.cell.lengths() + np.array([0, 0, 20]))
    solute = box("Mo", 99 * ["Mo"] + ["W"])
    systems = {"crystal": crystal, "slab with vacuum": slab, "1 % solute": solute}
    if file := data_file("water-deepmd", "test"):
        frame = etn.read(file)[0]
        systems["liquid water"] = Atoms(frame.numbers, frame.positions, cell=frame.cell, pbc=True)
        systems["liquid water"] *= (2, 2, 3)
    else:
        print("  liquid water is left out: ETN_DATA has no water-deepmd")
    cases, neighbours = [], []
    for name, atoms in systems.items():
        model = paper_shape(("H", "O") if name == "liquid water" else ("Mo", "W"))
        cases.append(etn_case(atoms, model, bench.folder))
        centres, _ = vesin.ase_neighbor_list("ij", atoms, model.cutoff)
        neighbours.append(len(centres) / len(atoms))
    each = np.array(microseconds(cases, bench.rounds)) / neighbours
    for name, count, own in list(zip(systems, neighbours, each, strict=True))[1:]:
        report(f"{name} ({count:.0f} neighbours) / crystal", own / each[0], "at most 1.5")


def trajectory(atoms: Atoms, model: etn.Model, steps: int) -> list[np.ndarray]:
    """The positions in steps of 2 fs, from velocities of 1000 K."""
    atoms = atoms.copy()
    atoms.calc = etn.Calculator(model)
    spread = np.sqrt(units.kB * 1000 / atoms.get_masses()[:, None])
    atoms.set_velocities(spread * np.random.default_rng(0).normal(size=(len(atoms), 3)))
    return [atoms.get_positions() for _ in VelocityVerlet(atoms, 2 * units.fs).irun(steps)]


def calculator(bench: Bench) -> None:
    """The ASE calculator in 200 steps of MD, with its searches, against LAMMPS's Pair time."""
    for cells, target in (None, "at most 1.4"), (4, ""), (2, ""):
        case = bench.case(bench.fitted, cells)
        atoms, frames = case.atoms.copy(), trajectory(case.atoms, bench.fitted, 200)
        seconds, lammps_time = np.full(len(frames), np.inf), np.inf
        for _ in range(bench.rounds):
            lammps_time = min(lammps_time, *microseconds([case], 1))
            atoms.calc = etn.Calculator(bench.fitted)
            for step, positions in enumerate(frames):
                atoms.positions = positions
                begin = time.thread_time()
                atoms.get_forces()
                seconds[step] = min(seconds[step], time.thread_time() - begin)
        ratio = 1e6 * seconds.mean() / len(atoms) / lammps_time
        report(f"calculator / LAMMPS on {len(atoms):,} atoms", ratio, target)


def core(bench: Bench) -> None:
    """A fitted potential on its crystal, with its core repulsion and without."""
    model = bench.fitted
    arrays = {name: values for name, values in model.arrays.items() if not name.startswith("core.")}
    if len(arrays) == len(model.arrays):
        raise etn.EtnError(f"{model.source} has no core repulsion")
    bare = replace(model, arrays=arrays)
    report("with core / without", bench.ratio(bench.case(model), bench.case(bare)), "at most 1.05")


SECTIONS: dict[str, Callable[[Bench], None]] = {
    section.__name__: section
    for section in (species, isa, mixed, hot, parallel, size, memory, irregular, calculator, core)
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", help=f"default: all of {', '.join(SECTIONS)}")
    parser.add_argument("--model", type=etn.load)
    parser.add_argument("--rounds", type=int, default=10)
    parser.add_argument("--largest", type=int, default=1_000_000, help="atoms, for size and memory")
    parser.add_argument("--steps", type=int, default=10_000, help="of NVE, for mixed")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(sorted(unknown))}; there are {', '.join(SECTIONS)}")
    with scratch() as folder:
        bench = Bench(options.model, options.rounds, options.largest, options.steps, folder)
        for name in options.sections or SECTIONS:
            print(f"{name}: {SECTIONS[name].__doc__}", flush=True)
            SECTIONS[name](bench)


if __name__ == "__main__":
    try:
        main()
    except etn.EtnError as error:
        raise SystemExit(f"error: {error}") from None
