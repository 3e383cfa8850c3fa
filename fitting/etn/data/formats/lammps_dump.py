"""LAMMPS text dumps (styles atom and custom), as structures without labels.

Forces in a dump come from a potential, so they stay plain columns named fx, fy and fz.
"""

from __future__ import annotations

import numpy as np

from etn.data._source import Frame, Source
from etn.data._text import shorten

_POSITIONS = ("", "u", "s", "su")  # endings of x, y and z; those with s are scaled

Items = dict[str, tuple[int, int]]  # the line of each ITEM, and the line after its last


def read(source: Source) -> list[Frame]:
    """The whole frames, with their atoms in the order of their ids."""
    lines = source.lines()
    heads = [at for at, line in enumerate(lines) if line.lstrip().startswith("ITEM:")]
    frames: list[Frame] = []
    items: Items = {}
    for at, stop in zip(heads, [*heads[1:], len(lines)], strict=False):
        name = "".join(lines[at].partition(":")[2].split()[:1])
        if name in items:
            raise source.error("the frame has no ITEM: ATOMS", len(frames), at)
        items[name] = at, stop
        if name == "UNITS":
            style = " ".join(lines[at + 1 : stop]).strip()
            if style not in ("metal", "real") and not source.options.length_unit:
                cause = f"the unit style is {shorten(style)}; give --length-unit"
                raise source.error(cause, line=at)
        elif name == "ATOMS":
            frame = _frame(source, lines, items, len(frames))
            if frame is None:
                break
            frames.append(frame)
            items = {}
    if items or (frames and lines[-1].strip()):
        source.cut_short(len(frames))
    return frames


def _frame(source: Source, lines: list[str], items: Items, index: int) -> Frame | None:
    """None if the file ends too soon. LAMMPS ends every line, so a last line without is cut."""

    def body(name: str, count: int | None = None) -> list[int]:
        if name not in items:
            raise source.error(f"ITEM: {name} is missing", index, items["ATOMS"][0])
        at, stop = items[name]
        rows = [row for row in range(at + 1, min(stop, len(lines) - 1)) if lines[row].strip()]
        if count not in (None, len(rows)):
            raise source.error(f"expected {count} lines, found {len(rows)}", index, at)
        return rows

    (count_line,) = body("NUMBER", 1)
    n_atoms = source.atom_count(lines[count_line], index, count_line)
    head, stop = items["ATOMS"]
    if stop == len(lines) and len(body("ATOMS")) < n_atoms:
        return None
    rows = body("ATOMS", n_atoms)
    box_rows = body("BOX", 3)
    header = lines[items["BOX"][0]].split()[3:]
    width = 4 if "abc" in header else 3 if "xy" in header else 2
    cell, corner = _box(source.table(lines, box_rows, width, index))
    flags = [word for word in header if len(word) == 2 and set(word) <= set("pfsm")]
    if len(flags) != 3:
        raise source.error("BOX BOUNDS lacks its flags, such as pp pp pp", index, items["BOX"][0])

    names = lines[head].split()[2:]
    words = {row: lines[row].split() for row in rows}
    # With dump_modify types labels, the column type holds labels too.
    texts = {
        at: [("".join(words[row][at : at + 1])) for row in rows]
        for at, name in enumerate(names)
        if name in ("element", "typelabel")
        or (name == "type" and rows and "".join(words[rows[0]][at : at + 1])[:1].isalpha())
    }
    named = {names[at]: column for at, column in texts.items()}
    names = [name for at, name in enumerate(names) if at not in texts]
    numeric: list[str] | dict[int, str] = lines
    if texts:
        numeric = {
            row: " ".join(word for at, word in enumerate(items) if at not in texts)
            for row, items in words.items()
        }
    columns = dict(zip(names, source.table(numeric, rows, len(names), index).T, strict=True))
    numbers = _numbers(source, named, columns.pop("type", None), index, head)
    order = np.argsort(columns.pop("id"), kind="stable") if "id" in columns else np.arange(n_atoms)
    for ending in _POSITIONS:
        if all(axis + ending in columns for axis in "xyz"):
            positions = np.column_stack([columns.pop(axis + ending) for axis in "xyz"])
            if "s" in ending:
                positions = corner + positions @ cell
            break
    else:
        raise source.error("the columns include no x y z, xs ys zs or xu yu zu", index, head)
    info = {}
    if "TIMESTEP" in items:
        (at,) = body("TIMESTEP", 1)
        if not lines[at].strip().isdecimal():
            raise source.error(f"{shorten(lines[at])} is not a time step", index, at)
        info["timestep"] = int(lines[at].strip()[:19])
    arrays = {name: column[order] for name, column in columns.items()}
    pbc = [flag == "pp" for flag in flags]
    return Frame(index, numbers[order], positions[order], cell, pbc, info, arrays)


def _box(bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cell and its corner. For a tilted cell, the dump gives the box that encloses it."""
    if bounds.shape[1] == 4:
        return bounds[:, :3].copy(), bounds[:, 3]
    xy, xz, yz = bounds[:, 2] if bounds.shape[1] == 3 else (0.0, 0.0, 0.0)
    low = bounds[:, 0] - [min(0, xy, xz, xy + xz), min(0, yz), 0]
    high = bounds[:, 1] - [max(0, xy, xz, xy + xz), max(0, yz), 0]
    return np.diag(high - low) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]]), low


def _numbers(
    source: Source, named: dict[str, list[str]], types: np.ndarray | None, index: int, head: int
) -> np.ndarray:
    """`named` has the columns that hold text."""
    symbols, labels = named.get("element"), named.get("typelabel") or named.get("type")
    if types is not None and (source.options.elements_by_type(1) or not (symbols or labels)):
        return source.elements_of_types(types, 1, index)
    if labels and (not symbols or set(symbols) == {"C"} or source.options.elements_by_name()):
        return source.elements_of_names(labels, index, "the dump", head)
    if not symbols:
        raise source.error("the columns include no type, typelabel or element", index, head)
    if set(symbols) == {"C"} and (types is None or len(set(types)) == 1):
        source.caution(
            "every atom is C, which is also LAMMPS's default without dump_modify element"
        )
    elif set(symbols) == {"C"}:
        cause = "every type is called C, LAMMPS's default without dump_modify element"
        raise source.error(f"{cause}; name the types with --type-map", index, head)
    return source.elements(symbols, index)
