"""`etn check`: the tests that a potential should pass before production, and their verdict."""

from __future__ import annotations

import logging
import shutil
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from ase import Atoms

from etn._files import PathLike, require_writable
from etn.analysis import crystals as crystal_tools
from etn.analysis import dynamics, holes, in_lammps, ladder, verdict
from etn.analysis.batches import as_list, as_model
from etn.analysis.compounds import NoMinimum, compound_properties
from etn.analysis.verdict import finding
from etn.data import origin, write
from etn.errors import EtnError
from etn.md import Known
from etn.md.bonds import Molecules
from etn.md.geometry import enlarged, opened
from etn.model import Model
from etn.model.nodes import Pool

FAR = 3.0  # the grade beyond which a model is taken to know nothing of a crystal

_MD_WIDTH = 10.0  # Å
_MD_ATOMS = 64
_MAX_STARTS = 3
_LIQUID = 16  # molecules in a cell, from which it is taken for no crystal
_COMPOUND_ATOMS = 128  # no further compound is begun once the primitive cells have so many
_log = logging.getLogger("etn")


def check(
    model: Model | PathLike,
    structures: Iterable[Atoms] = (),
    *,
    lattices: Mapping[str, str] | None = None,
    temperature: float | None = None,
    pressure: float = 0.0,
    steps: int | None = None,
    lammps: str | bool = True,
    plot: PathLike | None = None,
    frames: PathLike | None = None,
    compounds: Iterable[Atoms] | None = None,
    plot_compounds: PathLike | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """Test a model for holes, in dynamics and against LAMMPS, as `etn check --json` does.

    Args:
        structures: The training data, to compress and heat. Without them the elements' crystals
            are used, which suits metals and their alloys but not compounds or molecules.
        lattices: Lattices other than the usual ones, such as {"Fe": "fcc"}.
        temperature: The highest of the dynamics, in K. By default it follows from the data.
        pressure: In GPa, of the runs whose volume is free.
        steps: Of each run; 0 leaves the dynamics out. By default as many as about a minute of one
            core allows.
        lammps: The program to compare with; True looks for `lmp`, and False leaves this out.
        plot: A file for the dimer and compression curves.
        frames: A file for the frames that are worth labelling, which is written if there are any.
        compounds: The crystals whose properties are wanted; by default low ones of the data.
        plot_compounds: A file for their equations of state and phonons.
        threads: For the dynamics; by default all cores. The result does not depend on it.
    """
    model, given = as_model(model), as_list(structures)
    names, model = ", ".join(item.name for item in model.inputs), model.without_inputs()
    if temperature is not None and not 0 < temperature <= 1e5:
        raise EtnError(f"the temperature must be above 0 and at most 100,000 K, not {temperature}")
    if not abs(pressure) <= 1e4:
        raise EtnError(f"the pressure must be within 10,000 GPa of 0, not {pressure}")
    if threads is not None and threads < 1:
        raise EtnError(f"the number of threads must be at least 1, not {threads}")
    if steps is not None and steps < 0:
        raise EtnError(f"the number of steps cannot be negative: {steps}")
    if isinstance(lammps, str) and not shutil.which(lammps):
        raise EtnError(f"{lammps}: no such program")
    _require_outputs(frames, plot, plot_compounds)
    known = Known(model, given)
    # Data of molecules alone say nothing of the elements' crystals.
    has_crystals = lattices or not given or any(atoms.pbc.any() for atoms in given)
    wanted = _lattices(model, lattices or {}) if has_crystals else {}
    cells, crystals, findings = _crystals(model, wanted)
    properties, remarks = _compounds(model, known, compounds)
    if given:
        starts = {origin(atoms, i): atoms for i, atoms in known.floor.stable()}
    else:
        known, starts = Known(model, list(cells.values())), _alloy(cells) | cells

    dimers = holes.dimer_curves(model, known.floor)
    compressions = [
        holes.compression_curve(model, atoms, name, known.floor) for name, atoms in starts.items()
    ]
    runs: list[verdict.Named] = []
    data_temperature = None
    if steps != 0 and (beginnings := _beginnings(known, given, starts)):
        top = temperature or ladder.top_temperature(model, known if given else None, beginnings)
        runs = ladder.climb(model, known, beginnings, top, pressure, steps, threads)
        data_temperature = float(f"{known.temperature:.2g}") if given else None
    outcomes = [outcome for _, outcome in runs]

    nothing = "no crystal of these elements is known to the model: give its training data too"
    no_start = "no structure has two atoms and a weight above 0" if given else nothing
    findings = [
        *_judge_curves("dimers", dimers, f"down to {holes.CLOSEST} Å", nothing),
        *_judge_curves(
            "compression",
            compressions,
            f"down to {holes.SMALLEST_VOLUME} of the volume",
            "no structure is periodic" if given else nothing,
        ),
        *verdict.judge_runs(model, runs),
        *[finding("dynamics", "skipped", "not asked for" if steps == 0 else no_start)] * (not runs),
        _judge_lammps(model, lammps),
        *findings,
        *remarks,
        *[finding("inputs", "skipped", f"all tests hold {names} at the typical value")]
        * bool(names),
    ]
    if plot is not None:
        from etn.analysis.plots import plot_curves

        plot_curves(plot, dimers, compressions, model.source)
    if plot_compounds is not None and properties:
        from etn.analysis.plots import plot_properties

        plot_properties(plot_compounds, properties, model.source)
    elif plot_compounds is not None:
        _log.warning("%s was not written: there is no compound to plot", plot_compounds)
    chosen = verdict.worth_labelling(model, outcomes) if frames is not None else []
    if frames is not None and chosen:
        write(frames, chosen)
    return {
        "passed": all(item["status"] != "failed" for item in findings),
        "findings": findings,
        "crystals": crystals,
        "compounds": properties,
        "dynamics": [asdict(dynamics.Run.of(*run)) for run in runs],
        "stability": verdict.summary(outcomes, data_temperature),
        "frames": {"file": str(frames), "count": len(chosen)} if chosen else None,
    }


def _require_outputs(frames: PathLike | None, *plots: PathLike | None) -> None:
    if frames is not None:
        require_writable(frames)
    for path in plots:
        if path is not None:
            from etn.analysis.plots import require_plottable

            require_plottable(path)


def _beginnings(
    known: Known, given: list[Atoms], crystals: Mapping[str, Atoms]
) -> list[ladder.Start]:
    """Where the dynamics start: in the data, or without any, in the crystals."""
    if given:
        names = {index: origin(atoms, index) for index, atoms in known.floor.known}
        return ladder.starts_among(known, names, _MAX_STARTS)
    chosen = list(crystals.items())[:_MAX_STARTS]
    return [ladder.Start(name, enlarged(atoms, _MD_ATOMS)) for name, atoms in chosen]


def _compounds(
    model: Model, known: Known, asked: Iterable[Atoms] | None
) -> tuple[list[dict[str, Any]], list[dict[str, str]]]:
    """The properties of the crystals that were asked for, or else of some in the data; remarks."""
    results: list[dict[str, Any]] = []
    findings = []
    for index, atoms in (
        _low_compounds(model, known) if asked is None else enumerate(as_list(asked))
    ):
        if asked is None and sum(len(r["primitive"]["symbols"]) for r in results) > _COMPOUND_ATOMS:
            break
        place = origin(atoms, index)
        name = f"{atoms.get_chemical_formula('metal', empirical=True)} ({place})"
        _log.info("Relaxing %s", name)
        try:
            result = {"name": place} | compound_properties(model, atoms)
        except NoMinimum as error:
            findings.append(finding("compounds", "warning", f"{name} {error}"))
            continue
        except EtnError as error:
            raise EtnError(f"{place}: {error}") from None
        results.append(result)
        findings += [finding("compounds", s, f"{name} {t}") for s, t in _judge_compound(result)]
    return results, findings


def _low_compounds(model: Model, known: Known) -> list[tuple[int, Atoms]]:
    """A few bulk cells of several elements, each the lowest of its composition. No liquids."""
    among = [
        place
        for place, (_, atoms) in enumerate(known.floor.known)
        if len(set(atoms.numbers)) > 1 and atoms.pbc.all() and opened(atoms, model.cutoff).pbc.all()
    ]
    firsts: dict[str, tuple[int, Atoms]] = {}
    for index, atoms in known.floor.spread(among, _MAX_STARTS, _COMPOUND_ATOMS):
        firsts.setdefault(atoms.get_chemical_formula(empirical=True), (index, atoms))
    return [(i, atoms) for i, atoms in firsts.values() if Molecules(atoms).count < _LIQUID]


def _judge_compound(result: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    modes = result["phonons"]
    if (result["grade"] or 0) > FAR:
        yield "warning", f"relaxes to a cell far from the data (grade {result['grade']:.3g})"
    if not result["stable"]:
        yield "warning", "is elastically unstable"
    if modes is None:
        yield "skipped", "has too large a primitive cell for phonons"
    elif modes["imaginary"]:
        q = ", ".join(f"{round(value, 2) + 0:g}" for value in modes["q"])
        yield "warning", f"has imaginary phonons, down to {-modes['lowest']:.2f}i THz at q = ({q})"
    else:
        yield "ok", "has no imaginary phonons" + ("" if modes["dispersion"] else " at q = 0")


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
            findings.append(finding("crystals", "warning", text))
        elif (grade := crystal_tools.crystal_grade(model, cell) or 0) > FAR:
            text = f"{name} is far from the training data (grade {grade:.3g})"
            findings.append(finding("crystals", "skipped", text))
        else:
            cells[name] = cell
            results.append(crystal_tools.properties(model, cell, lattice))
            faults = {
                "is elastically unstable": not results[-1]["stable"],
                "gains energy by forming vacancies": results[-1]["vacancy"] <= 0,
                "gains energy by forming surfaces": min(results[-1]["surfaces"].values()) <= 0,
            }
            findings += [
                finding("crystals", "warning", f"{name} {text}") for text in faults if faults[text]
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
            yield finding(test, "failed" if curve.is_hole else "warning", curve.problem)
    if good := [curve.name for curve in curves if not curve.problem]:
        subject = f"{good[0]} is" if len(good) == 1 else f"{len(good)} of {len(curves)} are"
        yield finding(test, "ok", f"{subject} repulsive {reach}")
    if not curves:
        yield finding(test, "skipped", why_none)


def _judge_lammps(model: Model, lammps: str | bool) -> dict[str, str]:
    if lammps is False:
        return finding("LAMMPS", "skipped", "not asked for")
    if any(isinstance(node, Pool) for node in model.nodes):
        return finding("LAMMPS", "skipped", "it does not run a model that pools")
    program = in_lammps.find_lammps() if lammps is True else shutil.which(lammps)
    if program is None:
        return finding("LAMMPS", "skipped", "no program named lmp was found")
    try:
        difference = in_lammps.lammps_difference(model, program)
    except in_lammps.LammpsFailed as error:
        absent = lammps is True and isinstance(error, in_lammps.NoPairStyle)
        return finding("LAMMPS", "skipped" if absent else "failed", str(error))
    if difference <= in_lammps.TOLERANCE:
        text = f"energy, forces and stress equal Python's to {max(difference, 1e-16):.0e}"
        return finding("LAMMPS", "ok", text)
    return finding("LAMMPS", "failed", f"{program} differs from Python by {difference:.1e}")
