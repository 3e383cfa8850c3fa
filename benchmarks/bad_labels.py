"""What one spoilt frame in a hundred does to a fit, and whether the fit names it.

    python benchmarks/bad_labels.py [SET...] [--size small] [--steps 16]

Every tenth frame is validation data, and frames are spoilt in both parts: an energy becomes 0, or
forces are in Hartree/Bohr, reversed or shuffled. ETN_DATA names the folder of the public data sets.
The exit status is 1 if a frame goes unnamed, a sound one is accused, or an error rises by over 5 %
in the mean over the seeds.
"""

import argparse
import re
import sys
import warnings
from collections.abc import Sequence

import numpy as np
from ase import Atoms, units
from ase.calculators.singlepoint import SinglePointCalculator

import etn
from defaults import read
from etn.analysis import errors
from etn.data import labels

CUTOFFS = {"zuo2020-Mo": 5.1, "NbMoTaW": 5.0, "LLZO": 5.0}
MOST_RISE = 1.05
_LEAST_FORCES = 0.3  # eV/Å; smaller ones cannot be spoilt by much


def spoilt(atoms: Atoms, label: str, rng: np.random.Generator) -> Atoms:
    values = {name: x for name, x in labels(atoms)._asdict().items() if x is not None}
    if label == "energy":
        values["energy"] = 0.0
    else:
        forces = values["forces"]
        ways = forces * units.Hartree / units.Bohr, -forces, rng.permutation(forces)
        values["forces"] = ways[rng.integers(len(ways))]
    atoms = atoms.copy()
    atoms.calc = SinglePointCalculator(atoms, **values)
    return atoms


def picks(data: Sequence[Atoms], rng: np.random.Generator) -> set[int]:
    """A hundredth of the training frames and of the validation frames, and at least one of each."""
    usable = [
        i for i, a in enumerate(data) if len(a) > 3 and labels(a).forces.std() > _LEAST_FORCES
    ]
    chosen = set()
    for is_held, share in (False, 0.009), (True, 0.001):
        among = [i for i in usable if (i % 10 == 0) == is_held]
        chosen |= {*rng.choice(among, max(1, round(share * len(data))), replace=False).tolist()}
    return chosen


def fitted(
    name: str, data: Sequence[Atoms], seed: int, options: argparse.Namespace
) -> tuple[list, set[int]]:
    """The test errors in meV/atom and meV/Å, and the frames that the fit names."""
    train = [atoms for index, atoms in enumerate(data) if index % 10]
    settings = {"size": options.size, "steps": options.steps, "topology": "train", "threads": 1}
    settings["seed"] = seed
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = etn.fit(train, valid=data[::10], cutoff=CUTOFFS[name], verbose=False, **settings)
    lists = re.findall(r"frames? ([\d, ]+):", "\n".join(str(item.message) for item in caught))
    found = errors(model, read(name, "test"))
    named = {int(word) for text in lists for word in text.split(",")}
    return [1e3 * found["energy_rmse"], 1e3 * found["force_rmse"]], named


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="*", metavar="SET", help=", ".join(CUTOFFS))
    parser.add_argument("--size", default="small")
    parser.add_argument("--steps", type=int, default=16)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    options, met = parser.parse_args(), True
    for name in options.sets or CUTOFFS:
        data, rises = read(name, "train"), {"energy": [], "forces": []}
        for seed in options.seeds:
            rng = np.random.default_rng(seed)
            clean, accused = fitted(name, data, seed, options)
            print(f"{name}, seed {seed}: {clean[0]:.3g} meV/atom and {clean[1]:.1f} meV/Å if clean")
            for label, own in rises.items():
                bad = picks(data, rng)
                changed = [spoilt(a, label, rng) if i in bad else a for i, a in enumerate(data)]
                found, named = fitted(name, changed, seed, options)
                own.append(np.divide(found, clean))
                met &= named == bad and not accused
                print(
                    f"  {label}: {len(named & bad)} of {len(bad)} named, and these sound ones:"
                    f" {sorted(named - bad | accused)}; errors times {own[-1].round(3)}",
                    flush=True,
                )
        for label, own in rises.items():
            mean = np.exp(np.log(own).mean(axis=0))
            met &= mean.max() <= MOST_RISE
            print(f"{name}, spoilt {label}: in the mean, errors times {mean.round(3)}")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
