"""Students of the built-in teacher: whether they last, and how close they come to it and to DFT.

    python benchmarks/students.py [CASE...] [--seeds 0 1] [--folder labels/students]

Each is learnt with no option but its temperatures, and all its labels are model-labelled. It then
runs for 100 ps in LAMMPS at the top of its range, with 400 atoms or more. LLZO is learnt from one
frame, and corrected by five with their DFT labels. ETN_DATA names the folder of the data sets.
A run that was stopped goes on. The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import re
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.spacegroup import crystal

import etn
from classifier import production
from etn.analysis import errors
from etn.learning.cells import supercell
from etn.learning.teachers import calculator_teacher
from etn.md import Known
from etn.md.known import default_witness
from etn.structures.disorder import realisation
from learning import perovskite

MOST_MINUTES = 15
MOST_OFF = {"lattice": 0.003, "elastic": 0.1, "phonons": 0.3}  # two shares, and THz
MOST_FROM_DFT = {"PbTe": 0.038, "LLZO": 0.030}  # eV/Å


def data(name: str, part: str) -> list[Atoms]:
    return etn.read(Path(os.environ["ETN_DATA"], name, f"{part}.xyz.gz"))


def argyrodite() -> Atoms:
    """Li6PS5Cl with half of its free S and its Cl exchanged."""
    sites = [(0.25, 0.25, 0.023), (0.5, 0.5, 0.5), (0.617,) * 3, (0.25,) * 3, (0, 0, 0)]
    atoms = crystal(
        ["Li", "P", "S", "S", "Cl"], sites, spacegroup=216, cellpar=[10.1] * 3 + [90] * 3
    )
    half = {"S": 0.5, "Cl": 0.5}
    atoms.info["occupancy"] = {"3": half, "4": half}
    return atoms


CASES = {
    "Li6PS5Cl": (argyrodite, (300, 1200)),
    "MgO": (lambda: bulk("MgO", "rocksalt", 4.25), (300, 4000)),
    "SrTiO3": (perovskite, (300, 2000)),
    "PbTe": (lambda: bulk("PbTe", "rocksalt", 6.56), (300, 900)),
    "LLZO": (lambda: data("LLZO", "train")[0], (300, 2000)),
}


def differences(sheet: dict) -> dict[str, float]:
    """From the teacher: the largest of each kind."""
    lengths = [f for f in sheet["figures"] if f["unit"] == "Å"]
    own, theirs = sheet["curves"], sheet["against_curves"]
    found = {"lattice": max(abs(f["value"] / f["against"]["value"] - 1) for f in lengths)}
    tensors = np.array([own["elastic"], theirs["elastic"]])
    found["elastic"] = np.ptp(tensors, axis=0).max() / np.abs(tensors[1]).max()
    modes = np.array([side["phonons"]["frequencies"] for side in (own, theirs)])
    gaps = np.ptp(modes, axis=0)
    return found | {"phonons": gaps.max(), "phonons, RMS,": np.sqrt(np.mean(gaps**2))}


def judged(name: str, seed: int, options: argparse.Namespace) -> Iterator[tuple[str, bool]]:
    (make, temperature), output = CASES[name], options.folder / f"{name}-{seed}.etn"
    few = data("LLZO", "train")[:: 1 + len(data("LLZO", "train")) // 5] if name == "LLZO" else None
    started, folder = time.process_time(), output.with_suffix(".learn")
    with warnings.catch_warnings(record=True) as caught:
        keywords = {"seed": seed, "threads": 1, "verbose": options.verbose}
        model = etn.learn(make(), temperature=temperature, data=few, output=output, **keywords)
    minutes = (time.process_time() - started) / 60
    yield f"{minutes:.1f} processor minutes", minutes <= MOST_MINUTES
    failed = [str(each.message) for each in caught if "fails etn check" in str(each.message)]
    yield "; ".join(failed) or "it passed its check", not failed
    reported = float(re.search(r"never fitted.* and (\S+) meV/Å, of", " ".join(model.notes))[1])
    yield f"it reports {reported:g} meV/Å from its teacher", True
    if name in MOST_FROM_DFT:
        error = errors(model, test := data(name, "test"))["force_rmse"]
        yield f"{1000 * error:.1f} meV/Å from DFT", error <= MOST_FROM_DFT[name]
    if name == "LLZO":
        return
    if name == "PbTe":
        error = 1000 * errors(model, calculator_teacher("nequix", ()).label(test))["force_rmse"]
        yield f"{error:.1f} from the teacher on those cells", abs(reported / error - 1) <= 0.25
    for key, value in differences(json.loads((folder / "properties.json").read_text())).items():
        yield f"{key} off by {value:.3g}", value <= MOST_OFF.get(key, np.inf)
    unit = realisation(make())
    start = supercell(unit, 450) if len(unit) < 50 else unit.repeat(2)
    known = Known(model, etn.read(folder / "labels"), default_witness(model.elements))
    fault = production(model, known, start, temperature[1], options.picoseconds, seed + 1, dt=2.0)
    yield f"{len(start)} atoms {fault or 'lasted'}", not fault and len(start) >= 400


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1])
    parser.add_argument("--picoseconds", type=float, default=100.0)
    parser.add_argument("--folder", type=Path, default=Path("labels/students"))
    parser.add_argument("--verbose", action="store_true", help="show the progress")
    options, met = parser.parse_args(), []
    options.folder.mkdir(parents=True, exist_ok=True)
    for name in options.cases:
        for seed in options.seeds:
            for text, is_met in judged(name, seed, options):
                print(f"{name}, seed {seed}: {text}{'' if is_met else '  MISSED'}", flush=True)
                met.append(is_met)
    return int(not all(met))


if __name__ == "__main__":
    raise SystemExit(main())
