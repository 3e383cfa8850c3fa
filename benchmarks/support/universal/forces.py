"""Force errors on public DFT sets, beside those of NEP89 and the teacher."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from ase import Atoms

import etn
from etn.data import labels
from support.nep import MISSING, nep89
from support.universal.bench import Bench, verdict

SETS = (
    *(f"zuo2020-{element}" for element in ("Mo", "Cu", "Ni", "Si")),
    *("NbMoTaW", "LLZO", "PbTe", "SiO2-small", "HEA25-small", "hot-compounds"),
)
MEAN_RATIO = 0.47


def read(name: str) -> list[Atoms]:
    """The test frames of a set."""
    return etn.read(Path(os.environ["ETN_DATA"], name, "test.xyz.gz"))


def _squares(forces: Callable[[Atoms], np.ndarray], frames: Sequence[Atoms]) -> list[float]:
    return [float(np.sum((forces(atoms) - labels(atoms).forces) ** 2)) for atoms in frames]


def _row(bench: Bench, name: str) -> list[float] | None:
    """The RMSE of NEP89, the teacher and the model in meV/Å, on the same frames."""
    frames = read(name)
    if not all(bench.knows(atoms.symbols) for atoms in frames):
        return None
    picks = bench.some(range(len(frames)))
    nep = bench.cached(f"nep89-{name}", lambda: nep89() and _squares(nep89().forces, frames))
    teacher = bench.cached(f"teacher-{name}", lambda: _squares(bench.teacher.get_forces, frames))
    calculators = {}

    def own(atoms: Atoms) -> np.ndarray:
        if (key := frozenset(atoms.symbols)) not in calculators:
            calculators.clear()
            calculators[key] = bench.calculator(key)
        return calculators[key].get_forces(atoms)

    chosen = [frames[index] for index in picks]
    sums = [np.take(each, picks).sum() if each else np.nan for each in (nep, teacher)]
    sums.append(sum(_squares(own, chosen)))
    return list(1000 * np.sqrt(np.array(sums) / (3 * sum(map(len, chosen)))))


def forces(bench: Bench) -> bool:
    """Force RMSE on ten DFT test sets. The sample is of the frames of each set."""
    print(f"{'meV/Å':15}{'NEP89':>8}{'teacher':>8}{'model':>8}   over NEP89's: teacher, model")
    ratios = []
    for name in SETS:
        if row := _row(bench, name):
            ratios.append(np.divide(row[1:], row[0]))
            print(f"{name:15}" + ("{:8.0f}" * 3 + "{:24.2f}{:7.2f}").format(*row, *ratios[-1]))
    if not ratios or np.isnan(np.array(ratios)[:, 0]).any():
        print(MISSING if ratios else "the model has the elements of no set")
        return False
    teacher, own = np.exp(np.log(ratios).mean(0))
    print(f"{'geometric mean':39}{teacher:24.3f}{own:7.3f}")
    met = own <= MEAN_RATIO and np.max(ratios, axis=0)[1] < 1
    whole = len(ratios) == len(SETS) and not bench.sample
    return verdict(f"below NEP89 on each, and at most {MEAN_RATIO} in the mean", met, whole)
