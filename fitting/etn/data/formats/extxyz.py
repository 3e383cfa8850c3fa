"""Extended XYZ, as ASE, QUIP, MACE and GPUMD write it, and plain XYZ.

The atom lines of all frames with the same columns are parsed in one call to NumPy.
"""

from __future__ import annotations

import functools
import re
import warnings
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from etn.data._options import ATOMIC_NUMBERS
from etn.data._source import FREE, PERIODIC, Frame, Source
from etn.data._text import ends_inside_number, shorten, to_float, to_floats
from etn.data.formats._xyz_comment import LOGICALS, parse_comment, words
from etn.data.formats._xyz_dialects import (
    convert_cp2k_energy,
    convert_gpumd_stress,
    doubt_stated_units,
)

_PLAIN = "species:S:1:pos:R:3"
_DTYPES = {"R": "f8", "I": "i8", "S": "O", "L": "O"}
_ALIASES = {
    "species": "species",
    "element": "species",
    "symbols": "species",
    "pos": "positions",
    "positions": "positions",
    "z": "numbers",
    "numbers": "numbers",
}
_MAX_COLUMNS = 100_000


class _Column(NamedTuple):
    name: str
    kind: str
    width: int


class _Header(NamedTuple):
    frame: int
    start: int  # the line of the first atom
    n_atoms: int
    cell: np.ndarray
    pbc: tuple[bool, ...]
    info: dict[str, Any]


def read(source: Source) -> list[Frame]:
    """The whole frames of the file, with all their keys and columns."""
    lines = source.lines()
    frames = []
    for columns, headers in _scan(source, lines).items():
        table = _table(source, lines, columns, headers)
        numbers = _numbers(source, table, headers)
        positions = table.pop("positions")
        end = 0
        for index, _, n_atoms, cell, pbc, info in headers:
            rows = slice(end, end + n_atoms)
            end += n_atoms
            arrays = {name: column[rows] for name, column in table.items()}
            frames.append(Frame(index, numbers[rows], positions[rows], cell, pbc, info, arrays))
            if "virial" in info and "stress" in info:
                convert_gpumd_stress(source, frames[-1])
    if frames:
        doubt_stated_units(source, frames)
    return sorted(frames, key=lambda frame: frame.index)


def _scan(source: Source, lines: list[str]) -> dict[tuple[_Column, ...], list[_Header]]:
    """The headers of the whole frames, sorted by their columns."""
    layouts = defaultdict(list)
    has_line_end = not lines[-1].strip()
    end = len(lines)
    while end and not lines[end - 1].strip():
        end -= 1
    at = frame = 0
    while at < end:
        if not lines[at].strip():
            at += 1
            continue
        n_atoms = source.atom_count(lines[at], frame, at)
        start, stop = at + 2, at + 2 + n_atoms
        if stop > end:
            if any(line.strip().isdigit() for line in lines[start : end - 1]):
                cause = f"the frame declares {n_atoms} atoms, but the next one begins sooner"
                raise source.error(cause, frame, at)
            source.cut_short(frame)
            break
        try:
            info = parse_comment(lines[at + 1])
            if "properties" not in info:
                _drop_unnamed_columns(source, lines, start, stop)
            if "E" in info:
                convert_cp2k_energy(source, lines[at + 1], info)
            columns = _columns(str(info.pop("properties", _PLAIN)))
            cell, pbc = _cell(info)
        except ValueError as error:
            raise source.error(error, frame, at + 1) from None
        if stop == end and n_atoms and not has_line_end and _is_cut(lines[start:stop], columns):
            source.cut_short(frame)
            break
        layouts[columns].append(_Header(frame, start, n_atoms, cell, pbc, info))
        at, frame = stop, frame + 1
    return layouts


def _drop_unnamed_columns(source: Source, lines: list[str], start: int, stop: int) -> None:
    """Without Properties, the specification reads only the element and the position."""
    if start < stop and (width := len(lines[start].split())) > 4:
        rows = [line.split() for line in lines[start:stop]]
        if all(len(row) == width for row in rows):
            lines[start:stop] = [" ".join(row[:4]) for row in rows]
            source.caution(
                "the columns after the positions are not read; name them in the comment line, "
                f"like Properties={_PLAIN}:forces:R:3"
            )


def _is_cut(rows: list[str], columns: tuple[_Column, ...]) -> bool:
    width = sum(column.width for column in columns)
    return len(rows[-1].split()) < width or ends_inside_number(rows)


def _cell(info: dict[str, Any]) -> tuple[np.ndarray, tuple[bool, ...]]:
    lattice, flags = info.pop("lattice", None), info.pop("pbc", None)
    if lattice is None:
        cell = np.zeros((3, 3))
    else:
        try:
            items = (
                words(lattice) if isinstance(lattice, str) else list(map(str, np.ravel(lattice)))
            )
            cell = (
                np.diag(to_floats(items)) if len(items) == 3 else to_floats(items, 9).reshape(3, 3)
            )
        except ValueError as error:
            raise ValueError(f"Lattice: {error}") from None
    if flags is None:
        return cell, PERIODIC if lattice is not None and cell.any() else FREE
    return cell, _pbc(str(flags))


@functools.lru_cache(maxsize=64)
def _pbc(text: str) -> tuple[bool, ...]:
    flags = [{"1": True, "0": False, **LOGICALS}.get(word) for word in words(text.lower())]
    if len(flags) not in (1, 3) or None in flags:
        raise ValueError(f'pbc is {shorten(text)}; expected three flags such as "T T F"')
    return tuple(bool(flag) for flag in flags) * (3 // len(flags))


@functools.lru_cache(maxsize=256)
def _columns(properties: str) -> tuple[_Column, ...]:
    if not re.fullmatch(r"(?:[^:]+:[RISLrisl]:[1-9]\d{0,5}:)+", properties.strip() + ":"):
        raise ValueError(f"Properties is {shorten(properties)}; expected the like of {_PLAIN}")
    parts = properties.strip().split(":")
    columns = tuple(
        _Column(_ALIASES.get(name.lower(), name), kind.upper(), int(width))
        for name, kind, width in zip(parts[::3], parts[1::3], parts[2::3], strict=True)
    )
    shapes = {name: (kind, width) for name, kind, width in columns}
    if len(shapes) < len(columns):
        raise ValueError("Properties names a column twice")
    if sum(column.width for column in columns) > _MAX_COLUMNS:
        raise ValueError(f"Properties declares more than {_MAX_COLUMNS:,} columns")
    if shapes.get("positions") != ("R", 3):
        raise ValueError("Properties lacks pos:R:3")
    elements = [shapes[name] for name in ("species", "numbers") if name in shapes]
    if not elements or any(shape not in (("S", 1), ("I", 1)) for shape in elements):
        raise ValueError("Properties lacks species:S:1")
    return columns


def _table(
    source: Source, lines: list[str], columns: tuple[_Column, ...], headers: list[_Header]
) -> dict[str, np.ndarray]:
    """Each column, for the atoms of all these frames."""
    rows: list[str] = []
    for header in headers:
        rows += lines[header.start : header.start + header.n_atoms]
    dtype = np.dtype([(f"f{i}", _DTYPES[c.kind], (c.width,)) for i, c in enumerate(columns)])
    width = sum(column.width for column in columns)
    data = None
    # The first row is counted beforehand, so that a false header cannot claim much memory.
    if rows and len(rows[0].split()) == width:
        try:
            with warnings.catch_warnings(action="error"):
                data = np.loadtxt(rows, dtype=dtype, comments=None, ndmin=1)
        except (ValueError, Warning):
            pass
    if data is None or len(data) != len(rows):
        parsed = [
            _row(source, lines[line], columns, header.frame, line)
            for header in headers
            for line in range(header.start, header.start + header.n_atoms)
        ]
        data = np.array(parsed, dtype=dtype)
    table = {}
    for i, (name, kind, count) in enumerate(columns):
        column = data[f"f{i}"] if count > 1 else data[f"f{i}"][:, 0]
        if kind == "L":
            flags = [LOGICALS.get(word.lower()) for word in column.flat]
            if None in flags:
                place = _place(headers, flags.index(None) // count)
                raise source.error(f"{name} must be T or F", *place)
            column = np.array(flags, dtype=bool).reshape(column.shape)
        table[name] = np.ascontiguousarray(column)
    return table


def _row(
    source: Source, text: str, columns: tuple[_Column, ...], frame: int, line: int
) -> tuple[list[Any], ...]:
    """One atom, slowly: this reads Fortran's numbers, and names what is wrong."""
    items = text.split()
    width = sum(column.width for column in columns)
    if len(items) != width:
        if len(items) == 1 and items[0].isdigit():
            cause = "the next frame begins here; the number of atoms or a line is missing or wrong"
        else:
            cause = f"expected {width} columns, as Properties declares, but found {len(items)}"
        raise source.error(cause, frame, line)
    values: list[list[Any]] = []
    for name, kind, count in columns:
        part, items = items[:count], items[count:]
        try:
            if kind == "R":
                values.append([to_float(word) for word in part])
            elif kind == "I":
                values.append([_to_integer(word) for word in part])
            else:
                values.append(part)
        except ValueError as error:
            raise source.error(f"{name}: {error}", frame, line) from None
    return tuple(values)


def _to_integer(word: str) -> int:
    if not re.fullmatch(r"[+-]?\d{1,18}(\.0*)?", word, re.ASCII):
        raise ValueError(f"{shorten(word)} is not a whole number")
    return int(word.partition(".")[0])


def _numbers(source: Source, table: dict[str, np.ndarray], headers: list[_Header]) -> np.ndarray:
    """Take the elements out of the table. Numbers in place of symbols are types or elements."""
    stated = table.pop("numbers", None)
    species = table.pop("species", stated)
    assert species is not None
    symbols = species.tolist()
    is_z = species is stated
    known = {}
    for symbol in dict.fromkeys(symbols):
        word = str(symbol).lower()
        if word in ATOMIC_NUMBERS:
            known[symbol] = ATOMIC_NUMBERS[word]
        elif re.fullmatch(r"\d{1,3}", word, re.ASCII) and not is_z:
            if stated is not None:
                return _numbers(source, {"numbers": stated}, headers)
            # 1 and 2 may be types or hydrogen and helium; only the user knows.
            frame = _place(headers, symbols.index(symbol))[0]
            first = 0 if {0, "0"} & set(symbols) else 1
            known[symbol] = source.elements_of_types(np.array([int(word)]), first, frame)[0]
        elif is_z and word.isdecimal() and 1 <= int(word) <= len(ATOMIC_NUMBERS):
            known[symbol] = int(word)
        else:
            place = _place(headers, symbols.index(symbol))
            raise source.error(f"{shorten(str(symbol))} is not an element", *place)
    return np.fromiter(map(known.__getitem__, symbols), dtype=int, count=len(symbols))


def _place(headers: list[_Header], row: int) -> tuple[int, int]:
    """The frame and line of a row of the table."""
    for header in headers:
        if row < header.n_atoms:
            break
        row -= header.n_atoms
    return header.frame, header.start + row
