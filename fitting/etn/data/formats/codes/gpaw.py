"""GPAW's text output. The energy is the free energy, with any van der Waals correction.

ASE parses the layout with "Positions:". It does not know the tables of GPAW 26, so those are
parsed here.
"""

from __future__ import annotations

import functools
import io
import re

import numpy as np
from ase import Atoms
from ase.io.gpaw_out import read_gpaw_out

from etn.data._source import Frame, Source
from etn.data._text import split_before, to_float, to_floats
from etn.data.formats.codes._steps import NoEnergy, Steps, Unusable, labelled

_CONVERGED = re.compile(r"^(?:SCF )?Converged (?:after|in) ", re.MULTILINE | re.IGNORECASE)
_ITERATION = re.compile(r"^\|?iter: *\d+.*", re.MULTILINE)
# The column of the density holds only the mark of convergence; a magnetic moment may follow.
_NO_DENSITY = re.compile(r"\sc\s*(?:[-+]\d+\.\d{4}.*)?$")
# With this criterion, GPAW claims convergence whatever the other columns say.
_CAPPED = re.compile(r"Maximum number of iterations \[m")
_UNMET = re.compile(r"\d\.\d\d(?![\dc])")
_FREE_ENERGY = re.compile(r"^ *Free energy: +(\S+)", re.MULTILINE | re.IGNORECASE)
_END = re.compile(r"^timing:", re.MULTILINE | re.IGNORECASE)


def read(source: Source) -> list[Frame]:
    """The steps that are self-consistent."""
    whole = source.whole_lines()
    header, *texts = split_before(r"Positions: *$|Atoms +#", whole)
    is_capped = _CAPPED.search(whole)
    steps = Steps(source, "GPAW")
    is_fixed = re.search(r"^ *fixdensity: True", header, re.MULTILINE)
    for position, text in enumerate(texts, 1):
        ended = position < len(texts) or _END.search(text) or "Did not converge" in text
        iterations = _ITERATION.findall(text)
        if ended and not iterations:
            continue  # a geometry that was only loaded from a .gpw file
        unconverged, last = None, "".join(iterations[-1:])
        if not _CONVERGED.search(text):
            unconverged = "GPAW did not finish its electronic loop" if ended else None
        elif is_fixed or _NO_DENSITY.search(last):
            unconverged = "the density is fixed, so the step is not self-consistent"
        elif is_capped and _UNMET.search(last):
            unconverged = "GPAW stopped at its criterion 'maximum iterations'"
        parse = _from_tables if text.lstrip().startswith("Atoms") else _from_ase
        steps.add(functools.partial(parse, source, text), not ended, unconverged)
    return steps.frames


def _from_ase(source: Source, text: str, index: int) -> Frame:
    if not _FREE_ENERGY.search(text):
        raise NoEnergy
    atoms = read_gpaw_out(io.StringIO("\n" + text), 0)
    results, parts = atoms.calc.results, atoms.calc.energy_contributions
    # ASE's energy is the one at zero smearing, with the correction if there is one.
    at_zero = parts.get("extrapolated", parts.get("zero kelvin"))
    energy = parts["free energy"] + (results["energy"] - at_zero)
    return labelled(source, index, atoms, energy, results.get("forces"), results.get("stress"))


def _from_tables(source: Source, text: str, index: int) -> Frame:
    energy = _FREE_ENERGY.search(text)
    if energy is None:
        raise NoEnergy
    if "vdW correction" in text:
        raise Unusable("a van der Waals correction in this layout is not read; use ASE's .traj")
    sites, axes = _rows(text, "Atoms"), _rows(text, "Unit cell")
    atoms = Atoms(
        source.elements([row[1] for row in sites], index),
        _vectors(sites, 2),
        cell=np.reshape(_vectors(axes, 1), (3, 3)),
        pbc=[row[0] == "yes" for row in axes],
    )
    forces, stress = (_vectors(_rows(text, title), 0) for title in ("Forces", "Stress tensor"))
    tensor = np.reshape(stress, (3, 3)) if stress else None
    return labelled(source, index, atoms, to_float(energy[1]), forces or None, tensor)


def _rows(text: str, title: str) -> list[list[str]]:
    """The cells of the first table with this title, without its head."""
    table = re.search(rf"^{title} +#.*\n.*\n.*\n((?:\|.*\n)*)", text, re.MULTILINE)
    rows = table[1].splitlines() if table else []
    return [[cell.strip() for cell in row.split("|")[1:]] for row in rows]


def _vectors(rows: list[list[str]], first: int) -> list[np.ndarray]:
    return [to_floats(row[first : first + 3], 3) for row in rows]
