"""The speed of MD and of default fits, as multiples of those of an earlier release.

    pip install --no-deps --target OLD "etn @ git+URL@COMMIT"
    python benchmarks/releases/compare.py OLD md
    python benchmarks/releases/compare.py OLD fit PbTe [LLZO SiO2-small] [--keep FOLDER]

md times that release's own potentials in both pair styles. fit runs both with AVX2, side by side
on one core, so that a shared machine slows them alike. It then times each model in the pair style
of its release. ETN_DATA names the folder of the data.
"""

import argparse
import os
import resource
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import etn
from etn.analysis import errors
from support.boxes import ELEMENTS, box
from support.timing import Case, eam, microseconds, scratch, type_symbols

NEW = Path(etn.__file__).parents[1]
SHIPPED = "Mo", "Si", "NbMoTaW"


def report_md(name: str, sides: Sequence[tuple[Path, Path]], rounds: int) -> None:
    """`sides` are the package's folder and the model, first of the old release."""
    atoms = box(name)
    for isa in [isa for isa in ("avx2", "avx512") if isa in etn._kernel.instruction_sets()]:
        cases = [eam(atoms)]
        for folder, model in sides:
            lines = ["plugin clear", f'plugin load "{folder}/etn/lammps/etnplugin.so"']
            lines += ["pair_style etn", f'pair_coeff * * "{model}" {type_symbols(atoms)}']
            cases.append(Case(atoms, "\n".join(lines), isa))
        unit, old, new = microseconds(cases, rounds)
        costs = f"{old / unit:.2f} times EAM, and now {new / unit:.2f}"
        print(f"{name}, {isa}: {costs}; {old / new:.2f} times as fast", flush=True)


def start_fit(package: Path, train: Path, output: Path, seed: int) -> subprocess.Popen:
    command = [sys.executable, "-m", "etn", "fit", train, "-o", output, "--seed", str(seed)]
    environment = os.environ | {"PYTHONPATH": str(package), "ETN_ISA": "avx2"}
    with output.with_suffix(".log").open("w") as log:
        fit = subprocess.Popen([*command, "--threads", "1"], env=environment, stderr=log)
    os.sched_setaffinity(fit.pid, [min(os.sched_getaffinity(0))])
    return fit


def processor_seconds(fit: subprocess.Popen) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    if fit.wait():
        raise SystemExit(f"{fit.args} failed")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def report_fit(name: str, options: argparse.Namespace, folder: Path) -> None:
    data = Path(os.environ["ETN_DATA"], name)
    sides = [(options.old, folder / f"{name}-old.etn"), (NEW, folder / f"{name}.etn")]
    fits = [start_fit(side, data / "train.xyz.gz", model, options.seed) for side, model in sides]
    seconds = [*map(processor_seconds, fits)]
    for (_, model), own in zip(sides, seconds, strict=True):
        found = errors(etn.load(model), etn.read(data / "test.xyz.gz"))
        energy, force = (1000 * found[f"{label}_rmse"] for label in ("energy", "force"))
        print(f"{model.name}: {own:.0f} s, {energy:.3g} meV/atom, {force:.3g} meV/Å")
    print(f"{name}: the fit takes {seconds[1] / seconds[0]:.2f} of the time", flush=True)
    if name in ELEMENTS:
        report_md(name, sides, options.rounds)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("old", type=lambda text: Path(text).resolve())
    parser.add_argument("what", choices=["md", "fit"])
    parser.add_argument("sets", nargs="*", help="of data, to fit to")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=20)
    parser.add_argument("--keep", type=Path, help="a folder for the models and their logs")
    options = parser.parse_args()
    for name in SHIPPED if options.what == "md" else ():
        model = options.old / "etn" / "potentials" / f"{name}.etn"
        report_md(name, [(options.old, model), (NEW, model)], options.rounds)
    with scratch() as folder:
        for name in options.sets:
            report_fit(name, options, (options.keep or folder).resolve())


if __name__ == "__main__":
    main()
