"""`etn properties`: checks the request, and puts the figures of two potentials side by side."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms

from etn._files import PathLike
from etn._launcher import usable_cores
from etn.analysis.batches import as_model_or_teacher, for_structures
from etn.analysis.compounds import TEACHERS_REACH
from etn.analysis.sheet import hot
from etn.analysis.sheet.cold import SECTIONS, Cold, Plan, bare
from etn.data import origin
from etn.errors import EtnError
from etn.md.geometry import opened
from etn.md.known import FAR
from etn.model import Calculator, Model
from etn.properties.figures import Figure
from etn.properties.lattice import Lattice
from etn.properties.mechanics import NoMinimum, relaxed_cell, settled
from etn.structures import Structures, read_structures
from etn.structures.disorder import disordered_sites, realisation
from etn.teaching._names import NamedCalculator

Potential = Model | NamedCalculator

# The atoms of all displaced supercells: for a model, and for a teacher, which is far slower.
_PHONON_WORK = 500_000, 60_000
_FROM_A_MINIMUM = "defects", "surfaces", "faults"
_UNSTABLE = "the crystal is unstable, so this holds some energy of its own distortion"
_POINTS = 4  # temperatures in a range

log = logging.getLogger("etn")


def material_properties(
    model: Any,
    structure: Structures,
    *,
    against: Any = None,
    only: Iterable[str] | str | None = None,
    md: Iterable[str] | str = (),
    temperature: Sequence[float] | float | str | None = None,
    pressure: float | None = 0.0,
    liquid: bool = False,
    atoms: int | None = None,
    picoseconds: float | None = None,
    folder: PathLike | None = None,
    lammps: str | bool = True,
    threads: int | None = None,
) -> dict[str, Any]:
    """What a potential predicts for a crystal, as `etn properties --json` gives it.

    Args:
        model: A model or its file, an ASE calculator, or the name of a teacher.
        against: Another, to stand beside it.
        structure: One bulk cell, as ase.Atoms or a file. Partly occupied sites are drawn.
        only: Some of cell, elastic, phonons, defects, surfaces and faults; or "none".
        md: Some of expansion, rdf, diffusion, melting and conductivity. Only models run these.
        temperature: For those, in K: one, a list, or a range such as "300:900" for four of them.
        pressure: For those, in GPa. None keeps the relaxed volume.
        liquid: Melt the cell first, for expansion, rdf and diffusion.
        atoms: In each run, in place of the default.
        picoseconds: Of each run, likewise.
        folder: For the inputs and outputs of LAMMPS. Runs that have ended there are not repeated.
        lammps: The program; True looks for `lmp`, and False only writes the inputs.
    """
    potentials = [as_model_or_teacher(each) for each in (model, against) if each is not None]
    cold = _chosen("only", only, SECTIONS) if only is not None else list(SECTIONS)
    request = None
    if sections := _chosen("md", md, hot.EFFORTS):
        if folder is None or not isinstance(potentials[0], Model):
            raise EtnError("MD needs a model, not a teacher, and a folder for its runs")
        sizes = _positive("atoms", atoms), _positive("picoseconds", picoseconds)
        kelvins = _temperatures(temperature, sections)
        _require_sense(sections, pressure, liquid)
        program, count = hot.program_for(lammps), _positive("threads", threads) or usable_cores()
        request = hot.Request(sections, kelvins, pressure, *sizes, liquid, program, count)
    given = _crystal(structure, potentials)
    potentials = [_for(each, given) for each in potentials]
    plan, sides = _plan(potentials, given), []
    for index, potential in enumerate(potentials):
        own = Path(folder, "against" if index else "") if folder else None
        sides.append(_side(potential, plan, cold, request, own))
    lattice = plan.lattice
    return {
        "model": name_of(potentials[0]),
        "against": name_of(potentials[1]) if against is not None else None,
        "formula": lattice.cell.get_chemical_formula("metal"),
        "space_group": f"{lattice.group} ({lattice.number})",
        "figures": list(_paired(sides[0][0], sides[1][0] if sides[1:] else None)),
        "curves": sides[0][1],
        "against_curves": sides[1][1] if sides[1:] else None,
    }


def name_of(potential: Potential) -> str:
    """As the user gave it."""
    return Path(potential.source).name if isinstance(potential, Model) else potential.name


def _chosen(option: str, given: Iterable[str] | str, known: Iterable[str]) -> list[str]:
    words = [w for text in ([given] if isinstance(given, str) else given) for w in text.split(",")]
    names, known = {word.strip().lower() for word in words} - {"", "none"}, list(known)
    for name in sorted(names - {*known, "all"}):
        raise EtnError(f"{option}: there is no {name!r}; choose from {', '.join(known)} or all")
    return [name for name in known if names & {name, "all"}]


def _positive(name: str, value: Any) -> Any:
    if value is not None and not 0 < value < 1e9:
        raise EtnError(f"{name} must be a number above 0, not {value!r}")
    return value


def _temperatures(given: Any, sections: Sequence[str]) -> list[float]:
    if given is None:
        if sections != ["melting"]:
            raise EtnError("MD needs a temperature, such as 300, 300:900 or 300,450,900")
        return []
    try:
        if isinstance(given, str) and ":" in given:
            low, high = map(float, given.split(":"))
            values = np.linspace(low, high, _POINTS).round()
        else:
            values = np.array(given.split(",") if isinstance(given, str) else given, float).ravel()
    except (TypeError, ValueError):
        values = np.zeros(0)
    if not len(values) or not ((values >= 1) & (values <= 1e5)).all():
        raise EtnError(
            f"the temperature must be such as 300, 300:900 or 300,450,900; not {given!r}"
        )
    return sorted(set(values.tolist()))


def _require_sense(sections: Sequence[str], pressure: float | None, liquid: bool) -> None:
    if pressure is None and {"expansion", "melting"} & set(sections):
        raise EtnError("expansion and melting need a pressure, not a fixed volume")
    if not abs(pressure or 0.0) <= 1e4:
        raise EtnError(f"the pressure must be within 10,000 GPa of 0, not {pressure}")
    if liquid and {"melting", "conductivity"} & set(sections):
        raise EtnError("melting and conductivity start from the crystal; leave out liquid")


def _crystal(structure: Structures, potentials: Sequence[Potential]) -> Atoms:
    found = read_structures(structure, disordered=True)
    if len(found) > 1:
        raise EtnError(f"{origin(found[1], 1)}: give one structure, not {len(found)}")
    atoms, place = bare(realisation(found[0])), origin(found[0], 0)
    if not opened(atoms, TEACHERS_REACH).pbc.all():
        raise EtnError(f"{place}: it must be periodic along all axes, without vacuum")
    for potential in potentials:  # for a clear error if it lacks an element
        if isinstance(potential, Model):
            for_structures(potential, [atoms]).species(atoms)
        else:
            next(potential.labels([atoms]))
    if disordered_sites(found[0]):
        return settled(_calculator(_for(potentials[0], atoms)), atoms)
    return atoms


def _for(potential: Potential, atoms: Atoms) -> Potential:
    return (
        potential.for_atoms(atoms).without_inputs() if isinstance(potential, Model) else potential
    )


def _calculator(potential: Potential) -> Any:
    return Calculator(potential) if isinstance(potential, Model) else potential.calculator


def _plan(potentials: Sequence[Potential], given: Atoms) -> Plan:
    """The symmetry is that of the first potential's minimum, so a warm frame will do."""
    try:
        relaxed = relaxed_cell(_calculator(potentials[0]), Lattice.of(given).primitive)
    except NoMinimum as error:
        formula = given.get_chemical_formula("metal")
        raise EtnError(f"in {name_of(potentials[0])}, {formula} {error}") from None
    reach = max(each.cutoff if isinstance(each, Model) else TEACHERS_REACH for each in potentials)
    is_slow = not all(isinstance(each, Model) for each in potentials)
    return Plan(Lattice.of(relaxed), reach, _PHONON_WORK[is_slow])


def _side(
    potential: Potential,
    plan: Plan,
    sections: Sequence[str],
    request: hot.Request | None,
    folder: Path | None,
) -> tuple[dict[str, list[Figure]], dict[str, Any]]:
    """One potential's figures by section, and its curves."""
    try:
        cold = Cold(_calculator(potential), plan)
    except NoMinimum as error:
        return {"cell": [Figure("volume", "Å³/atom", None, doubt=f"the crystal {error}")]}, {}
    found = {}
    for name in sections:
        log.info("%s: %s", name_of(potential), name)
        found[name] = list(SECTIONS[name](cold))
        if name in _FROM_A_MINIMUM and cold.curves.get("phonons", {}).get("imaginary"):
            found[name] = [each._replace(doubt=each.doubt or _UNSTABLE) for each in found[name]]
    if request and folder and isinstance(potential, Model):
        runs = hot.Hot(potential, cold.lattice, request, folder, cold.curves)
        found |= {name: list(runs.figures(name)) for name in request.sections}
    return found, cold.curves


def _paired(
    own: dict[str, list[Figure]], other: dict[str, list[Figure]] | None
) -> Iterator[dict[str, Any]]:
    for section, figures in own.items():
        theirs = {figure.name: figure for figure in (other or {}).get(section, ())}
        for figure in figures:
            record = {"section": section, "name": figure.name, "unit": figure.unit}
            partner = theirs.get(figure.name)
            yield record | _values(figure) | {"against": partner and _values(partner)}


def _values(figure: Figure) -> dict[str, Any]:
    numbers = {"value": figure.value, "error": figure.error, "grade": figure.grade}
    plain = {
        key: None if x is None or not np.isfinite(x) else float(x) for key, x in numbers.items()
    }
    return plain | {"outside": bool((figure.grade or 0) > FAR), "doubt": figure.doubt}
