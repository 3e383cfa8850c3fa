"""VASP's ML_AB and ML_ABN: the DFT steps that an on-the-fly force field was trained on.

Positions are Cartesian. The stress is as in OUTCAR: kbar, positive in compression.
"""

from __future__ import annotations

import re

import numpy as np

from etn.data._options import KBAR
from etn.data._source import PERIODIC, Frame, Source
from etn.data._text import ends_inside_number
from etn.data.formats.outcar import VASP_TO_VOIGT

_TITLE = re.compile(
    r"(system name|the number of atoms|atom types and atom numbers|primitive lattice vectors"
    r"|atomic positions|total energy|forces|xx yy zz|xy yz zx)"
)
_RULER = re.compile(r"\s*(?:[-=*]{5,})?\s*")

Sections = dict[str, list[int]]  # the lines under each title


def read(source: Source) -> list[Frame]:
    """The whole configurations of the file."""
    lines = source.lines(strict=False)
    starts = [
        at for at, line in enumerate(lines) if re.match(r"\s*Configuration\s+num", line, re.I)
    ]
    frames = []
    for index, (start, stop) in enumerate(zip(starts, [*starts[1:], len(lines)], strict=False)):
        sections = _sections(lines, start + 1, stop)
        if stop == len(lines) and _is_cut(lines, sections):
            source.cut_short(index)
        else:
            frames.append(_frame(source, lines, sections, index, start))
    header = re.search(r"configurations\s+-+\s+(\d{1,9})\s", "\n".join(lines[:12]))
    if header and int(header[1]) > len(starts):
        source.leave_out(len(starts), f"missing; the header announces {header[1]} configurations")
    return frames


def _sections(lines: list[str], start: int, stop: int) -> Sections:
    sections: Sections = {}
    rows: list[int] = []
    after_ruler = False
    for at in range(start, stop):
        line = lines[at]
        if _RULER.fullmatch(line):
            after_ruler = after_ruler or bool(line.strip())
            continue
        is_title = after_ruler and line.lstrip()[0].isalpha()
        if is_title and (rows or not sections or _TITLE.match(" ".join(line.lower().split()))):
            title = _TITLE.match(" ".join(line.lower().split()))
            rows = sections.setdefault(title[1] if title else line, [])
        else:
            rows.append(at)
        after_ruler = False
    return sections


def _is_cut(lines: list[str], sections: Sections) -> bool:
    rows = [lines[at] for title in ("xx yy zz", "xy yz zx") for at in sections.get(title, [])]
    if len(rows) < 2 or len(rows[-1].split()) < 3:
        return True
    return bool(lines[-1].strip()) and lines[-1] is rows[-1] and ends_inside_number(rows)


def _frame(source: Source, lines: list[str], sections: Sections, index: int, start: int) -> Frame:
    def rows(title: str, count: int | None = None) -> list[int]:
        found = sections.get(title, [])
        if not found or count not in (None, len(found)):
            cause = f"expected {count or 'some'} lines under '{title}', found {len(found)}"
            raise source.error(cause, index, found[0] if found else start)
        return found

    def table(title: str, count: int, columns: int = 3) -> np.ndarray:
        return source.table(lines, rows(title, count), columns, index)

    (count_line,) = rows("the number of atoms", 1)
    n_atoms = source.atom_count(lines[count_line], index, count_line)
    symbols, counts = [], []
    for at in rows("atom types and atom numbers"):
        symbol, *count = lines[at].split()
        symbols.append(re.split(r"[^A-Za-z]", symbol)[0])
        counts.append(source.atom_count(" ".join(count), index, at))
    if sum(counts) != n_atoms:
        raise source.error(f"the types hold {sum(counts)} atoms, not {n_atoms}", index, count_line)
    positions = table("atomic positions", n_atoms)
    stress = np.append(table("xx yy zz", 1), table("xy yz zx", 1))
    info = {"energy": table("total energy", 1, 1).item(), "stress": -KBAR * stress[VASP_TO_VOIGT]}
    if sections.get("system name"):
        info["config_type"] = lines[sections["system name"][0]].strip()
    numbers = np.repeat(source.elements(symbols, index, start), counts)
    cell = table("primitive lattice vectors", 3)
    arrays = {"forces": table("forces", n_atoms)}
    return Frame(index, numbers, positions, cell, PERIODIC, info, arrays)
