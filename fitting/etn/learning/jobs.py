"""DFT as the teacher: a folder for each structure, and later the results that are found in it."""

from __future__ import annotations

import os
import shutil
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np
from ase import Atoms

from etn._files import PathLike
from etn.data import labels, origin, read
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
        known = store.failures()
        for index, requests in groupby(store.unanswered(True), lambda atoms: atoms.info["round"]):
            folder = store.folder / "jobs" / f"{index:02}"
            jobs = {folder / f"{atoms.info[NUMBER]:04}": atoms for atoms in requests}
            if all(atoms.info[NUMBER] in known for atoms in jobs.values()):
                self._collect(store, jobs)
                continue
            if not folder.exists():
                self._write(folder, jobs)
            causes = self._collect(store, jobs)
            if waiting := [job for job in causes if _is_untouched(job)]:
                raise WaitingForJobs(
                    f"Waiting for {len(waiting)} job{'s' * (len(waiting) > 1)} in {folder}, such as"
                    f" {waiting[0].name}. Run a single point with forces and stress in each"
                    " folder, and then this command again. To give up a job, delete its folder.",
                    waiting,
                )
            if len(causes) == store.state.rounds[index].count:
                raise EtnError(
                    f"{folder}: no job has a result. Of the first: {next(iter(causes.values()))}"
                )
            for job, cause in causes.items():
                store.add_failure(jobs[job].info[NUMBER], cause)
                warnings.warn(f"{job} is passed over: {cause}", EtnWarning, stacklevel=2)

    def _write(self, folder: Path, jobs: dict[Path, Atoms]) -> None:
        """All of a round's jobs appear at once, so one that is missing has been deleted."""
        unfinished = folder.with_name(f".{folder.name}")
        shutil.rmtree(unfinished, ignore_errors=True)
        self.inputs.write({unfinished / job.name: atoms for job, atoms in jobs.items()})
        names = sorted({path.name for path in unfinished.glob("*/*")})
        (unfinished / _INPUTS).write_text("\n".join(names), "utf-8")
        (unfinished / _DIGEST).write_text(self.inputs.digest, "utf-8")
        for last in sorted(folder.parent.glob(f"[0-9]*/{_DIGEST}"))[-1:]:
            if last.read_text("utf-8") != self.inputs.digest:
                text = (
                    f"{self.inputs.name} has changed since the jobs in {last.parent}. If that"
                    " changes energies, old and new labels do not fit together: use another output"
                )
                warnings.warn(text, EtnWarning, stacklevel=3)
        unfinished.rename(folder)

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
        """As the code has it, which may have turned the cell or sorted the atoms."""
        with warnings.catch_warnings(record=True) as remarks, shown_progress(False):
            warnings.simplefilter("always", EtnWarning)
            frames = read(job)
        found = next((atoms for atoms in frames if is_same(atoms, request)), None)
        if found is None:
            raise EtnError(
                "; ".join(
                    ["its output is of another structure", *(str(r.message) for r in remarks)]
                )
            )
        geometry = Atoms(found.numbers, found.positions, cell=found.cell, pbc=found.pbc)
        geometry.info = dict(request.info)
        results = labels(found) if request.pbc.all() else labels(found)._replace(stress=None)
        return with_labels(geometry, results, teacher=self.name, output=origin(found, 0))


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


def _is_untouched(job: Path) -> bool:
    listing = job.parent / _INPUTS
    names = listing.read_text("utf-8").splitlines() if listing.exists() else []
    return job.is_dir() and set(os.listdir(job)) <= set(names)
