"""Every element in the simple lattices, at the teacher's own lattice constants."""

import io
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import covalent_radii, vdw_radii

from etn.model.arrays import Array
from etn.teaching import Nequix

from .chemistry import ELEMENTS, LIGHT_GASES
from .shards import write_atomically

_FCC = (1 - np.eye(3)) / 2
_BCC = 0.5 - np.eye(3)


def _hexagonal(c: float) -> Array:
    return np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [0, 0, c]])


# A cell and its sites, as fractions of it.
_PROTOTYPES = {
    "fcc": (_FCC, [[0, 0, 0]]),
    "bcc": (_BCC, [[0, 0, 0]]),
    "hcp": (_hexagonal(1.62), [[0, 0, 0], [1 / 3, 2 / 3, 0.5]]),
    "sc": (np.eye(3), [[0, 0, 0]]),
    "diamond": (_FCC, [[0, 0, 0], [0.25, 0.25, 0.25]]),
    "A15": (
        np.eye(3),
        [[0, 0, 0], [0.5, 0.5, 0.5]]
        + [np.roll([x, 0, 0.5], turn) for x in (0.25, 0.75) for turn in range(3)],
    ),
    "omega": (_hexagonal(0.62), [[0, 0, 0], [1 / 3, 2 / 3, 0.5], [2 / 3, 1 / 3, 0.5]]),
    "beta-tin": (_BCC * [1, 1, 0.55], [[0, 0, 0], [0.75, 0.25, 0.5]]),
    "hexagonal": (_hexagonal(0.94), [[0, 0, 0]]),
    "lonsdaleite": (
        _hexagonal(1.65),
        [[0, 0, 0], [0, 0, 0.375], [1 / 3, 2 / 3, 0.5], [1 / 3, 2 / 3, 0.875]],
    ),
    "graphite": (
        _hexagonal(2.9),
        [[0, 0, 0], [1 / 3, 2 / 3, 0], [0, 0, 0.5], [2 / 3, 1 / 3, 0.5]],
    ),
    "arsenic": (
        np.array([[1, 0, 1.6], [-0.5, 0.75**0.5, 1.6], [-0.5, -(0.75**0.5), 1.6]]),
        [[0.23] * 3, [0.77] * 3],
    ),
    "selenium": (_hexagonal(1.25), [[0.25, 0, 1 / 3], [0, 0.25, 2 / 3], [0.75, 0.75, 0]]),
}
LATTICES = tuple(_PROTOTYPES)
_CUBIC = ("fcc", "bcc", "sc", "diamond", "A15")


def lattice(name: str, number: int, volume: float, stretch: float = 1.0) -> Atoms:
    """A primitive cell with `volume` for each atom, and `stretch` times its usual c/a."""
    cell, sites = _PROTOTYPES[name]
    cell = cell * [1, 1, stretch]
    cell *= (volume * len(sites) / abs(np.linalg.det(cell))) ** (1 / 3)
    return Atoms(numbers=[number] * len(sites), positions=sites @ cell, cell=cell, pbc=True)


@dataclass(frozen=True)
class Table:
    """What the teacher says of the elements. Rows are atomic numbers, and columns LATTICES.

    Attributes:
        volumes: Of an atom, at the minimum of the energy.
        stretches: There, the factor on the lattice's usual c/a.
        energies: There, of an atom.
        stiffnesses: There, the bulk modulus times the volume of an atom, in eV.
        lone: The energy of a lone atom.
    """

    volumes: Array
    stretches: Array
    energies: Array
    stiffnesses: Array
    lone: Array

    def cell(self, number: int, column: int) -> Atoms:
        """The relaxed primitive cell of an element."""
        place = number, column
        return lattice(LATTICES[column], number, self.volumes[place], self.stretches[place])

    def at_lowest(self, values: Array) -> Array:
        """Of each element, the value in its lattice of the lowest energy."""
        return values[np.arange(len(values)), self.energies.argmin(1)]


def _gas_volume(number: int) -> float:
    return 0.4 * (2 * vdw_radii[number]) ** 3


def _energies(teacher: Nequix, cells: list[Atoms]) -> Array:
    return np.array([results["energy"] for results in teacher.label_many(cells)]) / len(cells[0])


def _vertex(step: float, energies: Array) -> tuple[float, float]:
    """The minimum, within 1.5 steps, and the curvature of a parabola through three energies."""
    curvature = max((energies[0] - 2 * energies[1] + energies[2]) / step**2, 1e-3)
    shift = (energies[0] - energies[2]) / (2 * step * curvature)
    return float(np.clip(shift, -1.5 * step, 1.5 * step)), curvature


def relax(teacher: Nequix, name: str, number: int) -> tuple[float, float, float, float]:
    """The volume, stretch, energy and stiffness of an element in a lattice."""
    diameter = 2 * covalent_radii[number]
    least = _gas_volume(number) if number in LIGHT_GASES else max(0.25 * diameter**3, 3)
    volumes = np.geomspace(least, np.clip(2.5 * diameter**3, 60, 200), 12)
    volume = volumes[_energies(teacher, [lattice(name, number, v) for v in volumes]).argmin()]
    stretch = 1.0
    for step in (0.15, 0.06, 0.02):
        factors = np.exp([-step, 0, step])
        if name not in _CUBIC and step < 0.1:
            cells = [lattice(name, number, volume, stretch * factor) for factor in factors]
            stretch *= np.exp(_vertex(step, _energies(teacher, cells))[0])
        cells = [lattice(name, number, volume * factor, stretch) for factor in factors]
        energies = _energies(teacher, cells)
        shift, stiffness = _vertex(step, energies)
        volume = volume * np.exp(shift)
        if number in LIGHT_GASES:
            volume = max(volume, least)
    return volume, stretch, energies.min(), stiffness


def table(teacher: Nequix, folder: Path) -> Table:
    """The table in `folder`, which is first computed if it is not there."""
    path = folder / "lattices.npz"
    if not path.exists():
        values, lone = np.ones((4, ELEMENTS.max() + 1, len(LATTICES))), np.zeros(ELEMENTS.max() + 1)
        for number in ELEMENTS:
            values[:, number] = np.transpose([relax(teacher, name, number) for name in LATTICES])
            lone[number] = _energies(teacher, [Atoms(numbers=[number])])[0]
        content = io.BytesIO()
        np.savez(content, **asdict(Table(*values, lone)))
        write_atomically(path, content.getvalue())
    with np.load(path) as arrays:
        return Table(**arrays)
