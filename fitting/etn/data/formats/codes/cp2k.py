"""The main output of CP2K, with the trajectory beside it for the steps after the first.

The energy is that of the line ENERGY|, which with smearing is the free energy. The stress is
positive in compression. ASE has no reader for this output, and dpdata's misses the stress and
the molecular dynamics of CP2K 8 and later, so the tables are parsed here.
"""

from __future__ import annotations

import functools
import re
import warnings
from collections.abc import Mapping

import numpy as np
from ase import Atoms, units
from ase.geometry import cellpar_to_cell

from etn.data._options import ENERGY_UNITS, LENGTH_UNITS, STRESS_UNITS, unit
from etn.data._source import Frame, Source
from etn.data._text import split_at, to_float, to_floats
from etn.data.formats.codes._cp2k_trajectory import ATOMIC_FORCE, SHORT_STEP, Trajectory
from etn.data.formats.codes._steps import FIXED_ATOMS, NoEnergy, Steps, Unusable, labelled

_ENERGY = re.compile(r"ENERGY\| Total FORCE_EVAL \( *(\S+) *\) energy *[(\[](\S+)[)\]]:? +(\S+)")
_FORCES = re.compile(
    r"(?:ATOMIC FORCES in|FORCES\| Atomic forces) \[(\S+)\]\s+.*Atom.*\s+?"
    r"((?:^ *(?:FORCES\|)? *\d+ .*\n)+)",
    re.MULTILINE,
)
_STRESS = re.compile(
    r"(?:STRESS TENSOR|STRESS\| \w+ stress tensor) \[(\S+)\]\s+.*\n((?:.*\d *\n){3})"
)
_SITES = re.compile(
    r"MODULE QUICKSTEP: +ATOMIC COORDINATES IN (\S+)\s+Atom.*\s+?((?:^ *\d+ .*\n)+)", re.MULTILINE
)
_VECTOR = re.compile(r"CELL\| Vector [abc] \[(\w+)\]:(.*)\|[abc]\| *= *(\S+)")
_ANGLE = re.compile(r"CELL\| Angle .*\[degree\]: +(\S+)")
_VERDICT = re.compile(
    r"(?:SCF run|outer SCF loop) converged|(SCF run NOT converged|FAILED to conv|Leaving inner SCF)"
)
_LENGTHS = re.compile(r"(?:\| Cell lengths \[bohr\]|^ CELL LNTHS\[bohr\] *=) +(\S+)", re.MULTILINE)
_BIASED = re.compile(r"RESTRAINT\| Active|molecular restraints:? +[1-9]|METADYN\|")
_CONSTRAINED = re.compile(r"molecular constraints:? +[1-9]")
_NO_DRIFT, _LARGE_DRIFT = 1e-4, 0.1  # eV/Å, of the sum of the forces
_NO_UNIT = "the -frc file states no unit, and its numbers do not fit the default, Hartree/Bohr"
_RUN_TYPES = ("ENERGY", "ENERGY_FORCE", "MD", "GEO_OPT", "CELL_OPT")
_FIXED_CELL = ("GEO_OPT", "NVE", "NVT", "LANGEVIN", "ISOKIN", "NVT_ADIABATIC")
_CELL_ROUNDING = 6e-4  # Å; the vectors are printed with three decimals
_STRESS_UNITS = STRESS_UNITS | {"MPa": 1e-3 * units.GPa, "Pa": units.Pascal}


def read(source: Source) -> list[Frame]:
    """The steps of single points, optimisations and molecular dynamics with Quickstep."""
    steps = Steps(source, "CP2K")
    for text in source.whole_lines().split("PROGRAM STARTED AT"):
        pieces = split_at(_ENERGY, text)
        run, finished = _Run(source, pieces[0]), "PROGRAM ENDED AT" in text
        if finished and len(pieces) == 1:
            source.pass_over("this CP2K run prints no line ENERGY|")
        for position, before in enumerate(pieces):
            results = "".join(pieces[position + 1 : position + 2])
            if results or (not finished and "SCF WAVEFUNCTION OPTIMIZATION" in before):
                failed = results and [None, *_VERDICT.findall(before)][-1]
                steps.add(
                    functools.partial(run.frame, results, position == 0),
                    interrupted=not finished and position >= len(pieces) - 2,
                    unconverged="CP2K says that the SCF run did not converge" if failed else None,
                )
    return steps.frames


class _Run:
    """What the text before the first energy says about all steps."""

    def __init__(self, source: Source, header: str) -> None:
        self._source, self._header = source, header
        self._type = self._setting(r"GLOBAL\| Run type") or "ENERGY"
        self._motion = self._setting(r"MD(?:_PAR)?\| Ensemble [Tt]ype") or self._type
        axes = self._setting(r"POISSON\| Periodicity") or self._setting(r"CELL\| Periodicity")
        self._pbc = [axis in (axes or "XYZ") for axis in "XYZ"]
        self._length_unit = 0.0  # of the trajectory, once a step of it has been seen

    def frame(self, results: str, is_first: bool, index: int) -> Frame:
        """The step whose `results` start with its energy. Raises Unusable."""
        found = _ENERGY.match(results)
        if found is None:
            raise NoEnergy
        if self._type not in _RUN_TYPES or found[1] != "QS":
            raise Unusable(f"a run of type {self._type} with the method {found[1]} is not read")
        if "GHOST atom" in self._header:
            raise Unusable("it has ghost atoms")
        if _BIASED.search(self._header):
            raise Unusable("its labels may include the bias of a restraint or of metadynamics")
        energy = to_float(found[3]) * _size(found[2], ENERGY_UNITS, units.Hartree)
        numbers, positions = self._sites
        cell, forces, stress = self._cell, _forces(results), None
        # The steps of REFTRAJ are all taken from a file, the first included.
        starts_here = is_first and self._motion != "REFTRAJ"
        if stored := self._trajectory.take(energy):
            if not self._length_unit:
                margin = _CELL_ROUNDING if starts_here else SHORT_STEP
                self._length_unit = _length_unit(stored.positions, positions, margin)
            if forces is None and stored.forces is not None:
                if self._force_unit is None:
                    self._source.drop_label(index, "forces", _NO_UNIT)
                else:
                    forces = stored.forces * self._force_unit
            if not starts_here:
                positions = stored.positions * self._length_unit
                cell = self._moved_cell(results) if stored.cell is None else stored.cell
        elif not starts_here:
            raise Unusable(f"no positions are in the output, or in {self._trajectory.name}")
        atoms = Atoms(numbers, positions, cell=cell, pbc=self._pbc)
        if forces is not None and self._has_fixed_atoms(atoms, forces):
            self._source.drop_label(index, "forces", FIXED_ATOMS.format("CP2K"))
            forces = None
        if table := _STRESS.search(results):
            rows = [to_floats(row.split()[-3:], 3) for row in table[2].splitlines()]
            stress = -np.array(rows) * _size(table[1], _STRESS_UNITS, units.Ha / units.Bohr**3)
        return labelled(self._source, index, atoms, energy, forces, stress)

    def _has_fixed_atoms(self, atoms: Atoms, forces: np.ndarray) -> bool:
        """Only dynamics announces its constraints. Other zeros must come from symmetry."""
        zeros = forces == 0
        if not zeros.any() or len(forces) != len(atoms):
            return False
        drift = np.abs(forces.sum(axis=0))[zeros.any(axis=0)].max()
        if _CONSTRAINED.search(self._header) or drift > _LARGE_DRIFT:
            return True
        # One component may round to zero by chance.
        return zeros.sum() > 1 and (drift > _NO_DRIFT or _unexplained_zeros(atoms, zeros) > 1)

    @functools.cached_property
    def _force_unit(self) -> float | None:
        size = self._trajectory.force_unit(self._length_unit, self._type == "CELL_OPT")
        if size not in (None, ATOMIC_FORCE):
            self._source.caution(
                f"the work of the forces in CP2K's -frc file shows that their unit is {size:.4g} "
                "eV/Å, and not the default; they are read so"
            )
        return size

    def _setting(self, title: str) -> str | None:
        match = re.search(rf"{title} +(\S+) *\n", self._header)
        return match[1] if match else None

    @functools.cached_property
    def _trajectory(self) -> Trajectory:
        project = self._setting(r"GLOBAL\| Project name") or "PROJECT"
        return Trajectory(self._source, project, self._type in _RUN_TYPES[2:])

    @functools.cached_property
    def _sites(self) -> tuple[np.ndarray, np.ndarray]:
        table = _SITES.search(self._header)
        if table is None:
            raise Unusable("no positions are printed; run with PRINT_LEVEL MEDIUM")
        # Atom, kind, element, atomic number, x, y, z, valence and mass.
        rows = np.array([to_floats(row.split()[-6:-2], 4) for row in table[2].splitlines()])
        return rows[:, 0].astype(int), rows[:, 1:] * _size(table[1], LENGTH_UNITS, units.Bohr)

    @functools.cached_property
    def _cell(self) -> np.ndarray:
        vectors, angles = _VECTOR.findall(self._header)[:3], _ANGLE.findall(self._header)[:3]
        if len(vectors) < 3:
            raise Unusable("no cell is printed; run with PRINT_LEVEL MEDIUM")
        scale = _size(vectors[0][0], LENGTH_UNITS, units.Bohr)
        cell = np.array([to_floats(row.split(), 3) for _, row, _ in vectors]) * scale
        # Later versions print the lengths and angles with more digits than the vectors.
        lengths = [length for _, _, length in vectors]
        if len(angles) == 3 and len(lengths[0].partition(".")[2]) > 3:
            finer = cellpar_to_cell([*to_floats(lengths) * scale, *to_floats(angles)])
            if np.abs(finer - cell).max() < _CELL_ROUNDING:
                return finer
        return cell

    def _moved_cell(self, results: str) -> np.ndarray:
        if self._motion in _FIXED_CELL:
            return self._cell
        if self._motion == "NPT_I" and (length := _LENGTHS.search(results)):
            return self._cell * (to_float(length[1]) * units.Bohr / np.linalg.norm(self._cell[0]))
        # Lengths and angles do not say how the cell is turned against the positions.
        raise Unusable(
            f"the cell may change in a run of type {self._motion}, and no .cell file has this "
            "step; switch on MOTION/PRINT/CELL"
        )


def _length_unit(stored: np.ndarray, printed: np.ndarray, margin: float) -> float:
    """A trajectory does not state its unit, but it starts at or near the output's positions."""
    sizes = LENGTH_UNITS.values()
    return next((size for size in sizes if np.abs(stored * size - printed).max() < margin), 1.0)


def _unexplained_zeros(atoms: Atoms, zeros: np.ndarray) -> int:
    """How many of these components of the forces [atom, 3] do not vanish by symmetry."""
    import spglib

    cell, sites = atoms.cell.array, atoms.get_scaled_positions()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        group = spglib.get_symmetry((cell, sites, atoms.numbers), 4 * _CELL_ROUNDING)
    if group is None:
        return int(zeros.sum())
    count = 0
    for site, zero in zip(sites[zeros.any(axis=1)], zeros[zeros.any(axis=1)], strict=True):
        shifts = group["rotations"] @ site + group["translations"] - site
        stays = np.abs((shifts - shifts.round()) @ cell).max(axis=1) < 0.1
        # The mean of the rotations that keep a site projects onto the forces that it can have.
        allowed = cell.T @ group["rotations"][stays].mean(axis=0) @ np.linalg.inv(cell.T)
        count += int((zero & (np.diag(allowed) > 0.01)).sum())
    return count


def _forces(results: str) -> np.ndarray | None:
    table = _FORCES.search(results)
    if table is None:
        return None
    scale = ATOMIC_FORCE
    if "/" in table[1]:
        above, _, below = table[1].partition("/")
        scale = _size(above, ENERGY_UNITS, units.Hartree) / _size(below, LENGTH_UNITS, units.Bohr)
    elif table[1] != "a.u.":
        raise Unusable(f"the unit {table[1]} is not known")
    columns = slice(2, 5) if "FORCES|" in table[2] else slice(3, 6)
    return np.array([to_floats(row.split()[columns], 3) for row in table[2].splitlines()]) * scale


def _size(name: str, table: Mapping[str, float], atomic: float) -> float:
    """A unit in eV and Å. `atomic` is the atomic unit of the same quantity."""
    if name == "a.u.":
        return atomic
    if name.lower() not in map(str.lower, table):
        raise Unusable(f"the unit {name} is not known")
    return unit(name, table, "CP2K")
