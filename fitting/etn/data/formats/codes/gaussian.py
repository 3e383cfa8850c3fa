"""The output of Gaussian, through ASE. The energy is that of the highest level that was run.

ASE is given one step at a time, since by itself it stops at the end of a file's first job.
"""

from __future__ import annotations

import functools
import io
import re
from collections.abc import Iterator

import numpy as np
from ase.io.gaussian import read_gaussian_out

from etn.data._source import Frame, Source
from etn.data.formats.codes._steps import (
    NO_ENERGY,
    Steps,
    Unusable,
    labelled,
    split_before,
    whole_lines,
)

_ORIENTATION = "(?:Input|Z-Matrix|Standard) orientation:"
_ENERGY = re.compile(r"^ *(?:SCF Done:|Energy=|Recovered energy=)", re.MULTILINE)
_SCF = re.compile(r"SCF Done: +E\((?:RO|R|U)?(\S+)\) *= *(\S+)|Convergence criterion not met")
_FORCES = re.compile(r"Center +Atomic +Forces.*\n.*\n *-+ *\n(?:.*\d *\n)+ *-+ *\n")
_FAILED = re.compile(r"Convergence failure|\*MAX\. CYCLES\*")
_EXCITED = re.compile(r"Total Energy, E\((?:TD|CIS|EOM)")
_COMPOSITE = re.compile(r"ONIOM: extrapolated energy|Counterpoise:? corrected energy")
# Blocks of charges and dipoles, which are not needed and have layouts that ASE fails on.
_PROPERTIES = re.compile(r"^ *(?:Mulliken|Lowdin|Hirshfeld|Dipole|\(Enter ).*\n", re.MULTILINE)
_SAME_ENERGY = 1e-5  # eV
_SAME_POSITION = 2e-6  # Å; six decimals are printed


def read(source: Source) -> list[Frame]:
    """The steps of all the jobs in the file. One that repeats the step before counts once."""
    whole = whole_lines(source)
    steps = Steps(source, "Gaussian")
    texts = list(_steps(whole))
    for position, text in enumerate(texts, 1):
        interrupted = position == len(texts) and "Normal termination" not in text
        if interrupted or _ENERGY.search(text):
            # With SCF=XQC, a loop that failed is followed by one that may succeed.
            last_two = _SCF.findall(text)[-2:]
            failed = _FAILED.search(text) or any(not energy for _, energy in last_two)
            steps.add(
                functools.partial(_frame, source, text),
                interrupted,
                "Gaussian says that its convergence criterion is not met" if failed else None,
            )
    if len(methods := sorted({method for method, _ in _SCF.findall(whole)} - {""})) > 1:
        source.caution(f"the steps were computed with different methods: {', '.join(methods)}")
    return list(_once(steps.frames))


def _steps(text: str) -> Iterator[str]:
    """Each step starts with its geometry, in the frame of the input if that is printed."""
    step = ""
    for piece in split_before(_ORIENTATION, text)[1:]:
        is_rotated = piece.lstrip().startswith("Standard")
        if step and (not is_rotated or _ENERGY.search(step) or "Normal termination" in step):
            yield step
            step = ""
        step += piece
    if step:
        yield step


def _frame(source: Source, text: str, index: int) -> Frame:
    if _COMPOSITE.search(text):
        raise Unusable("an ONIOM or counterpoise run has several energies for one geometry")
    table = _FORCES.search(text)
    text = re.split(r"1[\\|]1[\\|]|Normal termination", text[: table.end()] if table else text)[0]
    if not _ENERGY.search(text):
        raise Unusable(NO_ENERGY)
    # Large numbers touch in their fixed columns.
    plain = re.sub(r"(?<=\.\d{9})-", " -", _PROPERTIES.sub("", text))
    (atoms,) = read_gaussian_out(io.StringIO(plain), slice(0, 1))
    results = atoms.calc.results
    forces = results.get("forces") if table else None
    if (
        not table
        and "Forces (Hartrees/Bohr)" in text
        and "*****" in text.rpartition("Hartrees/")[2]
    ):
        source.drop_label(index, "forces", "a number overflowed its field")
    elif table and _EXCITED.search(text):
        source.drop_label(index, "forces", "they belong to an excited state, unlike the energy")
        forces = None
    elif table and text.lstrip().startswith("Standard"):
        cause = (
            "they are in the frame of the input, and only the standard orientation is printed; "
            "run with NoSymm or Geom=PrintInputOrient"
        )
        source.drop_label(index, "forces", cause)
        forces = None
    return labelled(source, index, atoms, results.get("energy"), forces)


def _once(frames: list[Frame]) -> Iterator[Frame]:
    """A frequency job computes the last step of the optimisation before it again."""
    kept = None
    for frame in frames:
        if (
            kept is None
            or not np.array_equal(frame.numbers, kept.numbers)
            or np.abs(frame.positions - kept.positions).max() > _SAME_POSITION
            or abs(frame.info["energy"] - kept.info["energy"]) > _SAME_ENERGY
        ):
            kept = frame
            yield frame
        elif not kept.arrays:
            kept.arrays = frame.arrays
