"""The cost of etn/kk on a host back end, as a multiple of etn/omp. The target is at most 1.3.

    python benchmarks/kokkos.py LMP PLUGINS [--threads 1 2] [--cells 10] [--rounds 30] [--cpu]

Both styles take turns in one LAMMPS process. The cost is the least Pair time of ten steps, with the
global virial in every step and one new neighbour list. On a busy machine, --cpu takes the mean
processor time of all threads instead, which misses idle ones; set OMP_WAIT_POLICY=passive with it.
"""

import argparse
import os
import re
import statistics
import subprocess
import sys
from pathlib import Path

import etn
from support.boxes import box
from support.timing import etn_case, pair_seconds, scratch, setup_commands

TARGET = 1.3
STEPS = 10
SHAPES = ("9,3,5,3,4,3", "8,4,4,1,4,6")
STYLES = ("etn/omp", "etn/kk")


def microseconds(options: argparse.Namespace, shape: str, threads: int) -> list[float]:
    """Per atom and step, for each of STYLES."""
    atoms = box("Mo", cells=options.cells)
    with scratch() as folder:
        case = etn_case(atoms, etn.Model.random(["Mo"], etn.Shape.parse(shape)), folder)
        script = setup_commands(case, folder) + f"neigh_modify every {STEPS} delay 0 check no\n"
        script += "timer full\n" if options.cpu else ""
        for style in STYLES * options.rounds:
            script += case.commands.replace("pair_style etn", f"pair_style {style}")
            script += f"\nrun {STEPS}\n"
        (folder / "in").write_text(script)
        done = subprocess.run(
            [options.lmp.resolve(), "-in", "in", "-k", "on", "t", str(threads), "-sf", "kk"],
            cwd=folder,
            env=os.environ | {"LAMMPS_PLUGIN_PATH": str(options.plugins.resolve())},
            capture_output=True,
            text=True,
        )
    if done.returncode != 0:
        sys.exit(f"LAMMPS failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    seconds = pair_seconds(done.stdout)
    if options.cpu:
        rows = re.findall(r"^Pair +\|.*", done.stdout, re.MULTILINE)
        percents = [float(row.split("|")[5]) for row in rows]
        seconds = [wall * percent / 100 for wall, percent in zip(seconds, percents, strict=True)]
    # Processor time is sampled by ticks, so its least value is only the luckiest.
    typical = statistics.mean if options.cpu else min
    return [1e6 * typical(seconds[k::2]) / (STEPS * len(atoms)) for k in range(2)]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("lmp", type=Path)
    parser.add_argument("plugins", type=Path)
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--cells", type=int, default=10)
    parser.add_argument("--rounds", type=int, default=30)
    parser.add_argument("--cpu", action="store_true")
    options = parser.parse_args()
    print(f"{'shape':14}{'threads':>8}{'etn/omp µs':>12}{'etn/kk µs':>12}{'ratio':>8}")
    ratios = []
    for shape in SHAPES:
        for threads in options.threads:
            omp, kokkos = microseconds(options, shape, threads)
            ratios.append(kokkos / omp)
            print(f"{shape:14}{threads:8}{omp:12.3f}{kokkos:12.3f}{ratios[-1]:8.2f}", flush=True)
    return int(max(ratios) > TARGET)


if __name__ == "__main__":
    sys.exit(main())
