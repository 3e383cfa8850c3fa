"""CASTEP's .castep files, through ASE.

The energy is the free energy, with the dispersion correction and without that for a finite basis.
ASE is given one step at a time, since it reads only the last run of a file, and only if it ended.
"""

from __future__ import annotations

import functools
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import ModuleType

import numpy as np

from etn.data._source import Frame, Source
from etn.data._text import split_before
from etn.data.formats.codes._steps import FIXED_ATOMS, NoEnergy, Steps, Unusable, labelled

_BLOCK = re.compile(
    r"""^(?:(?P<cell>\ +Unit\ Cell\ *\n(?:.*\n){5})
    |(?P<sites>.*Fractional\ coordinates\ of\ atoms.*\n(?:\ *x\ .*\n|\ *x-.*\n)+\ *xxx.*\n)
    |(?P<move>\ *(?:\w+\ *:\ +)?(?i:(?:starting|improving)\ (?:\w+\ )?iteration\ +[1-9]|reverting))
    |(?P<trial>Calculating\ total\ energy\ with\ cut-off)
    |(?P<unconverged>.*(?:has\ not\ reached\ the\ ground\ ?state|minimisation\ did\ not\ converge))
    |(?P<energy>\ *Final\ energy.*\n)
    |(?P<more>\ *(?:Final\ free\ energy|NB\ est|Dispersion\ corrected\ final).*\n)
    |(?P<forces>\ *\*+\ (?:(?:Symmetrised|Constrained|Unconstrained)\ )*Forces\ \*+\ *\n
        (?:\ *\*\ .*\n)+\ *\*\*.*\n)
    |(?P<stress>\ *\*+\ (?:Symmetrised\ )?Stress\ Tensor\ \*+\ *\n(?:\ *\*\ .*\n)+\ *\*\*.*\n))""",
    re.MULTILINE | re.VERBOSE,
)
_UNITS = {"length": "A", "energy": "eV", "force": "eV/A", "pressure": "GPa"}
_WIPED = re.compile(r"(?<!\d)0\.0+ *\(cons'd\)")
# The best comes first. ASE spells the keys with dispersion in the first of the two ways.
_ENERGIES = [
    f"{energy}_{kind}"
    for kind in (
        "with_dispersion_correlation",
        "with_dispersion_correction",
        "without_dispersion_correction",
    )
    for energy in ("free_energy", "energy")
]


@dataclass
class _Step:
    """The text of each part of a step."""

    cell: str
    sites: str
    energy: str = ""
    forces: str = ""
    stress: str = ""
    stress_again: str = ""  # as in the summary after the last step, if there is one
    later_forces: bool = False  # printed after the atoms have moved to an unprinted place
    unconverged: bool = False
    faults: list[str] = field(default_factory=list)


def read(source: Source) -> list[Frame]:
    """The steps of all the runs that the file holds."""
    castep = source.require("ase.io.castep.castep_reader", "CASTEP output")
    steps = Steps(source, "CASTEP")
    for run in split_before(r"\|.*(?:Welcome to|Materials Studio).*CASTEP", source.whole_lines()):
        found = list(_steps(run))
        faults = _faults(run) if found else []
        for step in found:
            step.faults += faults
            steps.add(
                functools.partial(_frame, source, castep, step),
                interrupted=step is found[-1] and not re.search("(Finalisation|Total) time", run),
                unconverged="CASTEP has not reached the ground state" if step.unconverged else None,
            )
    return steps.frames


def _faults(run: str) -> list[str]:
    """What makes all steps of a run unusable."""
    faults = [
        f"the {quantity} unit is {match[1]}; only {usual} is read"
        for quantity, usual in _UNITS.items()
        if (match := re.search(rf"output +{quantity} unit *: *(\S+)", run)) and match[1] != usual
    ]
    if re.search(r"type of calculation *: *transition state", run):
        faults.append("a transition-state search does not print the positions of its steps")
    if re.search(r"path integral MD *: *ON", run):
        faults.append("path-integral dynamics has several geometries in each step")
    if re.search(r"Mixture +Fractional coordinates", run):
        faults.append("some sites hold a mixture of elements")
    return faults


def _steps(run: str) -> Iterator[_Step]:
    geometry = {"cell": "", "sites": ""}
    step = None
    is_new = is_trial = unconverged = has_moved = False
    for match in _BLOCK.finditer(run):
        kind, text = match.lastgroup, match[0]
        if kind in ("cell", "sites"):
            geometry[kind], is_new, has_moved = text, True, False
        elif kind == "move":
            has_moved = True
        elif kind == "trial":
            # The correction for a finite basis starts with lower cutoffs; the last one counts.
            is_trial = True
        elif kind == "unconverged":
            # The warning comes before the energy, and the verdict after it.
            if step and "minimisation" in text and not is_new:
                step.unconverged = True
            else:
                unconverged = True
        elif kind == "energy":
            if step and (is_new or not is_trial):
                yield step
            step = _Step(geometry["cell"], geometry["sites"], text, unconverged=unconverged)
            if has_moved or not (is_new or is_trial):
                step.faults.append("no positions are printed")
            is_new = is_trial = unconverged = False
        elif step and kind == "more":
            step.energy += text
        elif step and has_moved:
            step.later_forces |= kind == "forces"
        elif step and _numbers(step.cell + step.sites) == _numbers("".join(geometry.values())):
            # An optimisation ends with its last geometry again, and the forces for it.
            if kind == "stress":
                step.stress = step.stress or text
                step.stress_again = text
            elif not step.forces or _WIPED.search(step.forces):
                step.forces = text
    if step:
        yield step
    if is_trial or unconverged or (is_new and not re.search("(Finalisation|Total) time", run)):
        yield _Step(geometry["cell"], geometry["sites"], unconverged=unconverged)


def _numbers(text: str) -> list[float]:
    return [float(word) for word in re.findall(r"-?\d+\.\d+", text)]


def _frame(source: Source, castep: ModuleType, step: _Step, index: int) -> Frame:
    if step.faults or not step.energy:
        raise Unusable(step.faults[0]) if step.faults else NoEnergy()
    if not (step.cell and step.sites):
        raise source.error("no cell or no positions precede this step", index)
    forces = re.sub(r" *\((?:cons'd|mixed)\)", "", step.forces)
    if _WIPED.search(step.forces):
        source.drop_label(index, "forces", FIXED_ATOMS.format("CASTEP"))
        forces = ""
    elif step.later_forces and not forces:
        source.drop_label(index, "forces", "they are those of a later step without positions")
    if np.dot(_numbers(step.stress), _numbers(step.stress_again)) < 0:
        source.caution(
            "CASTEP repeats the last stress of this run with the opposite sign; the step's own "
            "is read, which is positive in tension like those before it"
        )
    count = len(re.findall(r"^ *x +\S+ +\d+ ", step.sites, re.MULTILINE))
    header = "Welcome to CASTEP\n\n* Title *\n***\n"
    contents = f"Cell Contents\nTotal number of ions in cell = {count}\n\n"
    energies = re.sub(r"(?<=\d)eV", " eV", step.energy)
    parts = header, step.cell, contents, step.sites, energies, forces, step.stress
    atoms = castep.read_castep_castep(io.StringIO("\n".join([*parts, "Finalisation time   ="])))
    results = atoms.calc.results
    energy = next((results[key] for key in _ENERGIES if key in results), None)
    return labelled(source, index, atoms, energy, results.get("forces"), results.get("stress"))
