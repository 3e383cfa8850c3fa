"""DFT as the teacher: a folder for each structure, and later the results that are found in it."""

from __future__ import annotations

import os
import re
import shutil
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np
from ase import Atoms

from etn._files import PathLike
from etn.data import labels, origin, read
from etn.data._text import decode, read_bytes
from etn.data.weights import is_trusted
from etn.errors import EtnError, EtnWarning
from etn.fitting.team import shown_progress
from etn.learning.job_inputs import Inputs
from etn.learning.store import NUMBER, Store
from etn.learning.teachers import with_labels
from etn.model.evaluator import bonds_within

_INPUTS = "inputs.txt"  # the names of the files that each job of a round began with
_DIGEST = "template.txt"  # of the template from which they were written
_REACH = 5.0  # Å, of the distances by which two structures are compared
_TOLERANCE = 2e-3  # Å
_ZEROS = re.compile(r"(\.\d*[1-9])0+\b|\.0+\b")  # at the end of a number
_METHOD = "job_method"  # the key of `info` with the settings that a label's output states
# A setting that changes all energies, and its value, as pw.x, VASP, CASTEP and FHI-aims print them.
_SETTINGS = (
    r"(Exchange-correlation) *=[^(\n]*\n? *\(([\d ]+?)(?: +0)* *\)",
    r"(PseudoPot\. # *\d+ for +\w+) .*\n.*\n *MD5 check sum: (\w+)",
    r"(?:TITEL *=|<c>) *PAW\w* +([A-Z][a-z]?)(\S* +\d\w+)",
    r"\b(GGA|L?METAGGA|LHFCALC|AEXX|IVDW|LDAU|ISPIN|ENCUT)(?: *=|\">) *([-\w.]+)",
    r"(kinetic-energy cutoff|using functional|basis set cut-off|DFT\+D).*?[=:] +(.*\S)",
    r"(XC): Using (.*\S)",
)


class WaitingForJobs(EtnError):
    """The run goes on once the jobs in `folders` have been run."""

    def __init__(self, text: str, folders: Sequence[Path]) -> None:
        super().__init__(text)
        self.folders = list(folders)


@dataclass
class JobTeacher:
    """Writes jobs, and reads their outputs when it is called again."""

    inputs: Inputs
    name: str = "DFT"
    is_model: bool = False

    @classmethod
    def of(cls, kind: str | None, template: PathLike | None, elements: Sequence[str]) -> JobTeacher:
        """Raises EtnError."""
        return cls(Inputs.of(kind, template, elements))

    def answer(self, store: Store) -> None:
        """Raises WaitingForJobs while any job has not run. A job that failed may be run again."""
        self._refresh(store)
        known = store.failures()
        for index, requests in groupby(store.unanswered(True), lambda atoms: atoms.info["round"]):
            folder = store.folder / "jobs" / f"{index:02}"
            jobs = {folder / f"{atoms.info[NUMBER]:04}": atoms for atoms in requests}
            if all(atoms.info[NUMBER] in known for atoms in jobs.values()):
                self._collect(store, jobs)
                continue
            if not folder.exists():
                self._write(folder, jobs)
            self._compare_template(folder)
            causes = self._collect(store, jobs)
            if waiting := [job for job in causes if _is_untouched(job)]:
                raise WaitingForJobs(
                    f"Waiting for {len(waiting)} job{'s' * (len(waiting) > 1)} in {folder}, such as"
                    f" {waiting[0].name}. Run a single point with forces and stress in each"
                    " folder, and then this command again. To give up a job, delete its folder.",
                    waiting,
                )
            if len(causes) == store.state.rounds[index].count:
                first = next(iter(causes.values()))
                raise EtnError(f"{folder}: no job has a result. Of the first: {first}")
            for job, cause in causes.items():
                store.add_failure(jobs[job].info[NUMBER], cause)
                _warn(f"{job} is passed over: {cause}")
        _require_one_method(store.labelled() + store.labelled(held_out=True))

    def _refresh(self, store: Store) -> None:
        """A job that has run again replaces its label. A job that is only touched does not."""
        for old in store.labelled() + store.labelled(held_out=True):
            number = old.info[NUMBER]
            job = store.folder / "jobs" / f"{old.info['round']:02}" / f"{number:04}"
            if max(map(_time, job.glob("*")), default=0) > _time(_file(old)):
                with suppress(EtnError):  # it may still be running
                    new = self._result(job, store.request(number))
                    if abs(new.get_potential_energy() - old.get_potential_energy()) > 1e-6:
                        _warn(f"{job} has run again, and its new result replaces the label")
                        store.add_label(new)

    def _write(self, folder: Path, jobs: dict[Path, Atoms]) -> None:
        """All of a round's jobs appear at once, so one that is missing has been deleted."""
        unfinished = folder.with_name(f".{folder.name}")
        shutil.rmtree(unfinished, ignore_errors=True)
        self.inputs.write({unfinished / job.name: atoms for job, atoms in jobs.items()})
        names = sorted({path.name for path in unfinished.glob("*/*")})
        (unfinished / _INPUTS).write_text("\n".join(names), "utf-8")
        (unfinished / _DIGEST).write_text(self.inputs.digest, "utf-8")
        unfinished.rename(folder)

    def _compare_template(self, folder: Path) -> None:
        """With that of the jobs in this folder, and that of the round before."""
        for path in sorted(folder.parent.glob(f"[0-9]*/{_DIGEST}"))[-2:]:
            if path.read_text("utf-8") != self.inputs.digest:
                advice = "If that changes energies, the labels do not fit together"
                if path.parent == folder:
                    advice = "They are as they were; to have them written anew, delete that folder"
                _warn(f"{self.inputs.name} has changed since the jobs in {path.parent}. {advice}")

    def _collect(self, store: Store, jobs: dict[Path, Atoms]) -> dict[Path, str]:
        """Store the results, and give the reason for each job that has none."""
        causes = {}
        for job, request in jobs.items():
            try:
                store.add_label(self._result(job, request))
            except EtnError as error:
                causes[job] = " ".join(str(error).split())
        return causes

    def _result(self, job: Path, request: Atoms) -> Atoms:
        """The latest, as the code has it, which may have turned the cell or sorted the atoms."""
        with warnings.catch_warnings(record=True) as caught, shown_progress(False):
            warnings.simplefilter("always", EtnWarning)
            frames = sorted(read(job), key=lambda atoms: _time(_file(atoms)))
        remarks = [str(remark.message) for remark in caught]
        if not (same := [atoms for atoms in frames if is_same(atoms, request)]):
            own, asked = (atoms.get_chemical_formula() for atoms in (frames[-1], request))
            cause = "moved atoms or another cell" if own == asked else f"{own}, not {asked}"
            raise EtnError("; ".join([f"its output is of another structure: {cause}", *remarks]))
        found, path = same[-1], _file(same[-1])
        for text in remarks:
            if text.startswith(str(path)):
                _warn(text)
        if len(set(map(_file, same))) > 1 and np.ptp([labels(a).energy or 0 for a in same]) > 1e-3:
            _warn(f"{job} has outputs that differ. The newest is used, {path.name}")
        geometry = Atoms(found.numbers, found.positions, cell=found.cell, pbc=found.pbc)
        geometry.info = request.info | {_METHOD: _method(path)}
        results = labels(found) if request.pbc.all() else labels(found)._replace(stress=None)
        return with_labels(geometry, results, teacher=self.name, output=origin(found, 0))


def _method(path: Path) -> dict[str, str]:
    """The settings of the last run in an output. Numbers have one form."""
    text = decode(read_bytes(path), "replace") if path.is_file() else ""
    pairs = [("IVDW", "0"), *(pair for each in _SETTINGS for pair in re.findall(each, text))]
    return {key: " ".join(_ZEROS.sub(r"\1", value).split()) for key, value in pairs}


def _require_one_method(labelled: Sequence[Atoms]) -> None:
    first: dict[str, tuple[str, Atoms]] = {}
    for atoms in filter(lambda atoms: not is_trusted(atoms), labelled):
        for key, value in atoms.info.get(_METHOD, {}).items():
            usual, other = first.setdefault(key, (value, atoms))
            if value.lower() != usual.lower():
                raise EtnError(
                    f"the jobs differ in {key}: {other.info['output']} has {usual}, and"
                    f" {atoms.info['output']} has {value}. Run the wrong ones again. If that"
                    f" changes no energy, add trusted=T to {_file(atoms)}"
                )


def is_same(found: Atoms, request: Atoms) -> bool:
    """Whether they are one structure, however it is turned, shifted or ordered."""
    if sorted(found.numbers) != sorted(request.numbers):
        return False
    own, other = (_distances(atoms) for atoms in (found, request))
    for pair in own.keys() | other.keys():
        short, long = sorted((own.get(pair, np.empty(0)), other.get(pair, np.empty(0))), key=len)
        padded = np.append(short, [_REACH] * (len(long) - len(short)))
        if np.abs(padded - long).max() > _TOLERANCE:
            return False
    return True


def _distances(atoms: Atoms) -> dict[int, np.ndarray]:
    first, second, lengths = bonds_within(atoms, _REACH)
    pairs = 1000 * atoms.numbers[first] + atoms.numbers[second]
    return {pair: np.sort(lengths[pairs == pair]) for pair in np.unique(pairs).tolist()}


def _file(atoms: Atoms) -> Path:
    return Path(origin(atoms, 0).rpartition(", ")[0])


def _time(path: Path) -> float:
    return path.stat().st_mtime if path.exists() else 0.0


def _warn(text: str) -> None:
    warnings.warn(text, EtnWarning, stacklevel=3)


def _is_untouched(job: Path) -> bool:
    listing = job.parent / _INPUTS
    names = listing.read_text("utf-8").splitlines() if listing.exists() else []
    return job.is_dir() and set(os.listdir(job)) <= set(names)
