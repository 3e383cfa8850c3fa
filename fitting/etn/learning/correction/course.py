"""Where the correcting frames come from, and the last fit, which is kept in `correction/`."""

from __future__ import annotations

import json
import logging
import warnings
from collections.abc import Sequence
from typing import Any

from ase import Atoms

from etn._files import write_text
from etn.analysis import errors
from etn.analysis.page import figure_of
from etn.errors import EtnError, EtnWarning
from etn.learning import exploring
from etn.learning._vetting import disagreement
from etn.learning.correction.difference import Correction, corrected, most_telling, split
from etn.learning.jobs import JobTeacher
from etn.learning.judging import checked
from etn.learning.loop import Loop, digest
from etn.learning.store import NUMBER, Store
from etn.learning.teachers import CalculatorTeacher, Teacher, working
from etn.model import Model, load

log = logging.getLogger("etn")

_FOLDER = "correction"
# A teacher's labels span more states than a few frames, so they give way only to a clear gain.
_CLEAR_GAIN = 1.5


def sorted_out(teacher: Teacher, given: list[Atoms]) -> tuple[list[Atoms], list[Atoms]]:
    """The data as the teacher's own, or else as those that correct it."""
    if not isinstance(teacher, CalculatorTeacher) or not (text := disagreement(teacher, given)):
        return given, []
    cause = f"the given data do not seem to be from the teacher {teacher.name}: {text}"
    warnings.warn(f"{cause}. So they correct it at the end", EtnWarning, stacklevel=3)
    return [], given


def computed(loop: Loop, jobs: JobTeacher, count: int) -> list[Atoms]:
    """The results of so many jobs. Raises WaitingForJobs until they have been run."""
    store = Store(loop.store.folder / _FOLDER / "dft", jobs.name, loop.store.state.structures)
    store.folder.parent.mkdir(exist_ok=True)
    with store.opened():
        if count > store.n_asked:
            model, size = (
                loop.store.model(loop.store.fits()[-1][0]),
                max(map(len, loop.cells.starts)),
            )
            frames = [loop.store.request(atoms.info[NUMBER]) for atoms in loop.store.labelled()]
            picks = most_telling(model, frames, size, count)[store.n_asked :]
            requests = [exploring.request(atoms) for atoms in picks]
            for atoms in requests:
                atoms.info = {k: v for k, v in atoms.info.items() if not k.endswith("weight")}
            store.add_round("final", requests, None)
        jobs.answer(store)
        return store.labelled()


def student(
    loop: Loop, before: Model, others: Sequence[Atoms]
) -> tuple[Model, dict[str, Any], list[str]]:
    """The corrected model, its check, and its notes. They are made anew if anything has changed."""
    teacher, folder = loop.teacher, loop.store.folder / _FOLDER
    assert isinstance(teacher, CalculatorTeacher)
    path, record = folder / "model.etn", folder / "result.json"
    purpose = digest(others, loop.store.state.ended_for, loop.store.digest())
    try:
        if (stored := json.loads(record.read_text("utf-8")))["for"] == purpose:
            return load(path), stored["check"], stored["notes"]
    except (OSError, ValueError, LookupError, TypeError, EtnError):
        pass  # it is made again from the labels
    log.info("Correcting the teacher by %d structures.", len(others))
    correction = corrected(loop.data(), others, teacher, before, loop.trainer.threads)
    model, notes = _last_fit(loop, before, others, correction)
    found = errors(model, others)
    fitted = (
        f"RMSE on those structures, which were fitted to: {figure_of(found['energy_rmse'], 1000)}"
    )
    notes += [f"{fitted} meV/atom and {figure_of(found['force_rmse'], 1000)} meV/Å."]
    result = checked(model, correction.data, loop.cells, loop.goal, loop.threads)[0]
    folder.mkdir(exist_ok=True)
    model.save(path)
    write_text(record, json.dumps({"for": purpose, "check": result, "notes": notes}) + "\n")
    return load(path), result, notes


def _last_fit(
    loop: Loop, before: Model, others: Sequence[Atoms], correction: Correction
) -> tuple[Model, list[str]]:
    """If a teacher's errors are too rough to correct, the frames do better with it behind them."""
    notes = [correction.note]
    if correction.error is not None:
        train, held = split(others)
        with warnings.catch_warnings(action="ignore"):
            error = errors(loop.trainer.trial(train, held, before), held)["force_rmse"]
        if error and _CLEAR_GAIN * error < correction.error:
            notes += [
                f"A model of the others alone is {figure_of(error, 1000)} meV/Å from them. So this"
                " one is fitted to those structures, and the teacher's student only backs it."
            ]
            working.debug("fitting the corrected model to %d structures", len(others))
            return loop.trainer.backed(others, before), notes
    working.debug("fitting the corrected model to %d structures", len(correction.data))
    return loop.trainer.fit(correction.data, "corrected", before, "final"), notes
