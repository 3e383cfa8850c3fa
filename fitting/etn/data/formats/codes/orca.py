"""The output of ORCA, through ASE. The energy is the FINAL SINGLE POINT ENERGY.

ASE is given the three blocks of one step at a time, since by itself it skips the steps of scans,
and knows only one of the layouts of the gradient.
"""

from __future__ import annotations

import functools
import io
import re
from types import ModuleType

from etn.data._source import Frame, Source
from etn.data._text import split_before
from etn.data.formats.codes._steps import NoEnergy, Steps, Unusable, labelled

_COORDINATES = "CARTESIAN COORDINATES (ANGSTROEM)"
_END = "ORCA TERMINATED NORMALLY"
_SITES = re.compile(r".*\n-+ *\n((?:[ \t]*\S.*\n)+)")
_ENERGY = re.compile(r"^FINAL SINGLE POINT ENERGY *(\(\S+\))? +(\S+)", re.MULTILINE)
_GRADIENT = re.compile(
    r"^(CARTESIAN GRADIENT.*|The final MP2 gradient *)\n[-\s]*?((?: *\d+ *[A-Za-z]* *:.*\n)+)",
    re.MULTILINE,
)
# A row of the coordinates in atomic units whose nuclear charge is zero.
_GHOST = re.compile(r"^ *\d+ +[A-Z][a-z]? +0\.0000 +\d+ +[\d.]+(?: +\S+){3} *$", re.MULTILINE)
_DUMMY = re.compile(r"^ *(?:-|DA|XX?) ", re.MULTILINE)
_FAILED = re.compile(r"SCF NOT CONVERGED|not fully converged|wavefunction IS NOT (?:YET )?CONV")
_EXCITED = re.compile(r"^ *DE\(CIS\) *=|EOM.*RESULTS", re.MULTILINE)


def read(source: Source) -> list[Frame]:
    """The steps of single points, optimisations and scans."""
    orca = source.require("ase.io.orca", "ORCA output")
    steps = Steps(source, "ORCA")
    for run in split_before(r"\* O +R +C +A \*", source.whole_lines()):
        _, *texts = split_before(re.escape(_COORDINATES), run)
        for position, text in enumerate(texts, 1):
            interrupted = position == len(texts) and _END not in text
            failed = _FAILED.search(text)
            if interrupted or failed or _ENERGY.search(text):
                steps.add(
                    functools.partial(_frame, source, orca, text),
                    interrupted,
                    "ORCA says that the SCF did not converge" if failed else None,
                )
    return steps.frames


def _frame(source: Source, orca: ModuleType, text: str, index: int) -> Frame:
    energies, sites = _ENERGY.findall(text), _SITES.match(text)
    if not energies or sites is None:
        raise NoEnergy
    if any(layer for layer, _ in energies):
        raise Unusable("the energy is that of a multiscale model, such as QM/MM")
    if _GHOST.search(text) or _DUMMY.search(sites[1]):
        raise Unusable("it has ghost or dummy atoms")
    if len({energy for _, energy in energies}) > 1:
        raise Unusable("several energies follow one geometry")
    if _EXCITED.search(text):
        source.caution("the run has excited states, and ORCA's final energy is that of one of them")
    count = sites[1].count("\n")
    parts = [f"Number of atoms ... {count}", _COORDINATES, "-", sites[1].replace(">", " ")]
    parts.append(f"FINAL SINGLE POINT ENERGY {energies[0][1]}")
    if gradients := _GRADIENT.findall(text):
        # The gradient of the whole energy follows those of its parts.
        title, table = gradients[-1]
        rows = [f"0 X : {row.partition(':')[2]}" for row in table.splitlines()]
        if len(rows) != count:
            raise source.error(f"expected the gradient of {count} atoms, found {len(rows)}", index)
        if "MP2" in title and "Dispersion correction" in text:
            source.drop_label(index, "forces", "the MP2 gradient may lack the dispersion part")
        else:
            parts += ["CARTESIAN GRADIENT", "-", "", *rows]
    atoms = orca.read_orca_output(io.StringIO("\n".join([*parts, _END])), index=-1)
    results = atoms.calc.results
    return labelled(source, index, atoms, results["energy"], results.get("forces"))
