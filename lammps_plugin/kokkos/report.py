"""Checks and times etn/kk on the shipped potentials beside eam/alloy/kk, and prints a report.

It needs only Python's standard library. The exit status is as for check.py.
"""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import check

PRECISIONS = "double", "mixed"
LIST_STEPS = 20
ATOM_STEPS = 5e6  # of a timed run, within 1 to 10 new lists
RUNS = 3  # the fastest counts

# The time step is tiny, so that every style sees the same positions.
BOX = """\
clear
units metal
lattice {lattice} {constant}
region box block 0 {cells} 0 {cells} 0 {cells}
create_box {n_types} box
create_atoms 1 box
{deal}
displace_atoms all random 0.14 0.14 0.14 1 units box
mass * 90
{pair}
neighbor 1.0 bin
neigh_modify every {list_steps} delay 0 check no
fix move all nve
timestep 1e-6
"""


class Crystal(NamedTuple):
    """What a potential is timed on."""

    lattice: str
    cell_atoms: int
    constant: float
    symbols: list[str]


ALLOY = Crystal("bcc", 2, 3.24, ["Nb", "Mo", "Ta", "W"])
CRYSTALS = {
    "Mo": Crystal("bcc", 2, 3.168, ["Mo"]),
    "Cu": Crystal("fcc", 4, 3.621, ["Cu"]),
    "Ni": Crystal("fcc", 4, 3.508, ["Ni"]),
    "Si": Crystal("diamond", 8, 5.469, ["Si"]),
    "NbMoTaW": ALLOY,
    "universal": ALLOY,
}


def potential(name: str) -> Path:
    """A shipped one, in a checkout or else in an installed package."""
    for folder in Path(__file__).resolve().parents[2:5]:
        if (path := folder / "potentials" / f"{name}.etn").is_file():
            return path
    raise check.CheckError(
        f"{name}.etn was not found; run this from a checkout or an installed etn"
    )


def timed(
    command: list[str], crystal: Crystal, pair: str, sizes: list[int], folder: Path
) -> list[tuple[float, int]]:
    """Microseconds per atom and whole step of MD, and the atoms, for each size."""
    n = len(crystal.symbols)
    deal = "\n".join(f"set type 1 type/ratio {k} {1 / k} {k}" for k in range(n, 1, -1))
    script = ""
    for size in sizes:
        cells = max(1, round((size / crystal.cell_atoms) ** (1 / 3)))
        script += BOX.format(
            **crystal._asdict(), cells=cells, n_types=n, deal=deal, pair=pair, list_steps=LIST_STEPS
        )
        steps = LIST_STEPS * min(10, max(1, round(ATOM_STEPS / size / LIST_STEPS)))
        script += f"run {steps} post no\n" * RUNS
    runs = check.costs(check.run(command, script, folder))
    return [min(runs[k : k + RUNS]) for k in range(0, len(runs), RUNS)]


def rows(options: argparse.Namespace, name: str, folder: Path) -> list[str]:
    """Of the table of costs. model.etn must be in `folder`."""
    crystal, kokkos = CRYSTALS[name], check.programs(options)[1]
    coeff = f"pair_coeff * * ./model.etn {' '.join(crystal.symbols)}"
    styles = [
        (kokkos + check.PACKAGE, f"pair_style etn precision {p}\n{coeff}") for p in PRECISIONS
    ]
    if options.eam != "none":  # with the settings that LAMMPS finds best for it
        coeff = "pair_coeff * * ./copper.eam.alloy" + " Cu" * len(crystal.symbols)
        styles.append((kokkos, f"pair_style eam/alloy\n{coeff}"))
    columns = [timed(command, crystal, pair, options.atoms, folder) for command, pair in styles]
    lines = []
    for (double, atoms), (mixed, _), *eam in zip(*columns, strict=True):
        cells = [f"`{name}.etn`", f"{atoms:,}", f"{1 / double:.3g}", f"{1 / mixed:.3g}"]
        cells += [f"{x / eam[0][0]:.1f}" if eam else "-" for x in (double, mixed)]
        lines.append(f"| {' | '.join(cells)} |")
    return lines


def describe_machine(options: argparse.Namespace, folder: Path) -> None:
    """Print the version of LAMMPS, and the cards that their makers' tools list."""
    print(check.run(check.programs(options)[1], "", folder).partition("\n")[0])
    for tool in (
        ["nvidia-smi", "--query-gpu=name,driver_version", "--format=csv,noheader"],
        ["rocm-smi", "--showproductname"],
    ):
        if shutil.which(tool[0]):
            print(subprocess.run(tool, capture_output=True, text=True, check=False).stdout.strip())


def report(options: argparse.Namespace, folder: Path) -> bool:
    """Print it, and say whether etn/kk agrees with etn."""
    describe_machine(options, folder)
    if options.eam != "none":
        shutil.copy(options.eam, folder / "copper.eam.alloy")
    print("\nMillions of atom steps in a second, and cost as a multiple of eam/alloy/kk:\n")
    print("| potential | atoms | speed, double | speed, mixed | cost, double | cost, mixed |")
    print("|---|---|---|---|---|---|")
    found: dict[str, list[check.Comparison]] = {precision: [] for precision in PRECISIONS}
    for name in options.only:
        for precision, results in found.items():
            symbols = CRYSTALS[name].symbols
            results.append(check.compare(options, potential(name), symbols, precision, folder))
        print(*rows(options, name, folder), sep="\n", flush=True)
    print(f"\nLargest relative difference of etn/kk ({found['double'][0].kernel}) from etn:")
    for precision, results in found.items():
        print(f"- {precision}: {max(max(one.differences.values()) for one in results):.1e}")
    agrees = all(one.agrees for results in found.values() for one in results)
    print("\nPASSED" if agrees else f"\n{check.FAILED}")
    return agrees


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    check.add_lammps_options(parser)
    add = parser.add_argument
    add("--eam", required=True, help="Cu_mishin1.eam.alloy of LAMMPS's potentials, or 'none'")
    add("--atoms", type=int, nargs="+", default=[2000, 32_000, 250_000], help="roughly")
    add("--only", nargs="+", choices=list(CRYSTALS), default=list(CRYSTALS))
    return check.exit_status(parser, report)


if __name__ == "__main__":
    sys.exit(main())
