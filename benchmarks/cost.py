"""The cost of potentials in LAMMPS as a multiple of EAM in the same run, beside their errors.

    python benchmarks/cost.py                        everything; --plot FILE draws it
    python benchmarks/cost.py --quick                without SNAP and POD, which are slow
    python benchmarks/cost.py my.etn 9,3,5,3,4,3 --box Mo --precision double,mixed --isa avx2,avx512

A model is a file, a shipped potential, or a shape, which gets random coefficients. Cost is LAMMPS's
Pair time on one core with the global virial on. Test errors and POD need the folder ETN_DATA.
"""

import argparse
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase import Atoms
from rich.console import Console
from rich.table import Table
from rich.text import Text

import etn
import peers
from boxes import CRYSTALS, box, data_file
from etn.data import labels
from etn.model.model import shipped_potentials
from timing import Case, eam, etn_case, microseconds, scratch

PAPER_SHAPE = "9,3,5,3,4,3"  # 577 parameters for five species
FIVE = ("Mo", "Nb", "Ta", "V", "W")
TARGETS = {  # at most, in double precision
    (PAPER_SHAPE, "Mo"): 1.5,
    ("Mo.etn", "Mo"): 3.3,
    ("Cu.etn", "Cu"): 2.2,
    ("Ni.etn", "Ni"): 1.8,
    ("Si.etn", "Si"): 13,
    ("NbMoTaW.etn", "NbMoTaW"): 3,
}


@dataclass
class Row:
    name: str
    family: str
    case: Case | None = None  # None: the cost is a recorded one
    energy: float | None = None
    force: float | None = None
    recorded_errors: bool = False
    target: float | None = None
    cost: float = float("nan")
    microseconds: float | None = None


def cost(
    model: etn.Model | str | Path,
    box_name: str = "Mo",
    precision: str = "double",
    isa: str | None = None,
    rounds: int = 10,
) -> float:
    """The cost of one model on one of the boxes, as a multiple of EAM."""
    model = model if isinstance(model, etn.Model) else etn.load(model)
    atoms = box(box_name, model.elements)
    with scratch() as folder:
        cases = [eam(atoms), etn_case(atoms, model, folder, precision, isa)]
        unit, own = microseconds(cases, rounds)
    return own / unit


def errors(model: etn.Model, structures: Sequence[Atoms]) -> tuple[float, float]:
    """RMSE in meV/atom and meV/Å."""
    calculator = etn.Calculator(model)
    energies, forces = [], []
    for atoms in structures:
        known = labels(atoms)
        energies.append((calculator.get_potential_energy(atoms) - known.energy) / len(atoms))
        forces.append(calculator.get_forces(atoms) - known.forces)
    energy, force = (1e3 * np.sqrt(np.mean(np.square(x))) for x in (energies, np.vstack(forces)))
    return energy, force


def own_box(model: etn.Model) -> str | None:
    """The box that has the elements of a model."""
    matches = (name for name, crystal in CRYSTALS.items() if set(crystal[3]) == set(model.elements))
    return next(matches, None)


def is_shape(name: str) -> bool:
    return "," in name and not Path(name).exists()


def etn_rows(
    name: str, model: etn.Model, box_name: str, options: argparse.Namespace, folder: Path
) -> list[Row]:
    energy = force = None
    if not is_shape(name) and own_box(model) == box_name and (file := data_file(box_name, "test")):
        energy, force = errors(model, etn.read(file))
    atoms = box(box_name, model.elements)
    rows = []
    for precision, isa in itertools.product(options.precision, options.isa):
        details = [f"{model.n_parameters} parameters", isa, precision == "mixed" and precision]
        label = f"{Path(name).name} ({', '.join(filter(None, details))})"
        target = TARGETS.get((name, box_name)) if precision == "double" and not isa else None
        case = etn_case(atoms, model, folder, precision, isa)
        rows.append(Row(label, "ETN", case, energy, force, target=target))
    return rows


def peer_rows(box_name: str) -> list[Row]:
    atoms, recorded = box(box_name), peers.RECORDED[box_name]
    rows = []
    if case := peers.snap(box_name, atoms):
        rows.append(Row("SNAP", "SNAP", case, *recorded["SNAP"][1:], recorded_errors=True))
    if fitted := peers.pod(box_name, atoms):
        rows.append(Row("POD 383", "POD", *fitted))
    measured = {row.name for row in rows}
    for name, figures in recorded.items():
        if name not in measured:
            rows.append(Row(name, name.split()[0], None, *figures[1:], True, cost=figures.cost))
    return rows


def measure(rows: Sequence[Row], rounds: int) -> None:
    """The first row is EAM."""
    timed = [row for row in rows if row.case]
    times = microseconds([row.case for row in rows if row.case], rounds)
    for row, time in zip(timed, times, strict=True):
        row.microseconds, row.cost = time, time / times[0]


def table(box_name: str, rows: Sequence[Row]) -> Table:
    def number(value: float | None, recorded: bool = False) -> str:
        return "" if value is None else f"{float(f'{value:.3g}'):g}{'*' if recorded else ''}"

    result = Table("potential", title=f"{box_name} box", box=None)
    for heading in ("µs/atom-step", "cost / EAM", "target", "meV/atom", "meV/Å"):
        result.add_column(heading, justify="right")
    for row in rows:
        result.add_row(
            Text(row.name),
            number(row.microseconds),
            number(row.cost, row.case is None),
            number(row.target),
            number(row.energy, row.recorded_errors),
            number(row.force, row.recorded_errors),
        )
    if any(row.recorded_errors for row in rows):
        result.caption = "* from peers.py, and not measured in this run"
    return result


def plot(results: dict[str, list[Row]], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    colours = {"ETN": "C3", "MTP": "C0", "ACE": "C2", "POD": "C1", "SNAP": "C4"}
    points = {name: [row for row in rows if row.force] for name, rows in results.items()}
    points = {name: rows for name, rows in points.items() if rows}
    if not points:
        raise SystemExit("there are no test errors to draw: set ETN_DATA")
    figure = Figure(figsize=(max(8, 2.7 * len(points)), 3.4), layout="constrained")
    panels = figure.subplots(1, len(points), squeeze=False)[0]
    for panel, (name, rows) in zip(panels, points.items(), strict=True):
        for row in rows:
            colour = colours[row.family]
            size = 9 if row.family == "ETN" else 6
            fill = colour if row.case else "none"
            panel.plot(row.cost, row.force, "o", color=colour, mfc=fill, markersize=size)
        top = 1.1 * max(row.force or 0 for row in rows)
        panel.set(title=name, xscale="log", xlim=(0.2, 1000), ylim=(0, top), xlabel="cost / EAM")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("test force RMSE, meV/Å")
    keys = [Line2D([], [], marker="o", ls="", color=c, label=name) for name, c in colours.items()]
    hollow = "cost from another run"
    keys.append(Line2D([], [], marker="o", ls="", color="grey", mfc="none", label=hollow))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    figure.savefig(path, dpi=150)


def parse_options() -> argparse.Namespace:
    def words(text: str) -> list[str]:
        return text.split(",")

    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("models", nargs="*", help="default: the paper's shape and the shipped potentials")
    add("--box", action="append", choices=CRYSTALS, help="default: that of the model, or Mo")
    add("--elements", type=words, default=FIVE, help="of a shape; default: five")
    add("--cutoff", type=float, default=5.2, help="of a shape, in Å")
    add("--precision", type=words, default=["double"], help="double, mixed or double,mixed")
    add("--isa", type=words, default=[None], help="any of portable,avx2,avx512")
    add("--rounds", type=int, default=10)
    add("--quick", action="store_true", help="no other potential than EAM")
    add("--plot", type=Path, help="draw error against cost into this file")
    add("--fitpod", action="store_true", help="also time the fit of POD on 1 and 2 cores")
    return parser.parse_args()


def main() -> None:
    options = parse_options()
    by_box: dict[str, dict[str, etn.Model]] = {}
    for name in options.models or [PAPER_SHAPE, *shipped_potentials()]:
        if is_shape(name):
            model = etn.Model.random(options.elements, etn.Shape.parse(name), options.cutoff)
        else:
            model = etn.load(name)
        boxes = [own_box(model) or "Mo"]
        if options.box:  # it moves the models that were named, and picks among the others
            boxes = options.box if options.models else [b for b in boxes if b in options.box]
        for box_name in boxes:
            by_box.setdefault(box_name, {})[name] = model

    console = Console(width=110)
    results = {}
    for box_name, models in by_box.items():
        with scratch() as folder:
            rows = [Row("EAM", "EAM", eam(box(box_name)))]
            for name, model in models.items():
                rows += etn_rows(name, model, box_name, options, folder)
            rows += [] if options.quick else peer_rows(box_name)
            measure(rows, options.rounds)
        results[box_name] = rows
        console.print(table(box_name, rows))
        if options.fitpod and box_name in peers.POD_CUTOFFS:
            one, two = (peers.fitpod_seconds(box_name, ranks) for ranks in (1, 2))
            console.print(f"fitpod takes {one:.1f} s on 1 core and {two:.1f} s on 2")
    if options.plot:
        plot(results, options.plot)


if __name__ == "__main__":
    try:
        main()
    except etn.EtnError as error:
        raise SystemExit(f"error: {error}") from None
