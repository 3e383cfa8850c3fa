"""Counting a VASP step once, though vasprun.xml, OUTCAR, vaspout.h5 and ML_AB hold a copy."""

from __future__ import annotations

import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from etn.data._find import Found
from etn.data._options import Options
from etn.data._source import Frame, MissingPackage, Source
from etn.data._text import plain_name
from etn.data.formats import VASP_FORMATS

_ENERGY_TOLERANCE = 1e-4  # eV
_POSITION_TOLERANCE = 2e-5  # Å; OUTCAR prints five decimals


def read_once(
    files: Sequence[Found], options: Options
) -> Iterator[tuple[Found, Source, list[Frame]]]:
    """The frames of each file, less the VASP steps that a better file in its folder holds."""
    runs: dict[Path, list[Found]] = defaultdict(list)
    for file in files:
        if file.format in VASP_FORMATS:
            runs[file.path.absolute().parent].append(file)
    repeated = 0
    for file in files:
        if file.format not in VASP_FORMATS:
            yield file, *_read(file, options)
            continue
        seen: dict[int, list[Frame]] = defaultdict(list)
        run = runs.pop(file.path.absolute().parent, [])
        results = []
        names = {plain_name(member.path) for member in run}
        for member in sorted(run, key=lambda found: VASP_FORMATS.index(found.format)):
            # It would bring back the steps that the other files show to be unconverged.
            if plain_name(member.path) == "vaspout.h5" and names & {"vasprun.xml", "OUTCAR"}:
                continue
            source, frames = _read(member, options)
            fresh = [frame for frame in frames if not _is_among(frame, seen)]
            repeated += len(frames) - len(fresh)
            for frame in fresh:
                seen[_bin(frame)].append(frame)
            if fresh or not frames:
                results.append((member, source, fresh))
        yield from results
    if repeated:
        logging.getLogger("etn").info(
            "%s VASP step%s in two files of one folder: counted once, from vasprun.xml if there",
            f"{repeated:,}",
            " is" if repeated == 1 else "s are",
        )


def _read(file: Found, options: Options) -> tuple[Source, list[Frame]]:
    """A file that the user did not name does not stop the reading for want of a package."""
    source = Source(file.path, options)
    try:
        return source, file.format.read(source)
    except MissingPackage as error:
        if file.named:
            raise
        source.pass_over(str(error).removeprefix(f"{file.path}: "))
        return source, []


def _bin(frame: Frame) -> int:
    scaled = frame.info["energy"] / _ENERGY_TOLERANCE
    return round(scaled) if math.isfinite(scaled) else 0


def _is_among(frame: Frame, seen: dict[int, list[Frame]]) -> bool:
    centre = _bin(frame)
    for other in (entry for key in range(centre - 1, centre + 2) for entry in seen.get(key, ())):
        if (
            np.array_equal(frame.numbers, other.numbers)
            and np.abs(frame.cell - other.cell).max() < _POSITION_TOLERANCE
        ):
            moves = frame.positions - other.positions
            moves -= np.round(moves @ np.linalg.pinv(frame.cell)) @ frame.cell
            if (np.abs(moves) < _POSITION_TOLERANCE).all():
                return True
    return False
