"""ABACUS's running_*.log, with MD_dump or STRU_ION*_D beside it where the log has no positions.

The energy is the final total energy, which with smearing is the free energy. The stress is in
kbar, positive in compression. dpdata parses the forces, the stress and the two other files; the
steps are paired here, since dpdata needs the run's input and does not say which steps it drops.
"""

from __future__ import annotations

import functools
import re
import tempfile
from pathlib import Path
from types import ModuleType

import numpy as np
from ase import Atoms, units

from etn.data._options import KBAR
from etn.data._source import Frame, Source
from etn.data._text import beside, decode_data, split_at, to_float, to_floats
from etn.data.formats.codes._steps import NoEnergy, Steps, Unusable, labelled

_CONVERGED = r"charge density convergence is achieved|#SCF IS CONVERGED#"
_FAILED = r"convergence has (?:not|NOT) been achieved|SCF IS NOT CONVERGED"
_VERDICT = re.compile(f"{_CONVERGED}|(?P<failed>{_FAILED})")
_ENERGY = re.compile(r"(?:final etot is|#TOTAL ENERGY#|!FINAL_ETOT_IS) +(\S+) +eV")
_CONSTANT = re.compile(r"lattice constant \(Bohr\) *= *(\S+)", re.IGNORECASE)
_CELL = re.compile(r"^ *Lattice vectors: \(Cartesian.*\n((?:.*\n){3})", re.MULTILINE)
_SITES = re.compile(
    r"^ *(DIRECT|CARTESIAN) COORDINATES.*\n(?:.*\n){0,2}? *atom .*\n(?: *-+ *\n)?"
    r"((?: *[A-Za-z]\S*(?: +[-+.\d]\S*){3}.*\n)+)",
    re.MULTILINE | re.IGNORECASE,
)
_SPECIES = re.compile(
    r"atom label *= *(\S+)(?s:.*?)number of atoms? for this type *= *(\S+)", re.IGNORECASE
)
_MD_STEP = re.compile(r"STEP OF MOLECULAR DYNAMICS *: *(\d{1,18})")
_SAME_FORCE = 1e-4  # eV/Å
_SAME_PLACE = 1e-3  # Å; the log has six digits of the cell


def read(source: Source) -> list[Frame]:
    """The steps of an scf, relax, cell-relax or md run."""
    text = source.whole_lines()
    verdicts = list(_VERDICT.finditer(text))
    finished = re.search(r"Finish +Time", text) is not None
    if not verdicts:
        if finished:
            source.pass_over("this ABACUS run has no self-consistent step")
        else:
            source.cut_short(0)
        return []
    run, steps = _Run(source, split_at(_VERDICT, text)), Steps(source, "ABACUS")
    for verdict in verdicts:
        failed = "ABACUS says that the density did not converge" if verdict["failed"] else None
        steps.add(run.frame, verdict is verdicts[-1] and not finished, failed)
    return steps.frames


class _Run:
    """A log in pieces: piece i ends with the electronic loop of step i, whose results follow."""

    def __init__(self, source: Source, pieces: list[str]) -> None:
        self._source, self._pieces = source, pieces
        self._scf = self._dpdata("scf")
        species = _SPECIES.findall(pieces[0])
        counts = [source.atom_count(count, 0, None) for _, count in species]
        source.atom_count(str(sum(counts)), 0, None)
        constant = _CONSTANT.search(pieces[0])
        if not species or constant is None:
            raise source.error("no atoms or no lattice constant precede the first step", 0)
        names = [name for name, _ in species]
        self._numbers = np.repeat(source.elements_of_names(names, 0, "the log"), counts)
        self._force_row = re.compile(rf"^ *(?:{'|'.join(map(re.escape, names))})\d+ ", re.M)
        self._constant = source.floats([constant[1]], 1, 0, None).item() * units.Bohr
        first = _MD_STEP.search(pieces[0] + pieces[1])
        self._first_md_step = int(first[1]) if first else None

    def frame(self, index: int) -> Frame:
        """The step with this number. Raises Unusable."""
        results = self._pieces[index + 1]
        energy = _ENERGY.search(results)
        if energy is None:
            raise NoEnergy
        # Some versions print the forces in Ry/Bohr first. dpdata wants rows named by elements.
        plain = self._force_row.sub("X1 ", re.sub(r"TOTAL-FORCE \((?!eV)", "", results))
        lines = plain.split("\n")
        forces = next(iter(self._scf.collect_force(lines)), None)
        stress = next(iter(self._scf.collect_stress(lines)), None)
        if forces is None and "TOTAL-FORCE" in results:
            raise self._source.error("the table of forces is damaged", index)
        if stress is not None:
            stress = -KBAR * np.reshape(stress, (3, 3))
        if self._first_md_step is not None and (index or self._dump):
            cell, positions = self._from_dump(index, forces)
        elif _SITES.search(self._pieces[index]):
            cell, positions = self._from_log(index)
        else:
            cell, positions = self._from_structure_file(index)
        atoms = Atoms(self._numbers, positions, cell=cell, pbc=True)
        return labelled(self._source, index, atoms, to_float(energy[1]), forces, stress)

    def _dpdata(self, module: str) -> ModuleType:
        return self._source.require(f"dpdata.formats.abacus.{module}", "ABACUS output")

    def _from_log(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The cell is printed only when it changes."""
        cells = next(filter(None, map(_CELL.findall, self._pieces[index::-1])))
        cell = to_floats(cells[-1].split(), 9).reshape(3, 3) * self._constant
        kind, rows = _SITES.findall(self._pieces[index])[-1]
        table = np.array([to_floats(row.split()[1:4], 3) for row in rows.splitlines()])
        return cell, table @ cell if kind.upper() == "DIRECT" else table * self._constant

    def _from_structure_file(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        path = beside(self._source.path, f"STRU_ION{index}_D")
        if path is None:
            raise Unusable("no positions are in the log, and no STRU_ION file is beside it")
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "STRU")
            copy.write_text(decode_data(path), encoding="ascii", errors="replace")
            structure = self._dpdata("stru").get_frame_from_stru(str(copy))
        return structure["cells"][0], structure["coords"][0]

    @functools.cached_property
    def _dump(self) -> dict[int, str]:
        """The text of each step in MD_dump."""
        path = beside(self._source.path, "MD_dump")
        text = Source(path, self._source.options).whole_lines() if path else ""
        blocks = re.finditer(r"MDSTEP: *(\d{1,18})\s(?:(?!MDSTEP).*\n)*", text)
        return {int(block[1]): block[0] for block in blocks}

    def _dumped(self, step: int) -> tuple[np.ndarray, np.ndarray, np.ndarray | None] | None:
        """The cell, positions and forces of a step of MD_dump, if it is all there."""
        text, count = self._dump.get(step, "").rstrip(), len(self._numbers)
        if text.partition("INDEX")[2].count("\n") < count:
            return None
        lines = [*text.split("\n"), "", ""]
        positions, cells, forces, _ = self._dpdata("md").get_coords_from_dump(lines, [count])
        return cells[0], positions[0], None if forces is None else forces[0]

    @functools.cached_property
    def _start(self) -> int | None:
        """The step of MD_dump that is the log's first, if that can be told.

        MD_dump counts from 0, and the log from 0 or, since January 2026, from 1. A restart hides
        which, so the positions at the top of the log decide.
        """
        first = self._first_md_step or 0
        if not _SITES.search(self._pieces[0]):
            return None if first else 0
        cell, positions = self._from_log(0)
        distances = {}
        for step in first, first - 1:  # the earlier wins if no atom has moved
            if dumped := self._dumped(step):
                shifts = dumped[1] @ np.linalg.inv(dumped[0]) - positions @ np.linalg.inv(cell)
                distances[np.abs((shifts - shifts.round()) @ cell).max()] = step
        return distances[min(distances)] if min(distances, default=1) < _SAME_PLACE else None

    def _from_dump(self, index: int, forces: list | None) -> tuple[np.ndarray, np.ndarray]:
        """Where the start is not known, only equal forces can pair a step."""
        first = self._first_md_step or 0
        starts = (first - 1, first) if self._start is None else (self._start,)
        found = list(filter(None, (self._dumped(start + index) for start in starts)))
        if not found:
            raise Unusable("no positions are in the log, or in an MD_dump beside it")
        for cell, positions, dumped in found:
            if forces and dumped is not None:
                if np.abs(dumped - forces).max() <= _SAME_FORCE:
                    return cell, positions
            elif self._start is not None:
                return cell, positions
        raise Unusable("MD_dump does not match the log, so it is from another run")
