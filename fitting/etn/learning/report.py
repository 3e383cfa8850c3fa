"""What a finished run says: the notes in its model, and the HTML report."""

from __future__ import annotations

import json
import re
import statistics
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import ase.io
import numpy as np
from ase import Atoms
from ase.data import atomic_masses, atomic_numbers

from etn._files import atomic_path, write_text
from etn._version import __version__
from etn.analysis import errors, material_properties
from etn.analysis.comparison import compare
from etn.analysis.page import Page, figure_of
from etn.analysis.sheet import showing
from etn.analysis.sheet.cold import bare
from etn.data.weights import weighted_labels
from etn.errors import EtnError
from etn.fitting.team import shown_progress
from etn.lammps.commands import atom_style, pair_commands
from etn.learning.cells import boxed
from etn.learning.goal import conditions, span
from etn.learning.judging import MD_STEPS
from etn.learning.loop import Loop
from etn.learning.teachers import CalculatorTeacher, working
from etn.md import Job, Replicas
from etn.md.bonds import Molecules
from etn.md.engine import time_step
from etn.md.known import LIQUID
from etn.model import Calculator, Model
from etn.properties.lattice import Lattice
from etn.properties.mechanics import settled
from etn.teaching._nequix import credits_for

_TIMED_STEPS = 100
_MOST_SITES = 6  # each has its own defects, and a teacher takes minutes to relax many


def notes(loop: Loop, model: Model, is_corrected: bool = False) -> list[str]:
    """The teacher, why the run ended, and the errors before any correction."""
    store, teacher = loop.store, loop.teacher
    given = f", and {len(loop.given)} given ones" if loop.given else ""
    how = "model-labelled by" if teacher.is_model else "labelled by"
    scope = f" for {conditions(store.state.covered)}," if store.state.covered else ""
    where = "" if store.state.covered == loop.goal.scope else f" at {conditions(loop.goal.scope)}"
    lines = [
        f"Learnt by etn {__version__}{scope} from"
        f" {store.fits()[-1][1].labels} structures {how} {teacher.name}{given}.",
        f"It ended because new runs{where} stay inside the data."
        if store.state.ending == "inside"
        else f"It ended because the budget of {loop.goal.budget} labels is spent; new runs may"
        " still leave the data.",
    ]
    if held := store.labelled(held_out=True):
        found = errors(model, held)
        counted = (weighted_labels(atoms, 0).forces for atoms in held)
        forces = np.concatenate(
            [own.ravel() for own in counted if own is not None] or [np.zeros(1)]
        )
        # Some or all of them may be from before the range was widened, or an alloy was added.
        kelvin = [atoms.info["temperature"] for atoms in held]
        elements = " ".join(sorted({symbol for atoms in held for symbol in atoms.symbols}))
        lines.append(
            f"{'Before the correction, ' * is_corrected}RMSE on {len(held)} frames that were never"
            f" fitted, of {elements} at"
            f" {span(min(kelvin), max(kelvin))} K:"
            f" {figure_of(found['energy_rmse'], 1000)} meV/atom and"
            f" {figure_of(found['force_rmse'], 1000)} meV/Å, of forces of"
            f" {figure_of(float(np.sqrt(np.mean(forces**2))), 1000)} meV/Å. They have up to"
            f" {max(map(len, held))} atoms."
        )
    return lines


def credits(loop: Loop) -> tuple[str, ...]:
    """Those that the teacher asks for, or the teacher of the given data."""
    own = loop.teacher.credits if isinstance(loop.teacher, CalculatorTeacher) else ()
    return credits_for([*own, *(str(atoms.info.get("teacher")) for atoms in loop.given)])


def write(
    path: Path, loop: Loop, model: Model, check: Mapping[str, Any], others: Sequence[Atoms] = ()
) -> None:
    """The report, and the data file that its LAMMPS input reads. `others` corrected the teacher."""
    store, page = loop.store, Page(model.source)
    passed = check["passed"]
    page.text(
        f"It {'passed' if passed else 'FAILED'} etn check. {check['stability']['text']}", passed
    )
    for note in model.notes:
        page.text(note)
    if not others:
        page.text("Errors are measured against the teacher. The model is no better than that.")
    _properties(page, loop, model)
    held = store.labelled(held_out=True)
    page.heading("Learning curve")
    _curve(page, loop, held)
    if others:
        page.heading("The structures that corrected the teacher, and were fitted to")
        page.errors(model, compare(model, others))
    elif held:
        page.heading("Frames that were never fitted")
        page.errors(model, compare(model, held))
    if failures := store.failures():
        page.heading("Structures that the teacher failed on")
        page.table(["number", "cause"], failures.items(), texts=2)
    page.heading("Speed")
    _speed(page, loop, model)
    page.heading("etn check")
    rows = ([item["test"], item["status"], item["text"]] for item in check["findings"])
    page.table(["test", "result", ""], rows, texts=3)
    page.heading("Run it in LAMMPS")
    page.text("Save this as in.md beside the model, and run lmp -in in.md there.")
    for name, stand_in in _files(loop, model):
        if _quoted(name, stand_in) == stand_in != name:
            page.text(f"LAMMPS cannot take the name {name}, so first copy it to {stand_in}.")
    page.code(lammps_input(loop, model))
    page.save(path)


def _properties(page: Page, loop: Loop, model: Model) -> None:
    """Of the first bulk structure. A quick teacher's stand beside them, outside the budget."""
    index = next((k for k, atoms in enumerate(loop.cells.starts) if atoms.pbc.all()), None)
    if index is None or Molecules(bulk := bare(loop.cells.starts[index])).count >= LIQUID:
        return
    if loop.cells.is_drawn(index):
        bulk = settled(Calculator(model.frozen()), bulk)
    teacher = loop.teacher
    against = (
        teacher.calculator
        if loop.goal.is_quick and isinstance(teacher, CalculatorTeacher)
        else None
    )
    is_simple = sum(1 for _ in Lattice.of(bulk).sites()) <= _MOST_SITES
    only = None if is_simple else "cell,elastic,phonons"
    only = only if loop.goal.md_steps >= MD_STEPS else "cell,elastic"
    working.debug("finding the properties of %s", bulk.get_chemical_formula("metal"))
    try:
        with shown_progress(False):
            sheet = material_properties(model.frozen(), bulk, against=against, only=only)
    except EtnError as error:
        page.text(f"It has no properties at 0 K: {error}.")
        return
    write_text(loop.store.folder / "properties.json", json.dumps(sheet, indent=1) + "\n")
    page.text(
        f"These properties are those of {showing.title(sheet)}, as etn properties gives them."
    )
    if not is_simple:
        page.text("The structure has many distinct sites, so its defects are left to that command.")
    if model.long_range.d3:
        page.text("They have frozen pairs in the place of D3 itself, which would take far longer.")
    if against and model.long_range.added:
        page.text("The teacher's figures lack the dispersion that the model adds.")
    showing.add_to(page, sheet)


def _curve(page: Page, loop: Loop, held: Sequence[Atoms]) -> None:
    from etn.analysis.plots import plot_learning

    store, rows = loop.store, []
    for index, fitted in store.fits():
        model = store.model(index)
        is_able = held and all(set(atoms.symbols) <= set(model.elements) for atoms in held)
        error = errors(model, held)["force_rmse"] if is_able else None
        survey = next((r.survey for r in store.state.rounds[index + 1 : index + 2]), None)
        rows.append((index, fitted.labels, error, survey))
    if held:
        points = [(n, 1000 * error) for _, n, error, _ in rows if error is not None]
        page.picture("Force error against labels", partial(plot_learning, points=points))
    page.table(
        ["round", "labels", "force RMSE, meV/Å", "runs that lasted", "all up to, K", "top grade"],
        (
            [index, n, figure_of(error, 1000)]
            + (
                [f"{s.lasted} of {s.runs}", f"{s.reached:g}", figure_of(s.grade)]
                if s
                else ["-"] * 3
            )
            for index, n, error, s in rows
        ),
        texts=0,
    )


def _speed(page: Page, loop: Loop, model: Model) -> None:
    start = loop.cells.start(0, np.random.default_rng(0))
    replicas = Replicas(model, [Job(start, loop.goal.temperature[0], _TIMED_STEPS)])
    started = time.perf_counter()
    replicas.advance(_TIMED_STEPS)
    own = (time.perf_counter() - started) / _TIMED_STEPS / len(start)
    rows = [["this model, in Python on one core", figure_of(own, 1e6), "1"]]
    timed = [atoms for atoms in loop.store.labelled() if "teacher_seconds" in atoms.info]
    if timed:
        other = statistics.median(atoms.info["teacher_seconds"] / len(atoms) for atoms in timed)
        rows.append([loop.teacher.name, figure_of(other, 1e6), figure_of(other / own)])
    page.table(["", "µs for each atom and step", "relative"], rows)
    if not timed:
        page.text("The teacher's jobs ran elsewhere, so they were not timed.")


def lammps_input(loop: Loop, model: Model) -> str:
    """MD of the first structure, at the middle of the range. It writes the data file too."""
    goal, start = loop.goal, loop.cells.start(0, np.random.default_rng(0))
    kelvin, is_bulk = round(sum(goal.temperature) / 2), start.pbc.all()
    box = boxed(start)
    atoms = Atoms(box.numbers, box.positions, cell=box.cell, pbc=True)
    with atomic_path(loop.store.folder / "start.data") as path, path.open("w") as file:
        ase.io.write(
            file,
            atoms,
            "lammps-data",
            specorder=model.elements,
            atom_style=atom_style(model),
            parallel=False,
        )
    bar = 1e4 * goal.pressure[0]
    heat = f"temp {kelvin} {kelvin} 0.1"
    fixes = [f"md all npt {heat} iso {bar:g} {bar:g} 1.0" if is_bulk else f"md all nvt {heat}"]
    masses = enumerate((_mass(name, loop.cells.starts) for name in model.elements), 1)
    data_file, model_file = (_quoted(*names) for names in _files(loop, model))
    commands = [
        ("units", "metal"),
        ("atom_style", atom_style(model)),
        ("read_data", data_file),
        *(("mass", f"{kind} {mass:.4f}") for kind, mass in masses),
        *(
            line.replace("{file}", model_file).split(" ", 1)
            for line in pair_commands(model, "{file}", model.elements, "etn precision mixed")
        ),
        ("neighbor", "1.0 bin"),
        ("compute", "grade all pair etn"),
        ("thermo_style", "custom step temp pe press vol c_grade[1]"),
        ("thermo", "500"),
        ("timestep", f"{min(time_step(model, start, kelvin), 2.0) / 1000:.1g}"),
        ("velocity", f"all create {kelvin} 1 mom yes"),
        *(("fix", fix) for fix in fixes),
        ("run", "5000"),
    ]
    return "".join(f"{name:<14}{rest}\n" for name, rest in commands)


def _files(loop: Loop, model: Model) -> list[tuple[str, str]]:
    """Those that the LAMMPS input reads, each with a plain name that can stand in."""
    return [(f"{loop.store.folder.name}/start.data", "start.data"), (model.source, "MODEL.etn")]


def _mass(element: str, starts: Sequence[Atoms]) -> float:
    """The mean of the user's in the first structure that has the element, or the natural one."""
    own = (atoms.get_masses()[atoms.symbols == element] for atoms in starts)
    return next((m.mean() for m in own if len(m)), atomic_masses[atomic_numbers[element]])


def _quoted(name: str, stand_in: str) -> str:
    """As one word to LAMMPS, which could take any other for commands, and reads ASCII only."""
    if re.fullmatch(r"[\w./+-]+", name, re.ASCII):
        return name
    return f'"{name}"' if name.isascii() and name.isprintable() and '"' not in name else stand_in
