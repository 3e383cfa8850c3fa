"""A DeePMD system: a folder with type.raw, and either set.*/*.npy or *.raw.

The units are eV and Å. The virial is in eV, positive in compression, with nine components.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from etn.data._options import ATOMIC_NUMBERS
from etn.data._source import FREE, PERIODIC, Frame, Source
from etn.data._text import decode_text, ends_inside_number
from etn.errors import EtnError

# From the name of a table and its width to its place, for messages, and its content if it exists.
Loader = Callable[[str, int | None], tuple[str, np.ndarray | None]]


def read(source: Source) -> list[Frame]:
    """The frames of all sets of the system."""
    if not source.path.is_dir():
        raise source.error("for DeePMD data, give the folder that holds type.raw")
    listing = Source(source.path / "type.raw", source.options)
    types = listing.floats(listing.text().split(), None, None, None)
    listing.atom_count(str(len(types)), None, None)
    if not len(types):
        raise listing.error("the file is empty")
    path = source.path / "type_map.raw"
    names = decode_text(path).split() if path.exists() else []
    system = System(source, types, names, not (source.path / "nopbc").exists())
    sets = sorted(path for path in source.path.glob("set.*") if path.is_dir())
    frames: list[Frame] = []
    for folder in sets or [source.path]:
        load = functools.partial(_load_file, source, folder, ".npy" if sets else ".raw")
        frames += system.read_set(load, len(frames))
    return frames


@dataclass
class System:
    """What the sets of a system share: type.raw, type_map.raw and the absence of nopbc."""

    source: Source
    types: np.ndarray
    names: list[str]
    periodic: bool

    def read_set(self, load: Loader, first: int) -> list[Frame]:
        """The frames of one set, numbered from `first`."""
        tables = self._tables(load)
        frames = []
        for row in range(len(tables["coord"])):
            kinds = tables["real_atom_types"][row] if "real_atom_types" in tables else self.types
            real = kinds != -1  # padding, in the mixed-type layout
            vectors = {
                key: tables[name][row].reshape(-1, 3)[real]
                for name, key in (("coord", "positions"), ("force", "forces"), ("spin", "spin"))
                if name in tables
            }
            info: dict[str, Any] = {
                name: values.item() if (values := tables[name][row]).size == 1 else values.copy()
                for name in ("energy", "virial", "fparam")
                if name in tables
            }
            cell = tables["box"][row].reshape(3, 3) if self.periodic else np.zeros((3, 3))
            numbers = self._numbers(kinds[real], first + row)
            positions, pbc = vectors.pop("positions"), PERIODIC if self.periodic else FREE
            frames.append(Frame(first + row, numbers, positions, cell, pbc, info, vectors))
        return frames

    def _tables(self, load: Loader) -> dict[str, np.ndarray]:
        n_atoms = len(self.types)
        widths: dict[str, int | None] = dict.fromkeys(("coord", "force", "spin"), 3 * n_atoms)
        widths |= {"energy": 1, "real_atom_types": n_atoms, "fparam": None}
        if self.periodic:
            widths |= {"box": 9, "virial": 9}
        tables: dict[str, np.ndarray] = {}
        for name, width in widths.items():
            place, table = load(name, width)
            if table is None:
                if name in ("coord", "box"):
                    raise EtnError(f"{place}: the file is missing")
                continue
            n_frames = len(tables["coord"]) if tables else table.size // (3 * n_atoms)
            each = width or table.size // max(n_frames, 1)
            if table.size != n_frames * each or (table.ndim > 1 and len(table) != n_frames):
                raise EtnError(
                    f"{place}: its shape is {table.shape}, but {n_frames} frames of {n_atoms} "
                    f"atoms need ({n_frames}, {each})"
                )
            tables[name] = table.reshape(n_frames, each)
        return tables

    def _numbers(self, kinds: np.ndarray, index: int) -> np.ndarray:
        """Names that are plain symbols go before the user's map, and all others after it."""
        source, stated = self.source, None
        symbols = [name.lower() for name in self.names]
        if all(symbol in ATOMIC_NUMBERS for symbol in symbols):
            stated = {kind: ATOMIC_NUMBERS[symbol] for kind, symbol in enumerate(symbols)}
        elif source.options.elements_by_type(0) is None:
            used = [kind for kind in range(len(symbols)) if kind in kinds]
            numbers = source.elements_of_names([self.names[k] for k in used], index, "type_map.raw")
            stated = dict(zip(used, numbers.tolist(), strict=True))
        return source.elements_of_types(kinds, 0, index, stated)


def _load_file(
    source: Source, folder: Path, suffix: str, name: str, width: int | None
) -> tuple[str, np.ndarray | None]:
    file = Source(folder / f"{name}{suffix}", source.options)
    if not file.path.exists():
        return str(file.path), None
    return str(file.path), _load(file) if suffix == ".npy" else _load_text(file, width)


def _load(file: Source) -> np.ndarray:
    try:
        # Mapping the file checks the declared shape against its size before memory is claimed.
        array = np.lib.format.open_memmap(file.path, mode="r")
    except Exception as error:  # NumPy's header parser lets through all kinds
        if "Python objects" in str(error):
            raise file.error(
                "it holds pickled Python objects, which can run code when they are loaded; "
                "save it again as an array of floats"
            ) from None
        raise file.error(f"not a NumPy array, or cut short: {error}") from None
    if array.dtype.kind not in "fiu":
        raise file.error(f"it holds {array.dtype}, not real numbers")
    return np.array(array, dtype=float)


def _load_text(file: Source, width: int | None) -> np.ndarray:
    lines = file.lines()
    rows = [at for at, line in enumerate(lines) if line.strip()]
    if lines[-1].strip() and ends_inside_number(lines):
        raise file.error("the file is cut short", len(rows) - 1, rows[-1])
    width = width or (len(lines[rows[0]].split()) if rows else 0)
    table = [file.floats(lines[at].split(), width, row, at) for row, at in enumerate(rows)]
    return np.reshape(table, (len(rows), width))
