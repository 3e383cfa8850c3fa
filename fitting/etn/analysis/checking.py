"""`etn check`: the tests that a potential should pass before production, and their verdict."""

from __future__ import annotations

import logging
import shutil
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from ase import Atoms

from etn._files import PathLike
from etn.analysis import crystals as crystal_tools
from etn.analysis import dynamics, holes, in_lammps
from etn.analysis.batches import as_list, as_model
from etn.data import origin
from etn.errors import EtnError
from etn.model import Model
from etn.model.nodes import Pool

FAR = 3.0  # the grade beyond which a model is taken to know nothing of a crystal

_MD_WIDTH = 10.0  # Å
_MAX_RUNS = 3
_log = logging.getLogger("etn")


def check(
    model: Model | PathLike,
    structures: Iterable[Atoms] = (),
    *,
    lattices: Mapping[str, str] | None = None,
    temperature: float | None = None,
    steps: int = 2000,
    lammps: str | bool = True,
    plot: PathLike | None = None,
) -> dict[str, Any]:
    """Test a model for holes, in hot dynamics and against LAMMPS, as `etn check --json` does.

    Args:
        structures: The training data, to compress and heat. Without them the elements' crystals
            are used, which suits metals and their alloys but not compounds or molecules.
        lattices: Lattices other than the usual ones, such as {"Fe": "fcc"}.
        temperature: Of the dynamics, in K. By default it is estimated to be above melting.
        steps: Of each run; 0 leaves the dynamics out.
        lammps: The program to compare with; True looks for `lmp`, and False leaves this out.
        plot: A file for the dimer and compression curves.
    """
    model, given = as_model(model), as_list(structures)
    names, model = ", ".join(item.name for item in model.inputs), model.without_inputs()
    if temperature is not None and not 0 < temperature <= 1e5:
        raise EtnError(f"the temperature must be above 0 and at most 100,000 K, not {temperature}")
    if steps < 0:
        raise EtnError(f"the number of steps cannot be negative: {steps}")
    if isinstance(lammps, str) and not shutil.which(lammps):
        raise EtnError(f"{lammps}: no such program")
    floor = holes.Floor(model, given)
    cells, crystals, findings = _crystals(model, _lattices(model, lattices or {}))
    if given:
        starts = {origin(atoms, i): atoms for i, atoms in floor.stable() or floor.known[:1]}
    else:
        floor = holes.Floor(model, list(cells.values()))
        starts = _alloy(cells) | cells

    dimers = holes.dimer_curves(model, floor)
    compressions = [
        holes.compression_curve(model, atoms, name, floor)
        for name, atoms in starts.items()
        if atoms.pbc.all()
    ]
    runs = []
    for name, atoms in _one_per_composition(starts)[: _MAX_RUNS if steps else 0]:
        atoms = crystal_tools.supercell(atoms.copy(), _MD_WIDTH)
        kelvin = temperature or dynamics.hot_temperature(model, atoms)
        _log.info("Heating %s to %g K", name, kelvin)
        depth = floor.softness * holes.HOLE_DEPTH
        runs.append(dynamics.hot_run(model, atoms, name, kelvin, steps, floor(atoms), depth))

    nothing = "no crystal of these elements is known to the model: give its training data too"
    findings = [
        *_judge_curves("dimers", dimers, f"down to {holes.CLOSEST} Å", nothing),
        *_judge_curves(
            "compression",
            compressions,
            f"down to {holes.SMALLEST_VOLUME} of the volume",
            "no structure is periodic" if given else nothing,
        ),
        *map(_judge_run, runs),
        *[_finding("dynamics", "skipped", nothing if steps else "not asked for")] * (not runs),
        _judge_lammps(model, lammps),
        *findings,
        *[_finding("inputs", "skipped", f"all tests hold {names} at the typical value")]
        * bool(names),
    ]
    if plot is not None:
        from etn.analysis.plots import plot_curves

        plot_curves(plot, dimers, compressions, model.source)
    return {
        "passed": all(finding["status"] != "failed" for finding in findings),
        "findings": findings,
        "crystals": crystals,
        "dynamics": [asdict(run) for run in runs],
    }


def _one_per_composition(structures: Mapping[str, Atoms]) -> list[tuple[str, Atoms]]:
    firsts: dict[str, tuple[str, Atoms]] = {}
    for name, atoms in structures.items():
        firsts.setdefault(atoms.get_chemical_formula(empirical=True), (name, atoms))
    return list(firsts.values())


def _finding(test: str, status: str, text: str) -> dict[str, str]:
    return {"test": test, "status": status, "text": text}


def _lattices(model: Model, chosen: Mapping[str, str]) -> dict[str, str]:
    lattices = {name: crystal_tools.usual_lattice(name) for name in model.elements}
    for element, lattice in chosen.items():
        if element.capitalize() not in lattices:
            raise EtnError(f"{model.source} has no {element}, only {' '.join(model.elements)}")
        if lattice.lower() not in crystal_tools.LATTICES:
            known = ", ".join(crystal_tools.LATTICES)
            raise EtnError(f"the lattice of {element} must be one of {known}, not {lattice!r}")
        lattices[element.capitalize()] = lattice.lower()
    return {element: lattice for element, lattice in lattices.items() if lattice}


def _crystals(
    model: Model, lattices: Mapping[str, str]
) -> tuple[dict[str, Atoms], list[dict[str, Any]], list[dict[str, str]]]:
    """The crystals that the model knows, their properties, and remarks."""
    cells, results, findings = {}, [], []
    for element, lattice in lattices.items():
        name = f"{lattice} {element}"
        _log.info("Relaxing %s", name)
        cell = crystal_tools.relaxed_crystal(model, element, lattice)
        if cell is None:
            text = f"{name} has no energy minimum near its usual size"
            findings.append(_finding("crystals", "warning", text))
        elif (grade := crystal_tools.crystal_grade(model, cell) or 0) > FAR:
            text = f"{name} is far from the training data (grade {grade:.3g})"
            findings.append(_finding("crystals", "skipped", text))
        else:
            cells[name] = cell
            results.append(crystal_tools.properties(model, cell, lattice))
            faults = {
                "is elastically unstable": not results[-1]["stable"],
                "gains energy by forming vacancies": results[-1]["vacancy"] <= 0,
                "gains energy by forming surfaces": min(results[-1]["surfaces"].values()) <= 0,
            }
            findings += [
                _finding("crystals", "warning", f"{name} {text}") for text in faults if faults[text]
            ]
    return cells, results, findings


def _alloy(cells: Mapping[str, Atoms]) -> dict[str, Atoms]:
    """A random solution of equal parts, if several elements share one lattice."""
    lattices = {name.split()[0] for name in cells}
    if len(cells) < 2 or len(lattices) > 1:
        return {}
    atoms = next(iter(cells.values())).copy()
    atoms.set_cell(np.mean([cell.cell for cell in cells.values()], axis=0), scale_atoms=True)
    atoms = crystal_tools.supercell(atoms, _MD_WIDTH)
    elements = [cell.symbols[0] for cell in cells.values()]
    atoms.symbols = np.random.default_rng(0).permutation(np.resize(elements, len(atoms)))
    return {f"random {lattices.pop()} {''.join(elements)}": atoms}


def _judge_curves(
    test: str, curves: list[holes.Curve], reach: str, why_none: str
) -> Iterator[dict[str, str]]:
    for curve in curves:
        if curve.problem:
            yield _finding(test, "failed" if curve.is_hole else "warning", curve.problem)
    if good := [curve.name for curve in curves if not curve.problem]:
        subject = f"{good[0]} is" if len(good) == 1 else f"{len(good)} of {len(curves)} are"
        yield _finding(test, "ok", f"{subject} repulsive {reach}")
    if not curves:
        yield _finding(test, "skipped", why_none)


def _judge_run(run: dynamics.Run) -> dict[str, str]:
    subject = f"{run.name} at {run.temperature:g} K"
    if run.problem:
        text = f"{subject} {run.problem} after {run.picoseconds:.2g} ps"
        return _finding("dynamics", "failed", text)
    details = [f"{run.atoms} atoms", f"drift {1000 * run.drift:.2g} meV/atom"]
    details += [] if run.closest is None else [f"closest pair {run.closest:.2f} Å"]
    details += [] if run.grade is None else [f"largest grade {run.grade:.3g}"]
    text = f"{subject} lasted {run.picoseconds:.2g} ps ({', '.join(details)})"
    return _finding("dynamics", "ok", text)


def _judge_lammps(model: Model, lammps: str | bool) -> dict[str, str]:
    if lammps is False:
        return _finding("LAMMPS", "skipped", "not asked for")
    if any(isinstance(node, Pool) for node in model.nodes):
        return _finding("LAMMPS", "skipped", "it does not run a model that pools")
    program = in_lammps.find_lammps() if lammps is True else shutil.which(lammps)
    if program is None:
        return _finding("LAMMPS", "skipped", "no program named lmp was found")
    try:
        difference = in_lammps.lammps_difference(model, program)
    except in_lammps.LammpsFailed as error:
        absent = lammps is True and isinstance(error, in_lammps.NoPairStyle)
        return _finding("LAMMPS", "skipped" if absent else "failed", str(error))
    if difference <= in_lammps.TOLERANCE:
        text = f"energy, forces and stress equal Python's to {max(difference, 1e-16):.0e}"
        return _finding("LAMMPS", "ok", text)
    return _finding("LAMMPS", "failed", f"{program} differs from Python by {difference:.1e}")
