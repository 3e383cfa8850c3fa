"""The files in which CP2K keeps the positions, forces and cells of its steps.

The file with the stress is not read, since that stress includes the kinetic part.
"""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict, deque
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import units

from etn.data._options import ENERGY_UNITS, LENGTH_UNITS, Options
from etn.data._source import Source
from etn.data._text import beside, plain_name
from etn.data.formats._xyz_dialects import CP2K_COMMENT

_LAST_DIGIT = 1e-10  # Hartree, of the energy in a comment line
_CELL_COLUMNS = 12  # step, time, three vectors and the volume
ATOMIC_FORCE = units.Hartree / units.Bohr
SHORT_STEP = 0.5  # Å; an optimiser moves no atom further, nor dynamics in a few steps
_LARGEST_FORCE = 5.0  # eV/Å; no run keeps a larger root mean square
_LEAST_CHANGE = 1e-4  # eV; a smaller change of the energy may be the noise of the SCF loop
_WORK_ERROR = 0.05  # Hartree/Å and Ry/Bohr differ by a little more


class Stored(NamedTuple):
    """One step. Only the cell has a known unit, Å. None stands for what no file holds."""

    positions: np.ndarray
    forces: np.ndarray | None
    cell: np.ndarray | None


class Trajectory:
    """The steps stored beside an output, found by their energies.

    Counting would not do: the files skip steps, and a restarted run appends to them.
    """

    def __init__(self, source: Source, project: str, is_written: bool) -> None:
        project = Path(project).name
        self.name = f"{project}-pos-1.xyz"
        self._steps: dict[int, deque[Stored]] = defaultdict(deque)
        self._with_forces: list[tuple[float, np.ndarray, np.ndarray]] = []
        if not is_written:
            return
        forces = _read_vectors(_find(source.path, project, "-frc-1.xyz"))
        cells = _read_cells(beside(source.path, f"{project}-1.cell"))
        vectors = _read_vectors(_find(source.path, project, "-pos-1.xyz"))
        # A step that a restart repeats has two cells, and nothing tells which is whose.
        repeats = Counter(step for step, _ in vectors)
        for (step, energy), positions in vectors.items():
            force = forces.get((step, energy))
            if force is not None:
                self._with_forces.append((energy * _LAST_DIGIT * units.Hartree, positions, force))
            cell = cells.get(step) if repeats[step] == 1 else None
            self._steps[energy].append(Stored(positions, force, cell))

    def take(self, energy: float) -> Stored | None:
        """The next step with this energy in eV. Each is handed out once."""
        centre = round(energy / units.Hartree / _LAST_DIGIT)
        for key in centre, centre - 1, centre + 1:
            if self._steps.get(key):
                return self._steps[key].popleft()
        return None

    def force_unit(self, length_unit: float, cell_does_work: bool) -> float | None:
        """The unit of the forces in eV/Å, which their file does not state; None if in doubt.

        Between nearby steps, their work equals the fall of the energy. Without such steps, the
        default unit is taken if it gives forces of a credible size.
        """
        ratios = []
        for (e0, r0, f0), (e1, r1, f1) in itertools.pairwise(self._with_forces):
            if r0.shape == r1.shape == f0.shape == f1.shape and not cell_does_work:
                move = (r1 - r0) * length_unit
                work = np.vdot(f0 + f1, move) / 2
                if work and np.abs(move).max() < SHORT_STEP and abs(e0 - e1) > _LEAST_CHANGE:
                    ratios.append((e0 - e1) / work)
        size = float(np.median(ratios)) if ratios else 0.0
        if size <= 0 or np.mean(np.abs(np.divide(ratios, size) - 1) < 0.3) < 0.7:
            typical = np.median([forces.std() for _, _, forces in self._with_forces])
            return ATOMIC_FORCE if typical * ATOMIC_FORCE < _LARGEST_FORCE else None
        if 0.7 < size / ATOMIC_FORCE < 1.4:  # the nearest other unit is about half of it
            return ATOMIC_FORCE
        known = [e / x for e in ENERGY_UNITS.values() for x in LENGTH_UNITS.values()]
        fitting = [unit for unit in known if abs(size / unit - 1) < _WORK_ERROR]
        return fitting[0] if len(fitting) == 1 else None


def _find(output: Path, project: str, ending: str) -> Path | None:
    """The project's file, or else the only one of its kind, since the user may have named it."""
    if path := beside(output, project + ending):
        return path
    others = [path for path in output.parent.glob(f"*{ending}*") if path.is_file()]
    others = [path for path in others if plain_name(path).endswith(ending)]
    return others[0] if len(others) == 1 else None


def _read_vectors(path: Path | None) -> dict[tuple[int, int], np.ndarray]:
    """The three columns of each frame, by its step and its energy in units of the last digit."""
    if path is None:
        return {}
    source = Source(path, Options())
    lines, at = source.lines()[:-1], 0
    tables: dict[tuple[int, int], np.ndarray] = {}
    # The first column may hold the names of kinds, which the reader of XYZ would refuse.
    while at < len(lines) and lines[at].strip():
        stop = at + 2 + source.atom_count(lines[at], len(tables), at)
        if stop <= len(lines) and (match := CP2K_COMMENT.search(lines[at + 1])):
            rows = {row: " ".join(lines[row].split()[1:4]) for row in range(at + 2, stop)}
            key = int(match[1]), round(float(match[2]) / _LAST_DIGIT)
            tables[key] = source.table(rows, list(rows), 3, len(tables))
        at = stop
    return tables


def _read_cells(path: Path | None) -> dict[int, np.ndarray]:
    if path is None:
        return {}
    source = Source(path, Options())
    cells = {}
    for at, line in enumerate(source.lines()[:-1]):
        if line.strip() and not line.lstrip().startswith("#"):
            row = source.floats(line.split(), _CELL_COLUMNS, None, at)
            cells[int(row[0])] = row[2:-1].reshape(3, 3)
    return cells
