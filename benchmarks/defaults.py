"""The test errors, the time and the MD cost of `etn fit` with no options, beside the peers.

    python benchmarks/defaults.py [SET...] [--seeds 0 1 2] [--threads N] [--keep FOLDER]

It prints the table of docs/accuracy.md. ETN_DATA names the folder of the public data sets. Times
are processor seconds. Cost is LAMMPS's Pair time as a multiple of EAM's, on the boxes of cost.py.
The exit status is 1 if a target is missed.
"""

import argparse
import os
import sys
import time
from pathlib import Path
from typing import NamedTuple

from ase import Atoms

import etn
from etn.analysis import errors
from support.boxes import ELEMENTS, box

MOST_SECONDS = 600


class Target(NamedTuple):
    """The peer with its force RMSE, and the most that ours may be, in meV/Å."""

    peer: str
    peer_error: float
    most: float


# By set, and then by test file.
TARGETS = {
    "LLZO": {"test": Target("NEP", 27.1, 24)},
    "PbTe": {"test": Target("NEP", 37.0, 22)},
    "SiO2-small": {"test": Target("NEP, on 11 times the data", 185, 180)},
    "acac": {"test": Target("MACE", 5.1, 14), "test_600K": Target("MACE", 22.4, 42)},
    "dipeptides": {"test": Target("CACE", 72.4, 90)},
    "HEA25-small": {"test": Target("zero forces", 2289, 1100)},
    "zuo2020-Mo": {"test": Target("MTP", 151, 151)},
    "zuo2020-Cu": {"test": Target("MTP", 13.5, 12.4)},
    "zuo2020-Ni": {"test": Target("MTP", 26.9, 27.5)},
    "zuo2020-Si": {"test": Target("MTP", 88, 83)},
}
MOST_COST = {"LLZO": 3.2, "PbTe": 9.0}


def read(name: str, part: str) -> list[Atoms]:
    return etn.read(Path(os.environ["ETN_DATA"], name, f"{part}.xyz.gz"))


def measured_cost(name: str, model: etn.Model) -> float | None:
    """None for a set without a box."""
    if (name := name.removeprefix("zuo2020-")) not in ELEMENTS:
        return None
    atoms = box(name)
    from support.timing import eam, etn_case, microseconds, scratch

    with scratch() as folder:
        unit, own = microseconds([eam(atoms), etn_case(atoms, model, folder)])
    return own / unit


def print_rows(name: str, seed: int, options: argparse.Namespace) -> bool:
    """Returns whether the set's targets are met."""
    data, started = read(name, "train"), time.process_time()
    model = etn.fit(data, seed=seed, threads=options.threads, verbose=options.verbose)
    seconds = time.process_time() - started
    if options.keep:
        model.save(options.keep / f"{name}-{seed}.etn")
    cost = measured_cost(name, model)
    met = seconds <= MOST_SECONDS and (cost or 0) <= MOST_COST.get(name, cost or 0)
    for part, target in TARGETS[name].items():
        found = errors(model, read(name, part))
        energy, force = 1e3 * found["energy_rmse"], 1e3 * found["force_rmse"]
        met &= force <= target.most
        cells = [name + part.removeprefix("test").replace("_", ", "), seed, f"{model.cutoff:g}"]
        cells += [model.n_parameters, f"{energy:.3g}", f"{force:.1f}", f"{target.most:g}"]
        cells += [target.peer, f"{target.peer_error:g}", f"{cost:.1f}" if cost else ""]
        print("|", " | ".join(map(str, cells)), f"| {seconds:.0f} |", flush=True)
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="*", metavar="SET", help=", ".join(TARGETS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="where to save the models")
    parser.add_argument("--verbose", action="store_true", help="show the progress of the fits")
    options = parser.parse_args()
    if unknown := set(options.sets) - TARGETS.keys():
        parser.error(f"there is no set {', '.join(sorted(unknown))}")
    header = ["data", "seed", "cutoff, Å", "parameters", "energy, meV/atom", "force, meV/Å"]
    header += ["target, meV/Å", "peer", "its force, meV/Å", "cost, × EAM", "fit, s"]
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    names = options.sets or TARGETS
    met = [print_rows(name, seed, options) for name in names for seed in options.seeds]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
