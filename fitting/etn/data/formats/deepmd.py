"""A DeePMD system: a folder with type.raw, and either set.*/*.npy or *.raw.

The units are eV and Å. The virial is in eV, positive in compression, with nine components.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from etn.data._options import ATOMIC_NUMBERS
from etn.data._source import FREE, PERIODIC, Frame, Source
from etn.data._text import decode_text, ends_inside_number


def read(source: Source) -> list[Frame]:
    if not source.path.is_dir():
        raise source.error("for DeePMD data, give the folder that holds type.raw")
    listing = Source(source.path / "type.raw", source.options)
    types = listing.floats(listing.text().split(), None, None, None)
    listing.atom_count(str(len(types)), None, None)
    if not len(types):
        raise listing.error("the file is empty")
    sets = sorted(path for path in source.path.glob("set.*") if path.is_dir())
    frames: list[Frame] = []
    for folder in sets or [source.path]:
        frames += _read_set(source, folder, ".npy" if sets else ".raw", types, len(frames))
    return frames


def _read_set(
    source: Source, folder: Path, suffix: str, types: np.ndarray, first: int
) -> list[Frame]:
    n_atoms = len(types)
    periodic = not (source.path / "nopbc").exists()
    widths: dict[str, int | None] = {
        "coord": 3 * n_atoms,
        "force": 3 * n_atoms,
        "spin": 3 * n_atoms,
    }
    widths |= {"energy": 1, "real_atom_types": n_atoms, "fparam": None}
    if periodic:
        widths |= {"box": 9, "virial": 9}
    tables: dict[str, np.ndarray] = {}
    for name, width in widths.items():
        file = Source(folder / f"{name}{suffix}", source.options)
        if not file.path.exists():
            if name in ("coord", "box"):
                raise file.error("the file is missing")
            continue
        table = _load(file) if suffix == ".npy" else _load_text(file, width)
        n_frames = len(tables["coord"]) if tables else table.size // (3 * n_atoms)
        each = width or table.size // max(n_frames, 1)
        if table.size != n_frames * each or (table.ndim > 1 and len(table) != n_frames):
            raise file.error(
                f"its shape is {table.shape}, but {n_frames} frames of {n_atoms} atoms "
                f"need ({n_frames}, {each})"
            )
        tables[name] = table.reshape(n_frames, each)

    names = _type_names(source)
    frames = []
    for row in range(len(tables["coord"])):
        kinds = tables["real_atom_types"][row] if "real_atom_types" in tables else types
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
        cell = tables["box"][row].reshape(3, 3) if periodic else np.zeros((3, 3))
        numbers = source.elements_of_types(kinds[real], 0, first + row, names)
        positions, pbc = vectors.pop("positions"), PERIODIC if periodic else FREE
        frames.append(Frame(first + row, numbers, positions, cell, pbc, info, vectors))
    return frames


def _type_names(source: Source) -> dict[int, int] | None:
    """The elements in type_map.raw, unless it is absent or has stand-ins such as Type_0."""
    path = source.path / "type_map.raw"
    symbols = decode_text(path).lower().split() if path.exists() else []
    if not symbols or any(symbol not in ATOMIC_NUMBERS for symbol in symbols):
        return None
    return {kind: ATOMIC_NUMBERS[symbol] for kind, symbol in enumerate(symbols)}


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
