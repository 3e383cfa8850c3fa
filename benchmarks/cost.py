"""The cost of potentials in LAMMPS as a multiple of EAM in the same run, beside their errors.

    python benchmarks/cost.py                        everything; --plot FILE draws it
    python benchmarks/cost.py --quick                without SNAP and POD, which are slow
    python benchmarks/cost.py my.etn 9,3,5,3,4,3 --box Mo --precision double,mixed --isa avx2,avx512
    python benchmarks/cost.py --quick --lammps PATH/lmp --peer Mo=Mo.mtp --peer Cu=Cu.yace
    python benchmarks/cost.py --quick --plugin peers.so --peer Mo=Mo.mtp --peer PbTe=nep.txt

A model is a file, a shipped potential, or a shape, which gets random coefficients. Cost is LAMMPS's
Pair time on one core with the global virial on. Test errors and POD need the folder ETN_DATA.
With --lammps, that program times the MTP and ACE files in turn with the other potentials.
With --plugin, this LAMMPS times MTP and NEP files, in the pair styles mtp and nep of that plugin.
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
from etn.data import labels
from etn.model.model import shipped_potentials
from support import peers
from support.boxes import ELEMENTS, box, data_file
from support.other_lammps import OtherLammps
from support.timing import Case, eam, etn_case, microseconds, scratch, type_symbols

PAPER_SHAPE = "9,3,5,3,4,3"  # 577 parameters for five species
FIVE = ("Mo", "Nb", "Ta", "V", "W")
OTHER_TURNS = 3
LEAST_GUESS = 0.5  # µs for each atom; a log may round the time of one short step to nothing
TARGETS = {  # at most, in double precision with AVX2
    (PAPER_SHAPE, "Mo"): 1.5,
    ("Mo.etn", "Mo"): 1.2,
    ("Cu.etn", "Cu"): 1.1,
    ("Ni.etn", "Ni"): 1.4,
    ("Si.etn", "Si"): 3.8,
    ("NbMoTaW.etn", "NbMoTaW"): 1.5,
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
    program: OtherLammps | None = None  # None: the LAMMPS of this process


def cost(
    model: etn.Model | str | Path,
    box_name: str = "Mo",
    precision: str = "double",
    isa: str | None = None,
    rounds: int = 10,
) -> float:
    """The cost of one model on one of the boxes, as a multiple of EAM."""
    model = model if isinstance(model, etn.Model) else etn.load(model)
    atoms = box_for(model, box_name)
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
    matches = (name for name, own in ELEMENTS.items() if set(own) == set(model.elements))
    return next(matches, None)


def box_for(model: etn.Model, name: str) -> Atoms:
    """A model of many elements runs on those of the box, and any other on its own."""
    return box(name, None if model.embedding else model.elements)


def is_shape(name: str) -> bool:
    return "," in name and not Path(name).exists()


def etn_rows(
    name: str, model: etn.Model, box_name: str, options: argparse.Namespace, folder: Path
) -> list[Row]:
    energy = force = None
    if not is_shape(name) and own_box(model) == box_name and (file := data_file(box_name, "test")):
        energy, force = errors(model, etn.read(file))
    atoms = box_for(model, box_name)
    rows = []
    for precision, isa in itertools.product(options.precision, options.isa):
        details = [f"{model.n_parameters} parameters", isa, precision == "mixed" and precision]
        label = f"{Path(name).name} ({', '.join(filter(None, details))})"
        target = (
            TARGETS.get((name, box_name)) if precision == "double" and isa != "portable" else None
        )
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


def other_rows(program: OtherLammps, box_name: str, files: Sequence[Path]) -> list[Row]:
    """The potentials that another LAMMPS runs, and its own EAM, which shows how it was built."""
    atoms, rows = box(box_name), []
    for file in files:
        family, style, case = program.peer(file, atoms)
        rows.append(Row(f"{file.name} (pair_style {style})", family, case, program=program))
    return (
        [Row("EAM in the other LAMMPS", "EAM", eam(atoms), program=program), *rows] if rows else []
    )


def plugin_rows(plugin: Path, box_name: str, files: Sequence[Path]) -> list[Row]:
    atoms, rows = box(box_name), []
    for file in map(Path.resolve, files):
        family, commands = "NEP", f'pair_style nep\npair_coeff * * "{file}" {type_symbols(atoms)}'
        if file.suffix == ".mtp":
            family, commands = "MTP", f'pair_style mtp "{file}"\npair_coeff * *'
        case = Case(atoms, f'plugin load "{plugin.resolve()}"\n{commands}')
        rows.append(Row(f"{file.name} ({family})", family, case))
    return rows


def measure(rows: Sequence[Row], rounds: int) -> None:
    """The first row is EAM. Another LAMMPS takes a few turns between the rounds of this one."""
    own = [(row, row.case) for row in rows if row.case and not row.program]
    others = [(row, row.case, row.program) for row in rows if row.case and row.program]
    turns = min(rounds, OTHER_TURNS) if others else 1
    guesses = [program.microseconds(case) for _, case, program in others]
    for _ in range(turns):
        times = microseconds([case for _, case in own], -(-rounds // turns))
        for (_, case, program), guess in zip(others, guesses, strict=True):
            times.append(program.microseconds(case, max(guess, LEAST_GUESS)))
        for (row, *_), time in zip(own + others, times, strict=True):
            row.microseconds = min(time, row.microseconds or time)
    for row, *_ in own + others:
        row.cost = row.microseconds / rows[0].microseconds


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
        result.caption = "* from support/peers.py, and not measured in this run"
    return result


def plot(results: dict[str, list[Row]], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    colours = {"ETN": "C3", "MTP": "C0", "ACE": "C2", "POD": "C1", "SNAP": "C4", "NEP": "C5"}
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

    def peer(text: str) -> tuple[str, Path]:
        box_name, _, file = text.partition("=")
        if box_name not in ELEMENTS or not file:
            raise argparse.ArgumentTypeError(f"give BOX=FILE with one of {', '.join(ELEMENTS)}")
        return box_name, Path(file).expanduser()

    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("models", nargs="*", help="default: the paper's shape and the shipped potentials")
    add("--box", action="append", choices=ELEMENTS, help="default: that of the model, or Mo")
    add("--elements", type=words, default=FIVE, help="of a shape; default: five")
    add("--cutoff", type=float, default=5.2, help="of a shape, in Å")
    add("--precision", type=words, default=["double"], help="double, mixed or double,mixed")
    add("--isa", type=words, default=[None], help="any of portable,avx2,avx512")
    add("--rounds", type=int, default=10)
    add("--quick", action="store_true", help="no other potential than EAM")
    add("--plot", type=Path, help="draw error against cost into this file")
    add("--fitpod", action="store_true", help="also time the fit of POD on 1 and 2 cores")
    add("--lammps", help="a LAMMPS program that has pair_style pace or mlip")
    add("--plugin", type=Path, help="one for this LAMMPS that has pair_style mtp and nep")
    add("--peer", type=peer, action="append", default=[], metavar="BOX=FILE", help="for either")
    options = parser.parse_args()
    if bool(options.lammps) + bool(options.plugin) != bool(options.peer):
        parser.error("--peer needs either --lammps or --plugin, and they need it")
    return options


def main() -> None:
    options = parse_options()
    by_box: dict[str, dict[str, etn.Model]] = {}
    for name in options.models or [PAPER_SHAPE, *shipped_potentials()]:
        if is_shape(name):
            model = etn.Model.random(options.elements, etn.Shape.parse(name), options.cutoff)
        else:
            model = etn.load(name)
        boxes = [own_box(model) or ("NbMoTaW" if model.embedding else "Mo")]
        if options.box:  # it moves the models that were named, and picks among the others
            boxes = options.box if options.models else [b for b in boxes if b in options.box]
        for box_name in boxes:
            by_box.setdefault(box_name, {})[name] = model

    console = Console(width=110)
    console.print(
        f"etn runs with {etn.load('Mo.etn').potential.isa}, unless a row names another set"
    )
    others: dict[str, list[Row]] = {}
    if program := options.lammps and OtherLammps(options.lammps):
        console.print(Text(f"MTP and ACE run in {program.build()}"))
    for box_name in dict(options.peer):
        files = [file for name, file in options.peer if name == box_name]
        make_rows = other_rows if program else plugin_rows
        others[box_name] = make_rows(program or options.plugin, box_name, files)
        by_box.setdefault(box_name, {})
    results = {}
    for box_name, models in by_box.items():
        with scratch() as folder:
            rows = [Row("EAM", "EAM", eam(box(box_name)))]
            for name, model in models.items():
                rows += etn_rows(name, model, box_name, options, folder)
            rows += [] if options.quick else peer_rows(box_name)
            rows += others.get(box_name, [])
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
