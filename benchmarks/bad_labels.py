"""What one spoilt frame in a hundred does to a fit, and whether the fit names it.

    python benchmarks/bad_labels.py [SET...] [--size small] [--steps 16]

Every tenth frame is validation data, and frames are spoilt in both parts: an energy becomes 0, or
forces are in Hartree/Bohr, reversed or shuffled. ETN_DATA names the folder of the public data sets.
The exit status is 1 if a frame goes unnamed, a sound one is accused, or an error rises by over 5 %.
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


def fitted(name: str, data: Sequence[Atoms], options: argparse.Namespace) -> tuple[list, set[int]]:
    """The test errors in meV/atom and meV/Å, and the frames that the fit names."""
    train = [atoms for index, atoms in enumerate(data) if index % 10]
    settings = {"size": options.size, "steps": options.steps, "topology": "train", "threads": 1}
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
    options, met = parser.parse_args(), True
    for name in options.sets or CUTOFFS:
        data, rng = read(name, "train"), np.random.default_rng(0)
        clean, accused = fitted(name, data, options)
        print(f"{name}, clean: {clean[0]:.3g} meV/atom, {clean[1]:.1f} meV/Å, {len(accused)} named")
        for label in "energy", "forces":
            bad = picks(data, rng)
            changed = [spoilt(a, label, rng) if i in bad else a for i, a in enumerate(data)]
            found, named = fitted(name, changed, options)
            energy, force = np.divide(found, clean)
            met &= named == bad and not accused and max(energy, force) <= MOST_RISE
            print(
                f"{name}, {label}: {len(named & bad)} of {len(bad)} named,"
                f" {len(named - bad)} others; errors rise {energy:.3f} and {force:.3f} times",
                flush=True,
            )
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
