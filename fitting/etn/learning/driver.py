"""`etn.learn`: from structures and a teacher to a checked model and its report."""

from __future__ import annotations

import logging
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ase import Atoms

from etn._files import PathLike, require_writable
from etn.analysis import check
from etn.errors import EtnError, EtnWarning
from etn.fitting.team import shown_progress
from etn.fitting.training_set.collection import Source, structures_of
from etn.learning import _resuming, report
from etn.learning._description import unlabelled
from etn.learning.cells import STRAY_WEIGHT, Cells
from etn.learning.goal import Goal, Range
from etn.learning.job_inputs import marked
from etn.learning.jobs import JobTeacher
from etn.learning.loop import Loop
from etn.learning.store import Store
from etn.learning.structures import Structures, read_structures
from etn.learning.teachers import Teacher, calculator_teacher, working
from etn.learning.training import Trainer
from etn.model import Model

MD_STEPS = 4000

log = logging.getLogger("etn")


class CheckFailed(EtnWarning):
    """The learnt model did not pass `etn check`."""


def learn(
    structures: Structures,
    *,
    teacher: Any = "nequix",
    temperature: Range,
    pressure: Range = 0.0,
    budget: int = 100,
    alloy: bool | str | Sequence[str] = False,
    data: Source = None,
    output: PathLike | None = None,
    job_format: str | None = None,
    template: PathLike | None = None,
    batch: int | None = None,
    cell_atoms: int = 64,
    md_steps: int = MD_STEPS,
    seed: int = 0,
    config: PathLike | None = None,
    verbose: bool = True,
    **settings: Any,
) -> Model:
    """Explore with the model's own MD, ask a teacher for labels, and refit, until it suffices.

    The same call goes on from where an earlier one with this `output` stopped.

    Args:
        structures: ase.Atoms or files: crystals, liquids, slabs or molecules. Their per-atom arrays
            and their `info`, such as moments, masses and a charge, reach the teacher.
        teacher: An ASE calculator, a model, or a name as for `etn learn --teacher`. The default is
            the built-in one, which is downloaded on first use.
        temperature: In K: one value, or the lowest and the highest.
        pressure: The same, in GPa.
        budget: The most structures that the teacher is asked for.
        alloy: The elements that share their sites, or True for all.
        data: Labelled structures to begin with, from the same teacher.
        output: Where to save the model. The report and the folder of labels go beside it.
            Without it, that folder is a new one among the temporary files.
        job_format: For the teacher "dft": vasp, espresso, aims, castep, cif or xyz.
        template: For the teacher "dft": a file or a folder of inputs for every job.
        batch: The structures of one round.
        cell_atoms: The size towards which periodic structures are repeated.
        md_steps: Of the longest runs.
        config: A TOML file of settings for the fits; keywords override it.
        verbose: Show progress on stderr.
        **settings: `size`, `cutoff`, `max_cost`, `threads` and the others of docs/settings.md.

    Raises:
        WaitingForJobs: The teacher is "dft", and there are jobs to run.
    """
    with shown_progress(verbose):
        starts = [unlabelled(atoms) for atoms in read_structures(structures)]
    has_jobs = isinstance(teacher, str) and teacher == "dft"
    goal = Goal.of(
        starts, temperature, pressure, alloy, budget, batch, cell_atoms, md_steps, seed, has_jobs
    )
    cells = Cells(marked(starts, job_format, template), goal)
    trainer = Trainer(config, settings, goal)
    path = None if output is None else Path(output)
    if path:
        require_writable(path)
    elif has_jobs:
        raise EtnError("the teacher dft needs an output, beside which it writes its jobs")
    if not has_jobs and (job_format or template):
        raise EtnError("a job format and a template are for the teacher dft only")
    with shown_progress(verbose):
        given = [] if data is None else structures_of(data)
        source: Teacher = (
            JobTeacher.of(job_format, template, cells.elements)
            if has_jobs
            else calculator_teacher(teacher, cells.elements, trainer.threads)
        )
        folder = beside(path, ".learn") if path else Path(tempfile.mkdtemp(prefix="etn-learn-"))
        store = Store(folder, source.name, *_resuming.digests(starts))
        with store.opened():
            cells = _resuming.continued(store, starts, cells, goal)
            _resuming.require_teacher(store, source, given)
            loop = Loop(goal, cells, source, trainer, store, given)
            loop.run()
            return _finished(loop, path)


def beside(output: Path, suffix: str) -> Path:
    """The model's path, with another ending than .etn."""
    return output.with_name(output.name.removesuffix(".gz").removesuffix(".etn") + suffix)


def _finished(loop: Loop, path: Path | None) -> Model:
    store = loop.store
    index, fitted = store.fits()[-1]
    model, remarks = (
        store.model(index),
        [*filter(None, [store.state.stress_fault]), *fitted.remarks],
    )
    lines = report.notes(loop, model)
    notes = (
        *loop.trainer.notes,
        *lines,
        *report.credits(loop),
        *(f"Warning: {text}." for text in remarks),
    )
    model = replace(model, notes=notes, source=path.name if path else "the model")
    for line in lines[1:]:
        log.info(line)
    for text in remarks:
        loop.warn(text)
    if path:
        model.save(path)
    if store.state.check is None:
        store.state.check = _checked(model, loop, loop.data())
        store.save()
    result = store.state.check
    log.info(result["stability"]["text"])
    if not result["passed"]:
        failed = "; ".join(f["text"] for f in result["findings"] if f["status"] == "failed")
        advice = "Run the same command with a larger budget"
        warnings.warn(f"the model fails etn check: {failed}. {advice}", CheckFailed, stacklevel=3)
    if path:
        working.debug("writing the report")
        report.write(beside(path, ".html"), loop, model, result)
        log.info("Wrote %s and the report %s.", path, beside(path, ".html"))
    log.info("The labels are in %s.", store.folder)
    return model


def _checked(model: Model, loop: Loop, data: list[Atoms]) -> dict[str, Any]:
    goal = loop.goal
    log.info("Checking the model.")  # from sound frames, since those of stray runs may be nonsense
    is_bulk = any(atoms.pbc.all() for atoms in loop.cells.starts)
    with shown_progress(False):
        return check(
            model,
            [atoms for atoms in data if atoms.info.get("weight") != STRAY_WEIGHT] or data,
            temperature=goal.temperature[1],
            pressure=goal.pressure[0] if is_bulk else 0.0,
            steps=goal.md_steps if goal.md_steps < MD_STEPS else None,
            compounds=[],
            threads=loop.threads,
        )
