"""Selection against random choice, in a loop of MD, labelling with EMT, and refitting.

    python benchmarks/selection.py

A copper potential that has seen only cold crystals learns the liquid. The loop runs once with
`etn.analysis.select` and once with random choice, and prints the errors of both.
"""

from __future__ import annotations

import argparse
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.calculators.singlepoint import SinglePointCalculator

import etn
import lammps
from etn.analysis import errors, select

EAM = Path(lammps.__file__).parent / "share" / "lammps" / "potentials" / "Cu_mishin1.eam.alloy"
SHAPE = "8,3,3,1,3,2"


def label(atoms: Atoms) -> Atoms:
    atoms = Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=True, calculator=EMT())
    results = {
        name: atoms.calc.get_property(name, atoms) for name in ("energy", "forces", "stress")
    }
    atoms.calc = SinglePointCalculator(atoms, **results)
    return atoms


def cold_crystals(seed: int) -> list[Atoms]:
    crystals = [bulk("Cu", a=a, cubic=True).repeat(2) for a in (3.60, 3.66, 3.72)]
    for index, atoms in enumerate(crystals):
        atoms.rattle(0.05, seed=10 * seed + index)
    return crystals


def explore(model: etn.Model | None, seed: int, steps: int) -> list[Atoms]:
    """The frames of in.explore, with a model or else with the EAM potential that LAMMPS ships."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["lmp", "-in", str(Path(__file__).resolve().with_name("in.explore"))]
        command += ["-var", "seed", str(seed), "-var", "steps", str(steps)]
        if model is None:
            shutil.copy(EAM, folder)
            command += ["-var", "style", "eam/alloy", "-var", "potential", EAM.name]
        else:
            model.save(Path(folder, "Cu.etn"))
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        dump = Path(folder, "explore.dump")
        # An early model may not last to the end; the frames until then are what it should learn.
        if not dump.exists():
            raise SystemExit(f"LAMMPS did not start the run:\n{result.stdout}{result.stderr}")
        return etn.read(dump, require_labels=False)


def learn(
    selecting: bool, seed: int, settings: argparse.Namespace
) -> Iterator[tuple[int, etn.Model]]:
    """The number of labels and the model, at the start and after each round."""
    rng = np.random.default_rng(seed)
    data = [label(atoms) for atoms in cold_crystals(seed)]
    for round_ in range(settings.rounds + 1):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", etn.EtnWarning)  # early models have too few data
            model = etn.fit(
                data,
                shape=etn.Shape.parse(SHAPE),
                cutoff=5.0,
                seed=seed,
                steps=settings.fit_steps,
                threads=1,
                verbose=False,
            )
        yield len(data), model
        if round_ < settings.rounds:
            frames = explore(model, 1000 * (seed + 1) + round_, settings.md_steps)
            if selecting:
                chosen = [pick.candidate for pick in select(model, frames, n=settings.batch)]
            else:
                chosen = rng.permutation(len(frames))[: settings.batch].tolist()
            data += [label(frames[index]) for index in chosen]


def parse(arguments: list[str] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="Active learning against random choice.")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--batch", type=int, default=2, help="structures to label in each round")
    parser.add_argument("--seeds", type=int, default=3, help="repeats to average over")
    parser.add_argument("--md-steps", type=int, default=5000)
    parser.add_argument("--fit-steps", type=int, default=40)
    parser.add_argument("--tests", type=int, default=100, help="test structures, up to 100")
    return parser.parse_args(arguments)


def compare(settings: argparse.Namespace) -> tuple[list[int], np.ndarray]:
    """Numbers of labels, and force RMSEs in meV/Å as [selected or random, seed, round]."""
    # The test structures come from a run of another potential, so they favour neither method.
    frames = explore(None, 1, settings.md_steps)
    tests = [label(atoms) for atoms in frames[:: max(1, len(frames) // settings.tests)]]
    rmse = np.zeros((2, settings.seeds, settings.rounds + 1))
    counts: list[int] = []
    for method, seed in np.ndindex(2, settings.seeds):
        print(f"{('Selection', 'Random choice')[method]}, seed {seed}", file=sys.stderr)
        rounds = list(learn(method == 0, seed, settings))
        counts = [count for count, _ in rounds]
        rmse[method, seed] = [1000 * errors(model, tests)["force_rmse"] for _, model in rounds]
    return counts, rmse


def show(counts: list[int], rmse: np.ndarray) -> None:
    print("Force RMSE in meV/Å: median over the seeds (lowest to highest)")
    print(f"{'labels':>6}  {'selected':<28}random")
    for count, methods in zip(counts, rmse.transpose(2, 0, 1), strict=True):
        cells = [f"{np.median(e):.1f} ({e.min():.1f} to {e.max():.1f})" for e in methods]
        print(f"{count:6}  {cells[0]:<28}{cells[1]}")


if __name__ == "__main__":
    show(*compare(parse()))
