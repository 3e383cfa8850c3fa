"""Are the shipped potentials safe? Each section prints its figures beside their targets.

    python benchmarks/safety.py [SECTION...] [--potentials Mo Cu] [--quick]

The sections elastic and grade need ETN_DATA. The exit status is 1 if a target is missed.
"""

import argparse
import os
import re
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from ase import Atoms

import etn
import selection
from etn.analysis import check, crystals
from etn.analysis.batches import grades
from etn.data import group
from etn.lammps import plugin_folder
from support.boxes import CRYSTALS, data_file
from support.strained_cells import cubic_constants
from support.survival import cascade, liquid

Results = Iterator[tuple[bool, str]]

# Measured, in K; for the alloy, the mean of its elements.
MELTING_POINTS = {"Mo": 2896, "Cu": 1358, "Ni": 1728, "Si": 1687, "NbMoTaW": 3158}
HOTTEST_TRAINED = 1518  # K
# Most descriptions of the Si vacancy cells have their two temperatures swapped. The DFT energies
# tell them apart: about -5.3 eV/atom for the cold crystal, and -4.7 for the liquid.
MOLTEN = -5.0


def data(name: str, *parts: str) -> list[Atoms]:
    paths = [data_file(name, part) for part in parts]
    if None in paths:
        raise SystemExit(f"The data of {name} are not under ETN_DATA.")
    return etn.read([path for path in paths if path])


def check_section(options: argparse.Namespace) -> Results:
    """etn check"""
    for name in options.potentials:
        report = check(name, steps=100 if options.quick else None)
        remarks = [f"{f['status']}: {f['text']}" for f in report["findings"] if f["status"] != "ok"]
        verdict = "passed" if report["passed"] else "failed"
        yield report["passed"], "\n        ".join([f"{name}: {verdict}", *remarks])


def liquid_section(options: argparse.Namespace) -> Results:
    """100 ps of liquid at 1.5 times the melting point and zero pressure, 3 seeds"""
    for name in options.potentials:
        for seed in range(1, 2 if options.quick else 4):
            yield liquid(name, 1.5 * MELTING_POINTS[name], 1 if options.quick else 100, seed)


def cascade_section(options: argparse.Namespace) -> Results:
    """A 2 keV cascade in Mo"""
    yield cascade(8, 200, 1) if options.quick else cascade(20, 2000, 5)


def elastic_section(options: argparse.Namespace) -> Results:
    """Lattice (0.5 %) and elastic (10 %) constants against the DFT stresses of strained cells"""
    for name in options.potentials:
        model, training = etn.load(name), data(name, "train")
        lattice, _, _, elements = CRYSTALS[name]
        for element in elements:
            cells = [a for a in training if group(a) in ("Elastic", f"{element}_Elastic")]
            crystal = crystals.relaxed_crystal(model, element, lattice)
            if crystal is None:
                yield False, f"{name}: {lattice} {element} has no minimum"
                continue
            # The DFT cells are strained uniformly, without relaxing the atoms, and so are these.
            stiffness = crystals.elastic_tensor(model, crystal, relax=False)
            values = crystal.cell[0, 0], stiffness[0, 0], stiffness[0, 1], stiffness[3, 3]
            references = [cubic_constants(cells, len(crystal), by) for by in ("stress", "energy")]
            for key, value, by_stress, by_energy in zip(
                ("a", "C11", "C12", "C44"), values, *references, strict=True
            ):
                limit, form, unit = (0.005, ".4f", "Å") if key == "a" else (0.1, ".1f", "GPa")
                text = f"{name:8}{element:3}{key:4}{value:7{form}} {unit:4} DFT {by_stress:7{form}}"
                text += f" {value / by_stress - 1:+7.2%}  (target ±{limit:.1%})"
                if np.isfinite(by_energy):
                    text += f"; from the energies {by_energy:{form}}"
                yield abs(value / by_stress - 1) <= limit, text


def grade_section(options: argparse.Namespace) -> Results:
    """The grade of a Si model that was fitted to the cells at or below 1518 K"""

    def described(atoms: Atoms) -> int:
        match = re.search(r"(\d+) K", atoms.info.get("description", ""))
        return int(match[1]) if match else 0  # strained cells and surfaces are static

    def kelvin(atoms: Atoms) -> int:
        if options.as_described or group(atoms) != "Vacancy":
            return described(atoms)
        return 3374 if atoms.get_potential_energy() / len(atoms) > MOLTEN else 300

    training, testing = data("Si", "train"), data("Si", "test")
    if swapped := sum(kelvin(atoms) != described(atoms) for atoms in training + testing):
        print(f"  {swapped} vacancy cells go by their DFT energy, against their description.")
    cool = [atoms for atoms in training if kelvin(atoms) <= HOTTEST_TRAINED]
    model = etn.fit(cool, size=options.size, steps=3 if options.quick else None, verbose=False)
    hotter = [atoms for atoms in training + testing if kelvin(atoms) > HOTTEST_TRAINED]
    cooler = [atoms for atoms in testing if kelvin(atoms) <= HOTTEST_TRAINED]
    for kind, cells, low, high in ("hotter", hotter, 0.9, 1), ("held-out cooler", cooler, 0, 0.1):
        largest = np.array([values.max() for values in grades(model, cells)])
        share = np.mean(largest > 1)
        target = f"at least {low:.0%}" if low else f"at most {high:.0%}"
        text = f"{np.sum(largest > 1)} of {len(cells)} {kind} cells are above 1: {share:.0%}"
        text += f" (target {target}); grades from {largest.min():.3g} to {largest.max():.3g}"
        yield low <= share <= high, text


def selection_section(options: argparse.Namespace) -> Results:
    """Selection against random choice"""
    quick = "--rounds 1 --seeds 1 --md-steps 200 --fit-steps 3 --tests 5"
    counts, rmse = selection.compare(selection.parse(quick.split() if options.quick else []))
    selection.show(counts, rmse)
    medians = np.median(rmse, axis=1)
    goal = medians[1].min()
    selected, random = (
        next((n for n, error in zip(counts, curve, strict=True) if error <= goal), np.inf)
        for curve in medians
    )
    text = f"{goal:.1f} meV/Å, the best of random choice, takes it {random} labels"
    yield selected < random, f"{text}, and selection {selected} (target: fewer)"


SECTIONS = {
    "check": check_section,
    "elastic": elastic_section,
    "grade": grade_section,
    "selection": selection_section,
    "liquid": liquid_section,
    "cascade": cascade_section,
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the safety of the shipped potentials.")
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--potentials", nargs="+", choices=CRYSTALS, default=list(CRYSTALS))
    parser.add_argument("--size", default="medium", help="of the model in the section grade")
    parser.add_argument(
        "--as-described", action="store_true", help="in grade, trust the swapped temperatures"
    )
    parser.add_argument("--quick", action="store_true", help="only see that the sections run")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")
    os.environ.setdefault("LAMMPS_PLUGIN_PATH", plugin_folder())
    os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    if options.quick:
        print("These runs are cut short, so their figures say nothing about the targets.")
    missed = 0
    for name in options.sections or SECTIONS:
        print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
        for met, text in SECTIONS[name](options):
            print(f"  {'met ' if met else 'MISS'}  {text}", flush=True)
            missed += not met
    sys.exit(1 if missed else 0)


if __name__ == "__main__":
    try:
        main()
    except etn.EtnError as error:
        sys.exit(f"{Path(__file__).name}: {error}")
