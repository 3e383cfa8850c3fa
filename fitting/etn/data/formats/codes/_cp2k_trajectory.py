"""The files in which CP2K keeps the positions, forces and cells of its steps.

The file with the stress is not read, since that stress includes the kinetic part.
"""

from __future__ import annotations

from collections import defaultdict, deque
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import units

from etn.data._options import Options
from etn.data._source import Source
from etn.data._text import beside, plain_name
from etn.data.formats._xyz_dialects import CP2K_COMMENT

_LAST_DIGIT = 1e-10  # Hartree, of the energy in a comment line
_CELL_COLUMNS = 12  # step, time, three vectors and the volume


class Stored(NamedTuple):
    """One step, in eV and Å. None stands for what no file holds."""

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
        if not is_written:
            return
        forces = _read_vectors(_find(source.path, project, "-frc-1.xyz"))
        cells = _read_cells(beside(source.path, f"{project}-1.cell"))
        vectors = _read_vectors(_find(source.path, project, "-pos-1.xyz"))
        # A step that a restart repeats has two cells, and nothing tells which is whose.
        repeats: dict[int, int] = defaultdict(int)
        for step, _ in vectors:
            repeats[step] += 1
        for (step, energy), positions in vectors.items():
            force = forces.get((step, energy))
            if force is not None:
                force = force * (units.Hartree / units.Bohr)
            cell = cells.get(step) if repeats[step] == 1 else None
            self._steps[energy].append(Stored(positions, force, cell))

    def take(self, energy: float) -> Stored | None:
        """The next step with this energy in eV. Each is handed out once."""
        centre = round(energy / units.Hartree / _LAST_DIGIT)
        for key in centre, centre - 1, centre + 1:
            if self._steps.get(key):
                return self._steps[key].popleft()
        return None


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
