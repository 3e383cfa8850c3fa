"""MLIP's .cfg files.

PlusStress is the virial: eV, positive in compression, its components named in its header.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from etn.data._source import FREE, PERIODIC, Frame, Source
from etn.data._text import shorten
from etn.data.formats._xyz_comment import parse_value

_VOIGT_NAMES = ["xx", "yy", "zz", "yz", "xz", "xy"]
_VECTORS = {
    "cartesian": ("cartes_x", "cartes_y", "cartes_z"),
    "direct": ("direct_x", "direct_y", "direct_z"),
    "forces": ("fx", "fy", "fz"),
    "magnetic_moments": ("magmom_x", "magmom_y", "magmom_z"),
}


def read(source: Source) -> list[Frame]:
    """The configurations, less those that MLIP marks as unconverged."""
    lines = source.lines()
    frames, keys = [], [line.strip().upper() for line in lines]
    for index, (_, *block, end) in enumerate(source.blocks(lines, keys, "BEGIN_CFG", "END_CFG")):
        frame = _frame(source, lines, block, index, end)
        maker = str(frame.info.get("feature_EFS_by", ""))
        cause = f"unconverged, the feature EFS_by is {maker}"
        if "not_converged" not in maker.lower() or source.accepts_unconverged(index, cause):
            frames.append(frame)
    return frames


def _frame(source: Source, lines: list[str], block: list[int], index: int, end: int) -> Frame:
    n_atoms, cell, periodic = None, np.zeros((3, 3)), 0
    columns: dict[str, np.ndarray] = {}
    info: dict[str, Any] = {}
    pending = block[::-1]

    def take(count: int) -> list[int]:
        if count > len(pending):
            raise source.error(f"expected {count} more lines before END_CFG", index, end)
        return [pending.pop() for _ in range(count)]

    while pending:
        at = pending.pop()
        first, *rest = lines[at].split()
        keyword = first.lower().rstrip(":")
        if keyword in ("size", "energy") and not rest:
            (at,) = take(1)
            rest = lines[at].split()
        names = [word.lower() for word in rest]
        if keyword == "size":
            n_atoms = source.atom_count(" ".join(rest), index, at)
        elif keyword == "energy":
            info["energy"] = source.floats(rest, 1, index, at).item()
        elif keyword == "supercell":
            # One or two vectors make a wire or a slab.
            while periodic < 3 and pending and not lines[pending[-1]].lstrip()[0].isalpha():
                cell[periodic] = source.table(lines, take(1), 3, index)[0]
                periodic += 1
        elif keyword in ("atomdata", "atomic_data"):
            if n_atoms is None:
                raise source.error("Size must come before AtomData", index, at)
            table = source.table(lines, take(n_atoms), len(names), index)
            columns = dict(zip(names, table.T, strict=True))
        elif keyword in ("plusstress", "stress"):
            if sorted(names) != sorted(_VOIGT_NAMES):
                raise source.error(f"{first} must name {' '.join(_VOIGT_NAMES)}", index, at)
            values = source.table(lines, take(1), 6, index)[0]
            info["virial"] = values[[names.index(name) for name in _VOIGT_NAMES]]
            if keyword == "stress" and not (
                source.options.flip_stress or source.options.stress_key
            ):
                source.caution(
                    "'Stress:' is read like PlusStress, positive in compression, as mlearn "
                    "writes it. MLIP-2 takes it with the opposite sign; for that, give "
                    "--flip-stress"
                )
        elif keyword == "feature" and rest:
            text = " ".join(rest[1:])
            key = rest[0] if rest[0] == "config_type" else f"feature_{rest[0]}"
            info[key] = text if key == "config_type" else parse_value(key, text)
        else:
            raise source.error(f"expected a keyword, found {shorten(lines[at])}", index, at)

    arrays = {}
    for name, parts in _VECTORS.items():
        if all(part in columns for part in parts):
            arrays[name] = np.column_stack([columns.pop(part) for part in parts])
        elif name == "forces" and any(part in columns for part in parts):
            raise source.error("AtomData has only some of fx, fy and fz", index, end)
    if "cartesian" in arrays:
        positions = arrays.pop("cartesian")
    elif "direct" in arrays and periodic == 3:
        positions = arrays.pop("direct") @ cell
    else:
        raise source.error("the frame has no positions", index, end)
    columns.pop("id", None)
    numbers = source.elements_of_types(columns.pop("type", np.zeros(len(positions))), 0, index)
    arrays.update({name: column.copy() for name, column in columns.items()})
    pbc = PERIODIC[:periodic] + FREE[periodic:] if cell.any() else FREE
    return Frame(index, numbers, positions, cell, pbc, info, arrays)
