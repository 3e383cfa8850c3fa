"""The main output of FHI-aims, through ASE. The energy is the electronic free energy."""

from __future__ import annotations

import functools
import io
import re
from typing import Any

from ase.data import chemical_symbols

from etn.data._source import Frame, Source
from etn.data._text import split_before
from etn.data.formats.codes._steps import FIXED_ATOMS, NoEnergy, Steps, Unusable, labelled

_SPECIES = re.compile(
    r"configuration options for species +(\S+).*\n(?:.*\n){0,3}?.*nuclear charge *: *(\d+)\.0+\s"
)
_SITE = re.compile(r"^( *\| +\d+: Species +| *atom(?: +\S+){3} +)(\S+)", re.M)
_GEOMETRY = re.compile(r"Updated atomic structure|Atomic structure .* preceding time step")
_FAILED = re.compile(r"cycle did not converge|scf_solver: SCF cycle not converged", re.I)
_DONE = "Self-consistency cycle converged"
_FINAL_ENERGY = re.compile(r"Electronic free energy *: *\S+ eV")
_RESULT = re.compile(r"in a compact form:\n(?:.*\n){0,3}?.*Electronic free energy *: *(\S+)")
_FIRST_ITERATION = re.compile(r"Begin self-consistency iteration #|Convergence: +q app")


def read(source: Source) -> list[Frame]:
    """The steps of single points, relaxations and molecular dynamics."""
    aims = source.require("ase.io.aims", "FHI-aims output")
    steps = Steps(source, "FHI-aims")
    for run in split_before("Invoking FHI-aims", source.whole_lines()):
        if not _FIRST_ITERATION.search(run):
            continue
        if count := re.search(r"\| Number of atoms *: *(\S+)", run):
            source.atom_count(count[1], 0, None)
        # ASE knows the first of these titles, and the last step of a dynamics has the second.
        titles = "Atomic structure (and", "Final atomic structure (and"
        file = io.StringIO(_with_symbols(run).replace(titles[1], titles[0]))
        with source.library("this FHI-aims output is damaged or of an odd kind"):
            header = aims.get_header_chunk(file)
            chunks = list(aims.get_aims_out_chunks(file, header))
        finished = "Have a nice day" in run
        for position, chunk in enumerate(chunks):
            text = "\n".join(chunk.lines)
            is_last = position == len(chunks) - 1
            has_loop = "Begin self-consistency" in text or _DONE in text
            if finished and is_last and position and not has_loop:
                continue  # the summary after a relaxation
            failed = _FAILED.search(text) or (_FINAL_ENERGY.search(text) and _DONE not in text)
            steps.add(
                functools.partial(_frame, source, chunk, text, position > 0),
                interrupted=is_last and not finished,
                unconverged="FHI-aims did not finish its SCF cycle" if failed else None,
            )
    return steps.frames


def _with_symbols(run: str) -> str:
    """A species may have any name, and ASE expects a symbol."""
    symbols = {
        name: chemical_symbols[int(charge)]
        for name, charge in _SPECIES.findall(run)
        if len(charge) <= 3 and int(charge) < len(chemical_symbols)
    }
    return _SITE.sub(lambda match: f"{match[1]}{symbols.get(match[2], match[2])}", run)


def _frame(source: Source, chunk: Any, text: str, has_moved: bool, index: int) -> Frame:
    if not _FINAL_ENERGY.search(text):
        raise NoEnergy
    # A loop that restarts its mixer prints results before it has converged.
    if len(set(_RESULT.findall(text.partition(_DONE)[2]))) > 1:
        raise Unusable("several energies follow one geometry")
    # ASE would take the first geometry in place of one that is not printed.
    if has_moved and not _GEOMETRY.search(text):
        raise Unusable("no positions are printed")
    atoms, forces = chunk.atoms, chunk.forces
    # Old versions print no lattice vectors for a step at constant volume.
    if chunk.initial_cell is not None and not atoms.pbc.any():
        atoms.cell, atoms.pbc = chunk.initial_cell, True
    if forces is not None and atoms.constraints and not forces.all():
        source.drop_label(index, "forces", FIXED_ATOMS.format("FHI-aims"))
        forces = None
    return labelled(source, index, atoms, chunk.free_energy, forces, chunk.stress)
