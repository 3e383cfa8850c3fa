"""The paper's study: validation error against the number of parameters.

    python benchmarks/study.py [SET...] [--shapes 9,3,5,3,4,3 ...] [--plot FILE]
    python benchmarks/study.py MoNbTaVW --data db_HEA_v2.xyz
    python benchmarks/study.py BA10 --data ba10.xyz

Fits use the paper's loss and cutoffs, and no core repulsion. ETN_DATA names the folder of the
sets. Without --data, MoNbTaVW splits the 213 cells of MoNbTaVW-valid, and BA10 is replaced by a
ten-element set that is model-labelled with ASE's EMT; both only exercise the script.
"""

import argparse
import math
import os
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.calculators.singlepoint import SinglePointCalculator
from ase.data import covalent_radii
from matplotlib.figure import Figure

import etn
from etn.analysis import errors
from etn.data import labels

PAPER_SHAPES = ("7,3,1,2,2,1", "8,3,2,3,3,2", "9,3,5,3,4,3")


@dataclass(frozen=True)
class Study:
    file: str | None
    valid_share: float
    shapes: Sequence[str]
    paper: str
    cutoff: float = 5.0
    energies_only: bool = False


STUDIES = {
    "NbMoTaW": Study(
        "NbMoTaW/train.xyz.gz",
        0.0,
        PAPER_SHAPES,
        "5 to 6 meV/atom and 150 to 180 meV/Å at best; it also trained on multinary cells",
    ),
    "qm7": Study(
        "qm7/all.xyz.gz",
        1025 / 7211,
        PAPER_SHAPES,
        "plotted only; its set has 7211 molecules and chlorine",
    ),
    "qm9-20k": Study(
        "qm9-20k/all.xyz.gz",
        0.15,
        PAPER_SHAPES,
        "under 10 meV/atom for its larger shapes, on another draw of 20,000",
    ),
    "MoNbTaVW": Study(
        "MoNbTaVW-valid/test.xyz.gz",
        213 / 1423,
        PAPER_SHAPES,
        "test errors of 84, 25 and 18 meV/atom and 560, 300 and 240 meV/Å for these three shapes",
    ),
    "BA10": Study(
        None,
        0.15,
        (*PAPER_SHAPES[:2], "8,3,2,3,3,2,factors=3"),
        "plotted only",
        cutoff=7.0,
        energies_only=True,
    ),
}


def ten_elements(count: int = 1500) -> list[Atoms]:
    """Binary fcc cells of ten pairs of elements."""
    rng = np.random.default_rng(0)
    elements = ["Al", "Cu", "Ag", "Au", "Ni", "Pd", "Pt", "C", "N", "O"]
    cells = []
    for index in range(count):
        atoms = bulk("Cu", cubic=True)
        atoms.symbols = rng.choice([elements[index % 10], elements[(index + 3) % 10]], 4)
        spacing = 1.4 + covalent_radii[atoms.numbers].mean()
        atoms.set_cell(np.diag(math.sqrt(2) * spacing * rng.uniform(0.96, 1.04, 3)), True)
        energy = EMT().get_potential_energy(atoms)
        atoms.calc = SinglePointCalculator(atoms, energy=energy)
        cells.append(atoms)
    return cells


def split(name: str, data: Path | None) -> tuple[list[Atoms], list[Atoms]]:
    study = STUDIES[name]
    if data or study.file:
        structures = etn.read(data or Path(os.environ["ETN_DATA"], study.file))
    else:
        structures = ten_elements()
    if name == "MoNbTaVW":  # as the paper does
        forces = [labels(atoms).forces for atoms in structures]
        pairs = zip(structures, forces, strict=True)
        structures = [atoms for atoms, f in pairs if f is None or np.abs(f).max() <= 5]
    if name == "NbMoTaW":
        held = np.array([atoms.info["etn_split"] == "valid" for atoms in structures])
    else:
        order = np.random.default_rng(0).permutation(len(structures))
        held = order < round(study.valid_share * len(structures))
    return tuple([structures[i] for i in np.flatnonzero(mask)] for mask in (~held, held))


def run(name: str, arguments: argparse.Namespace) -> list[tuple[int, float]]:
    study = STUDIES[name]
    train, valid = split(name, arguments.data)
    print(f"\n{name}: {len(train)} for training, {len(valid)} for validation")
    print(f"The paper: {study.paper}.")
    print("parameters  meV/atom  meV/Å per component  per vector  seconds  shape")
    # The training part of NbMoTaW has no multinary cell, so those would measure extrapolation.
    seen = [atoms for atoms in valid if atoms.info.get("config_type") != "Multinary_SQS"]
    points = []
    for shape in arguments.shapes or study.shapes:
        begin = time.process_time()
        model = etn.fit(
            train,
            valid=seen,
            shape=shape,
            cutoff=study.cutoff,
            loss="paper",
            force_weight=0 if study.energies_only else None,
            core=False,
            grade=False,
            steps=arguments.steps,
            threads=arguments.threads,
            verbose=False,
        )
        seconds = time.process_time() - begin
        for part in [valid, seen][: 1 + (len(seen) < len(valid))]:
            found = errors(model, part)
            energy, force = 1e3 * found["energy_rmse"], 1e3 * (found["force_rmse"] or math.nan)
            print(
                f"{model.n_parameters:10}{energy:10.2f}{force:21.0f}{force * math.sqrt(3):12.0f}"
                f"{seconds:9.0f}  {shape if part is valid else '  without multinary cells'}",
                flush=True,
            )
        points.append((model.n_parameters, energy))
    return points


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sets", nargs="*", metavar="SET", help=", ".join(STUDIES))
    parser.add_argument("--data", type=Path, help="the full set, in any format that etn reads")
    parser.add_argument("--shapes", nargs="+")
    parser.add_argument("--steps", type=int, default=20)
    parser.add_argument("--threads", type=int)
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    if set(arguments.sets) - set(STUDIES) or (arguments.data and len(arguments.sets) != 1):
        parser.error(f"choose from {', '.join(STUDIES)}; --data goes with one of them")
    if not arguments.data and "ETN_DATA" not in os.environ:
        parser.error("ETN_DATA must name the folder of the data sets")
    warnings.simplefilter("ignore", etn.EtnWarning)
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    for name in arguments.sets or STUDIES:
        axes.loglog(*zip(*sorted(run(name, arguments)), strict=True), "o-", label=name)
    if arguments.plot:
        axes.set(xlabel="parameters", ylabel="validation RMSE (meV/atom)")
        axes.legend()
        figure.savefig(arguments.plot, dpi=120)


if __name__ == "__main__":
    main()
