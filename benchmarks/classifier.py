"""How well `etn check` predicts which fits last a long run in LAMMPS.

    python benchmarks/classifier.py acac zuo2020-Si --seeds 5 --settings size=small size=medium

Each set under $ETN_DATA is fitted with each seed and each group of settings. The fit is checked,
and then run in LAMMPS at the check's highest temperature: a bulk at zero pressure, a molecule in
vacuum. It fails if one of those runs has a fault of the kinds that the check knows. Results are
added to FOLDER/results.jsonl, and a second call goes on from there.
"""

import argparse
import itertools
import json
import os
import tomllib
from pathlib import Path

import numpy as np
from ase import Atoms

import etn
from etn.analysis import check
from etn.md import Job, Known
from etn.md.watching import Look, Watcher
from support.dynamics import loaded

SETS = "acac", "rmd17-ethanol", "zuo2020-Si", "water-deepmd", "SiO2-small", "PbTe"
SAMPLE = 200  # steps
BOX = 100.0  # Å, around a molecule
CAUGHT, REJECTED = 0.90, 0.15  # the targets


def production(
    model: etn.Model,
    known: Known,
    start: Atoms,
    kelvin: float,
    picoseconds: float,
    seed: int,
    dt: float | None = None,
) -> str | None:
    """What went wrong in one run, if anything did."""
    atoms, is_bulk = start.copy(), start.pbc.all()
    if is_bulk:
        atoms.set_cell(atoms.cell.standard_form()[0], scale_atoms=True)
    elif atoms.pbc.any():
        raise SystemExit("this benchmark runs bulk cells and molecules, not slabs")
    else:
        atoms.cell = BOX * np.eye(3)
        atoms.center()
    dt = dt or (0.5 if 1 in atoms.numbers else 1.0)  # fs
    steps, heat = round(1000 * picoseconds / dt), f"{kelvin} {kelvin} 0.1"
    watcher = Watcher(model, known, Job(atoms, kelvin, steps, 0.0), dt, above=np.inf)
    # With the keyword zero, fix langevin would overheat the hydrogen of a small molecule.
    fixes = (
        f"fix md all npt temp {heat} iso 0 0 1.0 flip no"
        if is_bulk
        else f"fix md all nve\nfix bath all langevin {heat} {seed}"
    )
    with loaded(model, atoms) as lmp:
        lmp.commands_string(f"""
            neighbor 1.0 {"bin" if is_bulk else "nsq"}
            timestep {dt / 1000}
            velocity all create {kelvin} {seed} mom yes
            {fixes}
            thermo_style custom step pe ke lx
            run 0""")
        for step in range(SAMPLE, steps + 1, SAMPLE):
            try:
                lmp.command(f"run {SAMPLE} pre no post no")
            except Exception as error:  # LAMMPS raises no narrower kind
                return f"stopped after {step * dt / 1000:g} ps: {str(error).splitlines()[0]}"
            positions = np.reshape(lmp.gather("c_unwrapped", 1, 3), (-1, 3))
            cell = is_bulk * atoms.cell.array * lmp.get_thermo("lx") / atoms.cell[0, 0]
            energies = lmp.get_thermo("pe"), lmp.get_thermo("ke")
            watcher.see(Look(step, positions, cell, *energies, conserved=0.0))
            if fault := watcher.outcome.fault:
                return f"{fault.text} after {step * dt / 1000:g} ps"
    return None


def parsed(settings: str) -> dict[str, object]:
    """Keywords of `etn.fit`, from a text such as "size=small;steps=10"."""
    result = {}
    for key, _, value in (pair.partition("=") for pair in settings.split(";") if pair):
        try:
            result[key] = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            result[key] = value
    return result


def trial(name: str, settings: str, seed: int, options: argparse.Namespace) -> dict[str, object]:
    """Fit, check and run one model."""
    data = etn.read(Path(os.environ["ETN_DATA"], name, "train.xyz.gz"))[:: options.every]
    model = etn.fit(data, seed=seed, verbose=False, **parsed(settings))
    report = check(model, data, steps=options.steps, lammps=False, compounds=[])
    known, kelvin = Known(model, data), report["dynamics"][0]["temperature"]
    ((_, start),) = known.starts(1)
    faults = (
        production(model, known, start, kelvin, options.picoseconds, run)
        for run in range(1, options.runs + 1)
    )
    return {
        "temperature": kelvin,
        "rejected": not report["passed"],
        "warned": not report["passed"] or report["stability"]["ended_at"] is not None,
        "verdict": report["stability"]["text"],
        "fault": next(filter(None, faults), None),
    }


def show_rates(results: list[dict[str, object]]) -> None:
    failing, lasting = ([r for r in results if bool(r["fault"]) == bad] for bad in (True, False))
    for key, title in ("rejected", "By exit status"), ("warned", "By the verdict's words"):
        print(
            f"{title}: caught {sum(r[key] for r in failing)} of {len(failing)} fits that fail"
            f" (target {CAUGHT:.0%}), and rejected {sum(r[key] for r in lasting)} of"
            f" {len(lasting)} that last (at most {REJECTED:.0%})."
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("sets", nargs="*", default=SETS)
    add("--settings", nargs="+", default=["size=small"], help="groups such as 'size=small;steps=9'")
    add("--seeds", type=int, default=5, help="fits for each set and group of settings")
    add("--every", type=int, default=1, help="fit to every n-th structure")
    add("--steps", type=int, help="of the check's runs")
    add("--picoseconds", type=float, default=100, help="of each run in LAMMPS")
    add("--runs", type=int, default=1, help="in LAMMPS, for each fit")
    add("--folder", type=Path, default=Path("build/classifier"))
    options = parser.parse_args()
    if "ETN_DATA" not in os.environ:
        parser.error("set ETN_DATA to the folder that holds the sets")
    options.folder.mkdir(parents=True, exist_ok=True)
    log = options.folder / "results.jsonl"
    earlier = [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []
    results = []
    for case in itertools.product(options.sets, options.settings, range(options.seeds)):
        key = [*case, options.every, options.steps, options.picoseconds, options.runs]
        result = next((result for result in earlier if result["key"] == key), None)
        if result is None:
            result = {"key": key} | trial(*case, options)
            with log.open("a") as file:
                print(json.dumps(result), file=file)
        results.append(result)
        print(
            "{}, {}, seed {}:".format(*case),
            f"the check {'failed' if result['rejected'] else 'passed'}; in LAMMPS at"
            f" {result['temperature']:g} K it {result['fault'] or 'lasted'}",
            flush=True,
        )
    show_rates(results)


if __name__ == "__main__":
    main()
