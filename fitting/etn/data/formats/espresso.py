"""The output of Quantum ESPRESSO's pw.x: scf, relax, vc-relax and md.

The energy is the last one marked "!" or "!!" for a geometry; with smearing it is the free energy.
Forces are in Ry/Bohr, and the stress is in Ry/Bohr³, positive in compression.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from ase.data import atomic_masses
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
    |(?P<species>atomic\s+species\s+valence)
    |(?:scf\s+)?convergence\s+threshold\s*=\s*(?P<threshold>\d\.\d+E[-+]\d+)
    |estimated\s+scf\s+accuracy\s*<\s*(?P<accuracy>\S+)\s+Ry
    |(?P<refining>EXX:\s+now\s+go\s+back|Calculation\s+\(EXX\)\s+stopped)
    |(?P<refined>EXX\s+self-consistency\s+reached)
    |Exchange-correlation\s*=\s*(?P<potential_only>TB09|.*-208L)
    |(?P<bands>Band\s+Structure\s+Calculation)
    |(?P<pulled>External\s+forces\s+energy)
    |(?P<sites>site\s+n\.\s+atom\s+positions\s+\((?:alat|a_0))
    |CELL_PARAMETERS(?P<cell>.*)
    |ATOMIC_POSITIONS(?P<positions>.*)
    |(?P<scf>Self-consistent\s+Calculation)
    |!+\s*total\s+energy\s*=\s*(?P<energy>\S+)\s+Ry
    |(?P<unconverged>(?:EXX\s+)?convergence\s+NOT\s+achieved)
    |(?P<forces>Forces\s+acting\s+on\s+atoms)
    |(?P<computing>Computing\s+stress|entering\s+subroutine\s+stress)
    |(?P<stress>total\s+stress\s+\(Ry)
    |(?P<end>JOB\s+DONE))""",
    re.VERBOSE,
)
_FORCE = re.compile(r"\s*atom\s*\d+\s+type\s*\d+\s+force\s*=(.*)")
# A label, its valence, its mass, and the element of its pseudopotential.
_SPECIES = re.compile(r"\s*(\S+)\s+\d+\.\d+\s+(\d+\.\d+)\s+(\w*)\s*\(")
_THRESHOLD_ROUNDING = 1.05  # it is printed with two digits
_ACCURACY_ROUNDING = 5e-9  # Ry; it is printed with eight decimals
_MASS_TOLERANCE = 0.5  # u


class _EndOfFile(Exception):
    pass


@dataclass
class _Step:
    started: bool = False
    unconverged: bool = False
    accuracy: float = 0.0  # Ry, of the last iteration
    refining: bool = False  # whether the exact exchange of a hybrid still changes
    pulled: bool = False
    expects_stress: bool = False
    info: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)


def read(source: Source) -> list[Frame]:
    """The steps that are finished and converged."""
    return _Reader(source).read()


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.lines = source.lines(strict=False)
        self.frames: list[Frame] = []
        self.step, self.index = _Step(), 0
        self.n_atoms, self.alat, self.threshold = 0, 0.0, np.inf
        self.species: dict[str, str] = {}
        self.has_energy = True  # whether the functional has one
        self.cell: np.ndarray | None = None
        self.atoms: tuple[np.ndarray, np.ndarray] | None = None

    def read(self) -> list[Frame]:
        """Go through the lines once."""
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
            self.species, self.threshold, self.has_energy = {}, np.inf, True
        elif kind == "species":
            self._read_species(at)
        elif kind == "threshold":
            self.threshold = float(text)
        elif kind == "accuracy":
            step.accuracy = np.inf if "*" in text else self._floats(text, 1, at).item()
        elif kind in ("refining", "refined"):
            step.refining = kind == "refining"
        elif kind == "potential_only":
            self.has_energy = False
        elif kind == "pulled":
            step.pulled = True
        elif kind == "bands" and not step.started:
            self.source.leave_out(self.index, "an nscf or bands run is not self-consistent")
            self.index += 1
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
            table, numbers = self._columns(rows, 1), self._elements(rows, 0)
            if "crystal" in text and self.cell is not None:
                self.atoms = numbers, table @ self.cell
            else:
                self.atoms = numbers, table * self._length(text, at)
        elif kind == "scf":
            step.started = True
        elif kind == "energy":
            step.started = True
            step.refining = step.refining and "!!" not in self.lines[at]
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
        cause = self._unconverged(step)
        if cause and step.unconverged and "energy" not in step.info:
            self.source.leave_out(index, cause)
        elif "energy" not in step.info or (interrupted and not whole):
            self.source.cut_short(index)
        elif not self.has_energy:
            self.source.leave_out(index, "TB09 is a potential that has no total energy")
        elif step.pulled:
            self.source.leave_out(index, "its labels include the forces of the card ATOMIC_FORCES")
        elif not cause or self.source.accepts_unconverged(index, cause):
            if self.cell is None or self.atoms is None or not self.n_atoms:
                raise self.source.error("no cell or no positions precede this step", index)
            numbers, positions = (array.copy() for array in self.atoms)
            self.frames.append(
                Frame(index, numbers, positions, self.cell, PERIODIC, step.info, step.arrays)
            )

    def _unconverged(self, step: _Step) -> str | None:
        if step.unconverged:
            return "unconverged, pw.x says 'convergence NOT achieved'"
        # Old versions do not announce the end of this loop, but no version has forces before it.
        if step.refining and "forces" not in step.arrays:
            return "unconverged, the hybrid run stopped before its exact exchange converged"
        if step.accuracy > _THRESHOLD_ROUNDING * self.threshold + _ACCURACY_ROUNDING:
            return (
                f"unconverged, the scf accuracy is above the threshold of {self.threshold:g} Ry, "
                "as scf_must_converge = .false. allows"
            )
        return None

    def _read_species(self, at: int) -> None:
        """A label is free text; it is the pseudopotential that makes the element."""
        while match := _SPECIES.match(self.lines[at := self._rows(at, 1)[0]]):
            label, mass, symbol = match[1], float(match[2]), match[3]
            number = ATOMIC_NUMBERS.get(symbol.lower())
            if number is None or number == ATOMIC_NUMBERS.get(_symbol(label).lower()):
                continue
            # Old pseudopotentials give two letters of a name instead, such as ca for carbon.
            if symbol.istitle() or abs(atomic_masses[number] - mass) < _MASS_TOLERANCE:
                self.species[label] = symbol
                self.source.caution(
                    f"the species {label} is read as {symbol.title()}, "
                    "the element of its pseudopotential"
                )

    def _rows(self, at: int, count: int) -> range:
        if at + count >= len(self.lines) - 1:
            raise _EndOfFile
        return range(at + 1, at + 1 + count)

    def _floats(self, text: str, count: int, at: int, first: int = 0) -> np.ndarray:
        words = re.sub(r"(?<=\d)-", " -", text).split()[first : first + count]
        return self.source.floats(words, count, self.index, at)

    def _columns(self, rows: range, first: int = 0, part: Callable[[str], str] = str) -> np.ndarray:
        """Three numbers from each line, or from that `part` of it."""
        vectors = [self._floats(part(self.lines[at]), 3, at, first) for at in rows]
        return np.reshape(vectors, (-1, 3))

    def _bracketed(self, rows: range) -> np.ndarray:
        return self._columns(rows, part=lambda line: line.rpartition("(")[2].partition(")")[0])

    def _forces(self, at: int) -> np.ndarray:
        """The first table; verbose output goes on to list the contributions."""
        while not _FORCE.match(self.lines[self._rows(at, 1)[0]]):
            at += 1
        return self._columns(self._rows(at, self.n_atoms), part=lambda line: line.partition("=")[2])

    def _elements(self, rows: range, column: int) -> np.ndarray:
        labels = ["".join(self.lines[at].split()[column : column + 1]) for at in rows]
        symbols = [self.species.get(label) or _symbol(label) for label in labels]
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


def _symbol(label: str) -> str:
    """A species label is as a rule a symbol with a tag, such as Fe1, C_h or Oa."""
    return label[:2] if label[:2].lower() in ATOMIC_NUMBERS else label[:1]
