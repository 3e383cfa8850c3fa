"""The output of Quantum ESPRESSO's pw.x: scf, relax, vc-relax and md.

The energy is the last one marked "!" for a geometry; with smearing it is the free energy. Forces
are in Ry/Bohr, and the stress is in Ry/Bohr³, positive in compression.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from ase.units import create_units

from etn.data._options import ATOMIC_NUMBERS
from etn.data._source import PERIODIC, Frame, Source

# The constants of ASE's reader, so that data converted with ASE can be mixed with these.
_UNITS = create_units("2006")
_RY, _BOHR = _UNITS["Ry"], _UNITS["Bohr"]
_LINE = re.compile(
    r"""\s*(?:(?P<start>Program\s+PWSCF)
    |number\s+of\s+atoms/cell\s*=\s*(?P<count>\S+)
    |celldm\(1\)=\s*(?P<alat>\S+)
    |(?P<axes>crystal\s+axes:)
    |(?P<sites>site\s+n\.\s+atom\s+positions\s+\((?:alat|a_0))
    |CELL_PARAMETERS(?P<cell>.*)
    |ATOMIC_POSITIONS(?P<positions>.*)
    |(?P<scf>Self-consistent\s+Calculation)
    |!+\s*total\s+energy\s*=\s*(?P<energy>\S+)\s+Ry
    |(?P<unconverged>convergence\s+NOT\s+achieved)
    |(?P<forces>Forces\s+acting\s+on\s+atoms)
    |(?P<computing>Computing\s+stress|entering\s+subroutine\s+stress)
    |(?P<stress>total\s+stress\s+\(Ry)
    |(?P<end>JOB\s+DONE))""",
    re.VERBOSE,
)
_FORCE = re.compile(r"\s*atom\s*\d+\s+type\s*\d+\s+force\s*=(.*)")


class _EndOfFile(Exception):
    pass


@dataclass
class _Step:
    started: bool = False
    unconverged: bool = False
    expects_stress: bool = False
    info: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)


def read(source: Source) -> list[Frame]:
    return _Reader(source).read()


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.lines = source.lines(strict=False)
        self.frames: list[Frame] = []
        self.step, self.index = _Step(), 0
        self.n_atoms, self.alat = 0, 0.0
        self.cell: np.ndarray | None = None
        self.atoms: tuple[np.ndarray, np.ndarray] | None = None

    def read(self) -> list[Frame]:
        try:
            for at, line in enumerate(self.lines):
                if (match := _LINE.match(line)) and match.lastgroup:
                    self._take(match.lastgroup, match[match.lastgroup], at)
        except _EndOfFile:
            self.source.cut_short(self.index)
        else:
            self._finish(interrupted=True)
        return self.frames

    def _take(self, kind: str, text: str, at: int) -> None:
        step = self.step
        if kind in ("start", "count", "cell", "positions", "end"):
            self._finish(interrupted=kind == "start")
        if kind == "start":
            self.cell = self.atoms = None
        elif kind == "count":
            self.n_atoms = self.source.atom_count(text, self.index, at)
        elif kind == "alat":
            self.alat = self._floats(text, 1, at).item() * _BOHR
        elif kind == "axes":
            self.cell = self._bracketed(self._rows(at, 3)) * self.alat
        elif kind == "sites":
            rows = self._rows(at, self.n_atoms)
            self.atoms = self._elements(rows, 1), self._bracketed(rows) * self.alat
        elif kind == "cell":
            self.cell = self._columns(self._rows(at, 3), 0) * self._length(text, at)
        elif kind == "positions":
            rows = self._rows(at, self.n_atoms)
            table = self._columns(rows, 1)
            if "crystal" in text and self.cell is not None:
                self.atoms = self._elements(rows, 0), table @ self.cell
            else:
                self.atoms = self._elements(rows, 0), table * self._length(text, at)
        elif kind == "scf":
            step.started = True
        elif kind == "energy":
            step.started = True
            step.info["energy"] = self._floats(text, 1, at).item() * _RY
        elif kind == "unconverged":
            step.started = step.unconverged = True
        elif kind == "forces":
            step.arrays["forces"] = self._forces(at) * (_RY / _BOHR)
        elif kind == "computing":
            step.expects_stress = True
        elif kind == "stress":
            step.info["stress"] = self._columns(self._rows(at, 3), 0) * (-_RY / _BOHR**3)

    def _finish(self, interrupted: bool) -> None:
        step, index = self.step, self.index
        if not step.started:
            return
        self.step, self.index = _Step(), index + 1
        expects_stress = step.expects_stress or (self.frames and "stress" in self.frames[-1].info)
        whole = "forces" in step.arrays and ("stress" in step.info or not expects_stress)
        cause = "unconverged, pw.x says 'convergence NOT achieved'"
        if step.unconverged and "energy" not in step.info:
            self.source.leave_out(index, cause)
        elif "energy" not in step.info or (interrupted and not whole):
            self.source.cut_short(index)
        elif not step.unconverged or self.source.accepts_unconverged(index, cause):
            if self.cell is None or self.atoms is None or not self.n_atoms:
                raise self.source.error("no cell or no positions precede this step", index)
            numbers, positions = (array.copy() for array in self.atoms)
            self.frames.append(
                Frame(index, numbers, positions, self.cell, PERIODIC, step.info, step.arrays)
            )

    def _rows(self, at: int, count: int) -> range:
        if at + count >= len(self.lines) - 1:
            raise _EndOfFile
        return range(at + 1, at + 1 + count)

    def _floats(self, text: str, count: int, at: int, first: int = 0) -> np.ndarray:
        words = re.sub(r"(?<=\d)-", " -", text).split()[first : first + count]
        return self.source.floats(words, count, self.index, at)

    def _columns(self, rows: range, first: int) -> np.ndarray:
        return np.reshape([self._floats(self.lines[at], 3, at, first) for at in rows], (-1, 3))

    def _bracketed(self, rows: range) -> np.ndarray:
        texts = [self.lines[at].rpartition("(")[2].partition(")")[0] for at in rows]
        vectors = [self._floats(text, 3, at) for text, at in zip(texts, rows, strict=True)]
        return np.reshape(vectors, (-1, 3))

    def _forces(self, at: int) -> np.ndarray:
        """The first table; verbose output goes on to list the contributions."""
        while not _FORCE.match(self.lines[self._rows(at, 1)[0]]):
            at += 1
        rows = self._rows(at, self.n_atoms)
        return np.reshape(
            [self._floats(self.lines[r].partition("=")[2], 3, r) for r in rows], (-1, 3)
        )

    def _elements(self, rows: range, column: int) -> np.ndarray:
        """A species label is a symbol with a tag, such as Fe1, C_h or Oa."""
        labels = ["".join(self.lines[at].split()[column : column + 1]) for at in rows]
        symbols = [name[:2] if name[:2].lower() in ATOMIC_NUMBERS else name[:1] for name in labels]
        return self.source.elements(symbols, self.index, rows.start)

    def _length(self, text: str, at: int) -> float:
        if "alat" in text:
            stated = re.search(r"=\s*([^\s)]+)", text)
            return self._floats(stated[1], 1, at).item() * _BOHR if stated else self.alat
        if "bohr" in text:
            return _BOHR
        if "angstrom" in text:
            return 1.0
        raise self.source.error(f"unknown unit {text.strip()!r}", self.index, at)
