"""VASP's OUTCAR.

The energy is the free energy TOTEN, whose derivatives the forces and the stress are. The stress
is in kbar, positive in compression, in the order xx yy zz xy yz zx. Steps of VASP's own force
field are marked ML, and are not read.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from etn.data._options import KBAR
from etn.data._source import PERIODIC, Frame, Source

VASP_TO_VOIGT = [0, 1, 2, 4, 5, 3]
_LINE = re.compile(
    r"""\s*(?:(?P<start>vasp\.\d)
    |POTCAR:\s+\S+\s+(?P<element>[A-Za-z]{1,2})
    |ions\s+per\s+type\s*=(?P<counts>.*)
    |NELM\s*=\s*(?P<nelm>\d{1,9})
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


def read(source: Source) -> list[Frame]:
    lines = source.lines(strict=False)
    frames: list[Frame] = []
    symbols: list[str] = []
    numbers = cell_line = nelm = None
    step, index, in_ml = _Step(), 0, False
    for at, line in enumerate(lines):
        match = _LINE.match(line)
        if match is None or match.lastgroup is None:
            continue
        kind, text = match.lastgroup, match[match.lastgroup]
        if kind == "start":
            if step.iterations:
                source.cut_short(index)
                index += 1
            symbols, numbers, cell_line, step = [], None, None, _Step()
        elif kind == "element":
            symbols.append(text)
        elif kind == "counts" and at + 1 < len(lines):
            numbers = _numbers(source, symbols, text, lines[at + 1], index, at)
        elif kind == "nelm":
            nelm = int(text)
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
        elif kind == "ml_energy":
            source.note("only DFT steps are read, not those of VASP's force field")
        elif kind == "end":
            step = _Step()
        elif kind == "energy":
            if step.forces is None:
                source.leave_out(index, "no positions are printed (NWRITE < 2); use vasprun.xml")
            elif is_usable(source, index, step.iterations, nelm, step.unconverged):
                frames += _frame(source, lines, step, numbers, text, index, at)
            step, index = _Step(), index + 1
    if step.iterations or step.forces is not None:
        source.cut_short(index)
    return frames


def is_usable(
    source: Source, index: int, iterations: int, nelm: int | None, unconverged: bool = False
) -> bool:
    """VASP 5 claims to have reached EDIFF even if it ran out of steps, so the steps are counted."""
    if unconverged or (nelm is not None and iterations >= nelm):
        return source.accepts_unconverged(
            index, f"unconverged, the electronic loop ran to its limit NELM = {nelm}"
        )
    return True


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
    source: Source,
    lines: list[str],
    step: _Step,
    numbers: np.ndarray | None,
    energy: str,
    index: int,
    at: int,
) -> list[Frame]:
    if numbers is None or step.cell is None or step.forces is None:
        raise source.error("no 'ions per type' or no lattice vectors precede this step", index, at)
    if step.forces + len(numbers) > at:
        raise source.error(f"expected the forces on {len(numbers)} atoms", index, step.forces)
    rows = [*range(step.cell, step.cell + 3), *range(step.forces, step.forces + len(numbers))]
    if step.stress is not None:
        rows.append(step.stress)
    if "*" in energy or any("*" in lines[row] for row in rows):
        source.leave_out(index, "a number overflowed its field and is printed as ****")
        return []
    table = np.array([source.floats(_words(lines[row]), 6, index, row) for row in rows])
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
    if len(words) < 6 and "kB" in line:
        return re.findall(r"-?\d+\.\d{5}", line)
    return words
