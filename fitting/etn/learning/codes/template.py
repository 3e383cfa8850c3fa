"""What the templates of all codes share."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from etn.data._options import Options
from etn.data._source import Source
from etn.data._text import decode_data, plain_name
from etn.data.formats import FORMATS
from etn.data.formats.geometries._atoms import SPECIES, readings
from etn.errors import EtnError
from etn.learning import _description

_SAME_MESH = 1.25  # the ratio within which two spacings of k-points pass for one
_SAME_SITE = 0.3  # Å


class Template:
    """A user's input files. Methods raise ValueError for what cannot be carried over.

    Attributes:
        copied: The files that go into each job as they are.
        is_folder: Whether the user gave a folder, rather than one file.
        own: The structure that the template was written for, if it has one.
        mesh: Its grid of k-points, if that is fixed.
        extensive: Its settings that hold for one size of cell.
        elements: Of those species whose names do not settle it.
        remarks: What the user must be told.
    """

    def __init__(self, files: Sequence[Path], is_folder: bool) -> None:
        self.copied, self.is_folder = list(files), is_folder
        self.own: Atoms | None = None
        self.mesh: list[int] = []
        self.extensive: list[str] = []
        self.remarks: dict[str, None] = {}
        self.elements: dict[str, int] = {}
        self.load()

    def load(self) -> None:
        """Read the files that the code knows."""

    def require(self, elements: Sequence[str]) -> None:
        """Refuse a template that lacks one of these."""

    def texts(self, atoms: Atoms) -> dict[str, str]:
        """The files of one job, by name."""
        raise NotImplementedError

    def take(self, name: str, pattern: str = "") -> Path | None:
        """The file of this name, or else the one that fits the pattern. It is no longer copied."""
        names = {path: plain_name(path).lower() for path in self.copied}
        found = [path for path in names if path.name == name]
        for wanted in name, pattern:
            found = found or [path for path in names if fnmatch(names[path], wanted.lower())]
        if len(found) > 1:
            raise ValueError(f"it has {found[0].name} and {found[1].name}; call one {name}")
        self.copied = [path for path in self.copied if path not in found]
        return found[0] if found else None

    def text(self, path: Path | None) -> str:
        """Of a file that may be absent. It ends with a line end."""
        return decode_data(path).rstrip("\n") + "\n" if path else ""

    def read_own(self, path: Path | None, kind: str) -> None:
        """A template need not hold a whole structure."""
        if path:
            with suppress(EtnError):
                frame = FORMATS[kind].read(source := Source(path, Options()))[0]
                self.own = Atoms(frame.numbers, frame.positions, cell=frame.cell, pbc=frame.pbc)
                self.own.arrays |= frame.arrays
                self.remarks |= dict.fromkeys(f"{path.name}: {text}" for text in source.cautions)

    def remark(self, text: str) -> None:
        """Each text is said once."""
        self.remarks[text] = None

    def mark(self, atoms: Atoms) -> None:
        """Give a structure the species and moments of the template's sites, if it has those."""
        if self.own is not None and (sites := _sites_in(self.own, atoms)) is not None:
            for key in SPECIES, "initial_magmoms":
                if key in self.own.arrays and not (atoms.has(key) and any(atoms.arrays[key].flat)):
                    atoms.arrays[key] = self.own.arrays[key][sites]

    def initial(self, atoms: Atoms, key: str, what: str) -> np.ndarray | None:
        """An array of the atoms, or else the template's value for each element."""
        if np.any(atoms.arrays.get(key, 0)):
            return atoms.arrays[key]
        if self.own is None or not self.own.has(key):
            return None
        values = self.own.arrays[key]
        result = np.zeros((len(atoms), *values.shape[1:]))
        for symbol in sorted(set(atoms.symbols)):
            kinds = np.unique(values[self.own.symbols == symbol], axis=0)
            if len(kinds) > 1:
                raise ValueError(untold(symbol, f"different {what}"))
            if not len(kinds):
                self.remark(f"it has no {what} for {symbol}, which starts from 0")
            result[atoms.symbols == symbol] = kinds[0] if len(kinds) else 0
        return result

    def symbol(self, name: str) -> str:
        """The element of a species."""
        return chemical_symbols[self.elements.get(name) or [*readings(name), 0][0]]

    def species(self, atoms: Atoms, offered: Sequence[str]) -> list[str]:
        """For each atom, the one of the `offered` names that it stands for."""
        own = [] if self.own is None else _kinds(self.own)
        chosen = {}
        for kind in dict.fromkeys(kinds := _kinds(atoms)):
            symbol, name, signs = kind
            options = [x for x in offered if self.symbol(x) == symbol]
            # By its name; else by the species in use, and then by the sign of their moments.
            used = {other for _, other, _ in own}
            alike = {other for _, other, theirs in own if signs and theirs == signs}
            for wanted in {name} if atoms.has(SPECIES) else (), used, alike:
                options = [x for x in options if x.lower() in wanted] or options
            if len(options) > 1:
                raise ValueError(untold(symbol, f"the species {' and '.join(options)}"))
            if not options:
                raise ValueError(f"it has no species for {symbol}")
            chosen[kind] = options[0]
        return [chosen[kind] for kind in kinds]

    def compare(self, jobs: Sequence[Atoms]) -> None:
        """Say which settings stay as they are though the cell does not."""
        own, sizes = self.own, sorted({len(atoms) for atoms in jobs})
        if self.extensive and (own is None or sizes != [len(own)]):
            span = f"{sizes[0]} to {sizes[-1]}" if len(sizes) > 1 else sizes[0]
            theirs = "" if own is None else f", and the template {len(own)}"
            self.remark(
                f"these settings do not scale with the cell: {', '.join(self.extensive)}."
                f" The jobs have {span} atoms{theirs}"
            )
        bulk = [atoms for atoms in jobs if atoms.pbc.any()]
        if not (self.mesh and bulk):
            return
        spacings = [_spacing(atoms, self.mesh) for atoms in bulk]
        text = f"the k-points {'×'.join(map(str, self.mesh))} do not scale with the cell"
        if own is None or not own.pbc.all():
            self.remark(f"{text}: in the jobs they are up to {max(spacings):.2f}/Å apart")
            return
        wanted = _spacing(own, self.mesh)
        worst = int(np.abs(np.log(np.divide(spacings, wanted))).argmax())
        if not 1 / _SAME_MESH < spacings[worst] / wanted < _SAME_MESH:
            lengths = 2 * np.pi * bulk[worst].cell.reciprocal().lengths() * bulk[worst].pbc
            same = "×".join(str(max(1, math.ceil(length / wanted - 0.2))) for length in lengths)
            self.remark(
                f"{text}: they are {wanted:.2f}/Å apart in the template, {spacings[worst]:.2f}/Å"
                f" in a job of {len(bulk[worst])} atoms, where {same} would match"
            )


class Plain(Template):
    """A structure file, for a code that the user's own script runs."""

    name, kind = "structure.xyz", "extxyz"

    def load(self) -> None:
        """The job's structure replaces a file of its name."""
        self.take(self.name)

    def texts(self, atoms: Atoms) -> dict[str, str]:
        """Extended XYZ holds all that describes the atoms."""
        bare = Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=True)
        keys = [key for key in (SPECIES, "initial_magmoms", "initial_charges") if atoms.has(key)]
        bare.arrays |= {key: atoms.arrays[key] for key in [*keys, "masses"] if atoms.has(key)}
        plain = {key: atoms.info[key] for key in ("charge", "spin") if key in atoms.info}
        bare.info = plain | _description.totals(atoms)
        if self.kind == "cif" and (lost := [*keys, *bare.info]):
            self.remark(f"a CIF does not hold {', '.join(lost)}; the job format xyz does")
        file = io.BytesIO() if self.kind == "cif" else io.StringIO()
        with warnings.catch_warnings(action="ignore"):
            order = np.argsort(atoms.get_chemical_symbols(), kind="stable")
            ase.io.write(file, bare[order], self.kind, parallel=False)
        text = file.getvalue()
        return {self.name: text if isinstance(text, str) else text.decode("latin-1")}


class Cif(Plain):
    """The same as a CIF."""

    name, kind = "structure.cif", "cif"


def untold(symbol: str, what: str) -> str:
    """The refusal of a template with sublattices that the structure does not have."""
    return (
        f"it has {what} for {symbol}, and the structure does not tell which atom is which. Start"
        " from the template's own structure, or from one that has these species or initial moments"
    )


def totals(atoms: Atoms) -> tuple[float, float]:
    """The charge and the number of unpaired electrons that the structure states."""
    stated = {"charge" in key.lower(): value for key, value in _description.totals(atoms).items()}
    try:
        return float(stated.get(True, 0)), max(float(stated.get(False, 1)) - 1, 0)
    except (TypeError, ValueError):
        raise ValueError("the charge and the spin of a structure must be numbers") from None


def row(values: Iterable[float]) -> str:
    """A vector, to a digit that no label notices."""
    return " ".join(f"{value:15.10f}" for value in values)


def _kinds(atoms: Atoms) -> list[tuple[str, str, tuple[float, ...]]]:
    """The element of each atom, its species in lower case, and the signs of a stated moment."""
    names = [name.lower() for name in atoms.arrays.get(SPECIES, atoms.symbols)]
    signs = np.sign(atoms.get_initial_magnetic_moments().round(3)).reshape(len(atoms), -1)
    stated = [tuple(each) if signs.any() else () for each in signs.tolist()]
    return list(zip(atoms.symbols, names, stated, strict=True))


def _spacing(atoms: Atoms, mesh: Sequence[int]) -> float:
    return float((2 * np.pi * atoms.cell.reciprocal().lengths() / mesh)[atoms.pbc].max())


def _sites_in(own: Atoms, atoms: Atoms) -> np.ndarray | None:
    """The atom of `own` on which each of `atoms` lies, in its cell or in a multiple of it."""
    if not (own.pbc.all() and atoms.pbc.all()):
        return np.arange(len(own)) if np.array_equal(own.numbers, atoms.numbers) else None
    repeats = own.cell.scaled_positions(atoms.cell.array)
    if np.allclose(own.cell.cellpar(), atoms.cell.cellpar(), rtol=0.03):  # perhaps turned
        fractions = atoms.get_scaled_positions()
    elif np.allclose(repeats, repeats.round(), atol=0.05):
        fractions = atoms.get_scaled_positions() @ repeats.round()
    else:
        return None
    moves = fractions[:, None] - own.get_scaled_positions()
    lengths = np.linalg.norm((moves - moves.round()) @ own.cell.array, axis=2)
    sites = lengths.argmin(axis=1)
    fits = lengths.min(axis=1).max() < _SAME_SITE and (own.numbers[sites] == atoms.numbers).all()
    return sites if fits else None
