"""The output of Gaussian. The energy is that of the highest level that was run.

ASE parses the geometry and the forces, one step at a time, since by itself it stops at the end of
a file's first job. For several correlated methods its energy is that of a lower level.
"""

from __future__ import annotations

import functools
import io
import re
from collections.abc import Iterator

import numpy as np
from ase import units
from ase.io.gaussian import read_gaussian_out

from etn.data._source import Frame, Source
from etn.data._text import split_before, to_float
from etn.data.formats.codes._steps import NoEnergy, Steps, Unusable, labelled

_ORIENTATION = "(?:Input|Z-Matrix|Standard) orientation:"
_ENERGY = re.compile(r"^ *(?:SCF Done:|Energy=|Recovered energy=)", re.MULTILINE)
_LEVEL = re.compile(
    r"""(?:SCF\ Done:\ +E\((?:RO|R|U)?(\S+)\)|^\ *(?:Recovered\ e|E)nergy
    |\b[ER]?[RU]O?(MP[234](?:\(\w+\))?)|^\ *DEMP5.*(MP5)|^\ *E2\(.*E\((\S+)\)
    |E\((CORR|Corr|CI)\)|^\ *((?:CCSD|QCISD)\(T\)))\ *=\ *(-?\d+\.\d+(?:[DE][-+]\d+)?)""",
    re.MULTILINE | re.VERBOSE,
)
# The summary of a job. The energies come between these keys, the highest level last.
_ARCHIVE = re.compile(r"[\\|]Version=[^@]*?[\\|]RMSD=")
_ARCHIVED = re.compile(r"[\\|](?!P[UM]|S2)[\w()-]+=(-?\d+\.\d[-+.,\de]*)(?=[\\|])")
_DUMMY = re.compile(r"^ +\d+ +-1 +(?:-?\d+ +)?(?:-?\d*\.\d+ *){3}\n", re.MULTILINE)
_SCF = re.compile(r"SCF Done: +E\((?:RO|R|U)?(\S+)\) *= *(\S+)|Convergence criterion not met")
_FORCES = re.compile(r"Center +Atomic +Forces.*\n.*\n *-+ *\n(?:.*\d *\n)+ *-+ *\n")
_ROTATED_FORCES = re.compile(r"Forces in standard orientation:\s+-+\s+" + _FORCES.pattern)
_FAILED = re.compile(r"Convergence failure|\*MAX\. CYCLES\*")
_EXCITED = re.compile(r"Total Energy, E\((?:TD|CIS|EOM)")
_COMPOSITE = re.compile(r"ONIOM: extrapolated energy|Counterpoise:? corrected energy")
# Blocks of charges and dipoles, which are not needed and have layouts that ASE fails on.
_PROPERTIES = re.compile(r"^ *(?:Mulliken|Lowdin|Hirshfeld|Dipole|\(Enter ).*\n", re.MULTILINE)
_ARCHIVE_ROUNDING = 1e-6  # Hartree
_SAME_ENERGY = 1e-5  # eV
_SAME_POSITION = 2e-6  # Å; six decimals are printed


def read(source: Source) -> list[Frame]:
    """The steps of all the jobs in the file. One that repeats the step before counts once."""
    steps, methods = Steps(source, "Gaussian"), set()
    jobs = re.split(r"(?<=Normal termination)", source.whole_lines())
    for job in jobs:
        texts = list(_steps(job))
        is_confirmed = _agrees_with_summary(job, texts)
        for position, text in enumerate(texts, 1):
            interrupted = position == len(texts) and job is jobs[-1]
            if interrupted or _ENERGY.search(text):
                # With SCF=XQC, a loop that failed is followed by one that may succeed.
                last_two = _SCF.findall(text)[-2:]
                failed = _FAILED.search(text) or any(not energy for _, energy in last_two)
                steps.add(
                    functools.partial(_frame, source, text, is_confirmed),
                    interrupted,
                    "Gaussian says that its convergence criterion is not met" if failed else None,
                )
                methods.add(_energy(text)[0])
    if len(names := sorted(methods - {""})) > 1:
        source.caution(f"the steps were computed with different methods: {', '.join(names)}")
    return list(_once(steps.frames))


def _results(text: str) -> str:
    """A step up to the end of the forces that best fit its geometry, without the job's summary."""
    if not text.lstrip().startswith("Standard"):
        text = _ROTATED_FORCES.sub("", text)
    table = _FORCES.search(text)
    return re.split(r"1[\\|]1[\\|]", text[: table.end()] if table else text)[0]


def _energy(text: str) -> tuple[str, float | None]:
    """The method of a step, if it is named, and its energy in Hartree."""
    if not (levels := _LEVEL.findall(_results(text))):
        return "", None
    *names, value = levels[-1]
    return "".join(names).upper(), to_float(value)


def _agrees_with_summary(job: str, texts: list[str]) -> bool:
    """Whether the best energy in the summary, if there is one, is that of some step."""
    archive = _ARCHIVE.search(job.replace("\n ", ""))
    if not (stated := _ARCHIVED.findall(archive[0]) if archive else []):
        return True
    values = np.array(re.findall(r"-?\d+\.\d+", stated[-1]), dtype=float)
    energies = [energy for _, energy in map(_energy, texts) if energy is not None]
    return any(np.abs(values - energy).min() < _ARCHIVE_ROUNDING for energy in energies)


def _steps(text: str) -> Iterator[str]:
    """Each step starts with its geometry, in the frame of the input if that is printed."""
    step = ""
    for piece in split_before(_ORIENTATION, text)[1:]:
        is_rotated = piece.lstrip().startswith("Standard")
        if step and (not is_rotated or _ENERGY.search(step)):
            yield step
            step = ""
        step += piece
    if step:
        yield step


def _frame(source: Source, text: str, is_confirmed: bool, index: int) -> Frame:
    if _COMPOSITE.search(text):
        raise Unusable("an ONIOM or counterpoise run has several energies for one geometry")
    text = _results(text)
    table, (_, energy) = _FORCES.search(text), _energy(text)
    if energy is None:
        raise NoEnergy
    if not is_confirmed:
        raise Unusable(
            "its energy is not in the job's summary, as with numerical forces or excited states"
        )
    # Large numbers touch in their fixed columns.
    plain = re.sub(r"(?<=\.\d{9})-", " -", _DUMMY.sub("", _PROPERTIES.sub("", text)))
    (atoms,) = read_gaussian_out(io.StringIO(plain), slice(0, 1))
    forces = atoms.calc.results.get("forces") if table else None
    if (
        not table
        and "Forces (Hartrees/Bohr)" in text
        and "*****" in text.rpartition("Hartrees/")[2]
    ):
        source.drop_label(index, "forces", "a number overflowed its field")
    elif table and _EXCITED.search(text):
        source.drop_label(index, "forces", "they belong to an excited state, unlike the energy")
        forces = None
    elif table and text.lstrip().startswith("Standard") and not _ROTATED_FORCES.search(text):
        cause = (
            "they are in the frame of the input, and only the standard orientation is printed; "
            "run with NoSymm or Geom=PrintInputOrient"
        )
        source.drop_label(index, "forces", cause)
        forces = None
    return labelled(source, index, atoms, energy * units.Hartree, forces)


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
