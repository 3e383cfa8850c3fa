"""VASP's OUTCAR.

The energy is the free energy TOTEN, whose derivatives the forces and the stress are. The stress
is in kbar, positive in compression, in the order xx yy zz xy yz zx. Steps of VASP's own force
field are marked ML, and are not read.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from etn import _compat
from etn.data._options import KBAR
from etn.data._source import PERIODIC, Frame, Source
from etn.data.formats._vasp import ONLY_DFT, OVERFLOW, TAGS, Settings

VASP_TO_VOIGT = [0, 1, 2, 4, 5, 3]
_COLUMNS = 6  # of each table; the forces without the van der Waals part may follow
_AFTER_A_STEP = ("start", "iteration", "energy", "ml", "ml_energy", "end")
_LINE = re.compile(
    r"""\s*(?:(?P<start>vasp\.\d)
    |POTCAR:\s+\S+\s+(?P<element>[A-Za-z]{1,2})
    |ions\s+per\s+type\s*=(?P<counts>.*)
    |NELM\s*=\s*(?P<nelm>\d{1,9})
    |ICHARG\s*=\s*(?P<icharg>\d{1,9})
    |IALGO\s*=\s*(?P<ialgo>\d{1,9})
    |ISIF\s*=\s*(?P<isif>\d{1,9})
    |SCALEE\s*=\s*(?P<scalee>\d*\.?\d+)
    |METAGGA\s*=\s*(?P<metagga>\w{3,})
    |(?P<field>LCALCEPS\s*=\s*T\b)
    |-+\s*Iteration\s*[\d*]+\s*\(\s*(?P<iteration>\d{1,9})
    |-+\s*aborting\s+loop\s+(?P<unconverged>EDIFF\s+was\s+not)
    |(?P<ml>ML\s+FORCE\s+on\s+cell)
    |(?P<dft>FORCE\s+on\s+cell)
    |in\s+kB(?P<stress>.*)
    |(?P<cell>direct\s+lattice\s+vectors)
    |POSITION\s+(?P<forces>TOTAL-FORCE)(?!.*\(ML\))
    |free\s\s+energy\s+TOTEN\s*=\s*(?P<energy>\S+)\s+eV
    |(?P<ml_energy>free\s+energy\s+ML)
    |(?P<end>General\s+timing))""",
    re.VERBOSE,
)


@dataclass
class _Step:
    """The lines of the ionic step being read."""

    iterations: int = 0
    unconverged: bool = False
    stress: int | None = None
    forces: int | None = None
    cell: int | None = None
    energy: tuple[str, int] | None = None  # as printed, and its line
    columns: int = _COLUMNS


def read(source: Source) -> list[Frame]:
    """The ionic steps that are self-consistent and have their positions printed."""
    lines = source.lines(strict=False)
    frames: list[Frame] = []
    symbols: list[str] = []
    numbers = cell_line = None
    step, settings, index, in_ml = _Step(), Settings(), 0, False
    applies_field = in_field = False
    for at, line in enumerate(lines):
        match = _LINE.match(line)
        if match is None or match.lastgroup is None:
            continue
        kind, text = match.lastgroup, match[match.lastgroup]
        # VASP 4 and early VASP 5 print the energy before the forces, so a step waits for them.
        if step.energy is not None and kind in _AFTER_A_STEP:
            source.leave_out(index, "no positions are printed (NWRITE < 2); use vasprun.xml")
            step, index = _Step(), index + 1
        if kind == "start":
            if step.iterations:
                source.cut_short(index)
                index += 1
            symbols, numbers, cell_line, step = [], None, None, _Step()
            settings, applies_field, in_field = Settings(), False, False
        elif kind == "element":
            symbols.append(text)
        elif kind == "counts" and at + 1 < len(lines):
            numbers = _numbers(source, symbols, text, lines[at + 1], index, at)
        elif kind in TAGS:
            setattr(settings, kind, TAGS[kind](text))
        elif kind == "field":
            applies_field = True
        elif kind == "iteration":
            step, in_ml = _Step(iterations=int(text)), False
        elif kind == "unconverged":
            step.unconverged = True
        elif kind in ("ml", "dft"):
            in_ml = kind == "ml"
        elif kind == "stress" and not in_ml:
            step.stress = at
        elif kind == "cell":
            cell_line = at + 1
        elif kind == "forces":
            step.forces, step.cell = at + 2, cell_line
            step.columns = _COLUMNS + 3 * ("vdW" in line)
        elif kind == "ml_energy":
            source.note(ONLY_DFT)
        elif kind == "end":
            step = _Step()
        elif kind == "energy":
            step.energy = text, at
        if step.energy is None or step.forces is None:
            continue
        if numbers is not None and kind == "forces" and step.forces + len(numbers) >= len(lines):
            break
        if in_field:
            source.leave_out(index, "computed in the electric field that LCALCEPS applies")
        elif settings.accept(source, index, step.iterations, step.unconverged):
            if step.stress is not None and not settings.stress_is_label(source, index):
                step.stress = None
            frames += _frame(source, lines, step, numbers, index)
        step, index, in_field = _Step(), index + 1, applies_field
    if step.iterations or step.forces is not None:
        source.cut_short(index)
    return frames


def _numbers(
    source: Source, symbols: list[str], text: str, following: str, index: int, at: int
) -> np.ndarray:
    words = text.split()
    if len(words) == 10 and following.replace(" ", "").isdigit():
        words += following.split()
    if any(len(word) > 4 for word in words) and 2 * len(words) < len(symbols):
        # Counts of 1000 and more fill their four columns, and run together.
        words = [piece[::-1] for w in words for piece in reversed(re.findall(".{1,4}", w[::-1]))]
    counts = [source.atom_count(word, index, at) for word in words]
    source.atom_count(str(sum(counts)), index, at)
    # The POTCAR lines come twice: first as a list, then each above its details.
    if not counts or len(symbols) < len(counts):
        raise source.error(f"{len(counts)} types, but {len(symbols)} POTCAR lines", index, at)
    return np.repeat(source.elements(symbols[: len(counts)], index, at), counts)


def _frame(
    source: Source, lines: list[str], step: _Step, numbers: np.ndarray | None, index: int
) -> list[Frame]:
    assert step.energy is not None and step.forces is not None
    energy, at = step.energy
    if numbers is None or step.cell is None:
        raise source.error("no 'ions per type' or no lattice vectors precede this step", index, at)
    if step.forces <= at < step.forces + len(numbers):
        raise source.error(f"expected the forces on {len(numbers)} atoms", index, step.forces)
    rows = [*range(step.cell, step.cell + 3), *range(step.forces, step.forces + len(numbers))]
    if step.stress is not None:
        rows.append(step.stress)
    if "*" in energy or any("*" in lines[row] for row in rows):
        source.leave_out(index, OVERFLOW)
        return []
    widths = [_COLUMNS] * 3 + [step.columns] * len(numbers) + [_COLUMNS]
    table = np.array(
        [
            source.floats(_words(lines[row]), width, index, row)[:_COLUMNS]
            for row, width in zip(rows, widths, strict=False)
        ]
    )
    info = {"energy": source.floats([energy], 1, index, at).item()}
    if step.stress is not None:
        info["stress"] = -KBAR * table[-1, VASP_TO_VOIGT]
    atoms = table[3 : 3 + len(numbers)]
    arrays = {"forces": atoms[:, 3:].copy()}
    return [
        Frame(index, numbers.copy(), atoms[:, :3].copy(), table[:3, :3], PERIODIC, info, arrays)
    ]


def _words(line: str) -> list[str]:
    """Numbers in fixed columns, which touch when they are large."""
    words = re.sub(r"(?<=\d)-", " -", re.sub(r"in\s+kB", "", line)).split()
    if len(words) < _COLUMNS and "kB" in line:
        return re.findall(r"-?\d+\.\d{5}", line)
    return words


_compat.install()
