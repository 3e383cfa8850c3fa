"""Space groups as files name them, and the cell that one makes of a list of sites."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import gemmi
import numpy as np
from ase.cell import Cell
from ase.spacegroup.spacegroup import Spacegroup, SpacegroupError
from scipy.spatial import KDTree

from etn.data._source import Source

# Å. Rounding a coordinate to two digits parts a site from its own image by up to this much.
_SAME_SPOT = 0.2
_STRAIN = 0.02  # by which an operation may change the squared lengths of a rounded cell


class Group(NamedTuple):
    """Operations on fractional coordinates."""

    name: str
    rotations: np.ndarray  # (n, 3, 3)
    shifts: np.ndarray  # (n, 3)

    @classmethod
    def of(cls, name: str, operations: Iterable[Any]) -> Group:
        """From gemmi's operations."""
        matrices = np.array([operation.float_seitz() for operation in operations])
        return cls(name, matrices[:, :3, :3], matrices[:, :3, 3] % 1.0)

    def keys(self) -> list[bytes]:
        """A value for each operation, by which it can be looked up."""
        shifts = np.rint(self.shifts * gemmi.Op.DEN) % gemmi.Op.DEN
        return [row.tobytes() for row in np.c_[self.rotations.reshape(-1, 9), shifts].astype(int)]

    def is_closed(self) -> bool:
        """Whether the product of any two operations is among them."""
        rotations = np.einsum("aij,bjk->abik", self.rotations, self.rotations).reshape(-1, 3, 3)
        shifts = np.einsum("aij,bj->abi", self.rotations, self.shifts) + self.shifts[:, None]
        return set(Group("", rotations, shifts.reshape(-1, 3)).keys()) <= set(self.keys())

    def fits(self, cell: Cell) -> bool:
        """Whether the operations keep the cell's lengths and angles."""
        metric = cell.array @ cell.array.T
        turned = self.rotations.transpose(0, 2, 1) @ metric @ self.rotations
        return bool((np.abs(turned - metric) < _STRAIN * np.outer(*[cell.lengths()] * 2)).all())


def cell_of(source: Source, parameters: Iterable[float]) -> Cell | None:
    """None for the cube of 1 Å, which stands for no crystal, and for one of no size."""
    values = np.array(list(parameters))
    if np.allclose(values[:3], 1) or not values[:3].any():
        source.note("the cell is a placeholder, so the structure is not periodic")
        return None
    cosines = np.cos(np.radians(values[3:]))
    if not ((values > 0).all() and 1 - cosines @ cosines + 2 * cosines.prod() > 1e-6):
        raise source.error(f"no cell has the lengths and angles {' '.join(map(str, values))}")
    return Cell.fromcellpar(values)


def named_groups(name: str, cell: Cell) -> list[Group]:
    """The settings that a Hermann-Mauguin symbol or a number may mean in this cell."""
    name = re.sub(r"(?i)\(\s*origin\D*([12])\s*\)", r":\1", name)
    name = re.sub(r"(?i)\((?:no\.? ?)?\d\d+\)$|[({](?:rhom|hex).*|[_()\\]", "", name).strip()
    for suffix, meaning in ("S", ":1"), ("Z", ":2"), ("H ?R", ":H"), ("R ?S", ":R"):
        name = re.sub(rf"(?<=.)\s*:?{suffix}$", meaning, name, flags=re.IGNORECASE)
    # A full symbol lists axes that its planes imply. Only the main axis stays, unless it is cubic.
    short = re.sub(r"\b21?/" if "-3 " not in name or "/m -3" in name.lower() else r"\b2/", "", name)
    short = re.sub(r"\b4[12]?/(?=\w -3)", "", short)
    alpha, _, gamma = cell.angles()
    for text in name, short:
        with contextlib.suppress(ValueError, RuntimeError):
            if found := gemmi.find_spacegroup_by_name(text, alpha, gamma):
                break
    else:
        return []
    table = [group for group in gemmi.spacegroup_table_itb() if group.number == found.number]
    settings = [found]
    if found.ext in ("1", "2") and ":" not in name:
        settings = [group for group in table if group.hm == found.hm]
    groups = [in_usual_order(group) for group in settings]
    if not groups[0].fits(cell):  # the other axes of R, or another unique axis
        others = [g for g in table if g.hm == found.hm or _bare(g.hm) == _bare(found.hm) != ""]
        groups = [in_usual_order(group) for group in others]
    return [group for group in groups if group.fits(cell)]


def _bare(symbol: str) -> str:
    """A monoclinic symbol without the ones that give its unique axis. Empty for other symbols."""
    words = [word for word in symbol.split() if word != "1"]
    return " ".join(words) if len(words) == 2 else ""


def in_usual_order(setting: Any) -> Group:
    """Ordered as in ASE, so that atoms have the numbers that users know from there."""
    group = Group.of(setting.xhm(), setting.operations())
    with contextlib.suppress(SpacegroupError):
        usual = Spacegroup(setting.number, 2 if setting.ext in ("2", "R") else 1).get_symop()
        other = Group(group.name, *map(np.array, zip(*usual, strict=True)))
        if set(other.keys()) == set(group.keys()):
            return other
    return group


class Images(NamedTuple):
    """The atoms that a group makes of some sites."""

    fractions: np.ndarray  # (n, 3)
    sites: np.ndarray  # (n,), the site of each atom
    operations: np.ndarray  # (n,), the operation that made it
    coincident: list[tuple[int, int]]  # a site, and a later one that lies on it and is left out


def expand(fractions: np.ndarray, group: Group, cell: Cell) -> Images:
    """Each spot of the cell once, site by site."""
    count, lengths = len(group.shifts), cell.lengths()
    points = (np.einsum("oij,sj->soi", group.rotations, fractions) + group.shifts) % 1.0
    points = points.reshape(-1, 3)
    tree = KDTree(points * lengths % lengths, boxsize=lengths)
    first, second = tree.query_pairs(_SAME_SPOT, output_type="ndarray").T
    kept = np.setdiff1d(np.arange(len(points)), second)
    pairs = np.unique(np.c_[first // count, second // count], axis=0).tolist()
    return Images(points[kept], kept // count, kept % count, [(a, b) for a, b in pairs if a != b])
