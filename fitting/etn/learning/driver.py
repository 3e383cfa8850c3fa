"""`etn.learn`: from structures and a teacher to a checked model and its report."""

from __future__ import annotations

import logging
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

from ase import Atoms

from etn._files import PathLike, require_writable
from etn.errors import EtnError, EtnWarning
from etn.fitting.team import shown_progress
from etn.fitting.training_set.collection import Source, structures_of
from etn.learning import _resuming, report
from etn.learning.cells import Cells
from etn.learning.correction import course
from etn.learning.goal import USUAL_DEFECTS, Goal, Range
from etn.learning.job_inputs import marked
from etn.learning.jobs import JobTeacher
from etn.learning.judging import MD_STEPS, checked
from etn.learning.loop import Loop
from etn.learning.store import Store, was_slow
from etn.learning.structures import Structures, read_structures
from etn.learning.teachers import Teacher, calculator_teacher, is_quick_teacher, working
from etn.learning.training import Trainer
from etn.model import Model

log = logging.getLogger("etn")


class CheckFailed(EtnWarning):
    """The learnt model did not pass `etn check`."""


def learn(
    structures: Structures,
    *,
    teacher: Any = "nequix",
    temperature: Range,
    pressure: Range = 0.0,
    budget: int | None = None,
    alloy: bool | str | Sequence[str] = False,
    mix: str | Sequence[str] = (),
    composition: str | Mapping[str, Range] | None = None,
    defects: str | Sequence[str] = USUAL_DEFECTS,
    data: Source = None,
    correct: int = 0,
    output: PathLike | None = None,
    job_format: str | None = None,
    template: PathLike | None = None,
    batch: int | None = None,
    cell_atoms: int | None = None,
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
        budget: The most structures that the teacher is asked for: by default 300 of a quick one,
            and 100 of any other.
        alloy: The elements that share their sites, or True for all.
        mix: Elements or a CIF's sites that exchange atoms, such as "S,Cl"; or several such lists.
        composition: The range of an element's share of those sites, such as {"Ni": (0.1, 0.3)}.
        defects: Some of vacancies, interstitials, antisites, surfaces, stacking-faults and melt; or
            "all" or "none". With "polyanions", those may be broken too.
        data: Labelled structures. If they are not the teacher's, they correct it.
        correct: So many DFT jobs are written at the end, whose results correct the teacher.
        output: Where to save the model. The report and the folder of labels go beside it.
            Without it, that folder is a new one among the temporary files.
        job_format: For DFT jobs: vasp, espresso, aims, castep, cif or xyz.
        template: For DFT jobs: a file or a folder of inputs for every job.
        batch: The structures of one round.
        cell_atoms: The size towards which periodic structures are repeated; by default 64. Unless
            it is given, a quick teacher also gets cells of up to four times that.
        md_steps: Of the longest runs.
        config: A TOML file of settings for the fits; keywords override it.
        verbose: Show progress on stderr.
        **settings: `size`, `cutoff`, `max_cost`, `threads` and the others of docs/settings.md.

    Raises:
        WaitingForJobs: There are DFT jobs to run.
    """
    with shown_progress(verbose):
        starts = read_structures(structures)
    has_jobs = isinstance(teacher, str) and teacher == "dft"
    path = Path(output) if output else None
    is_quick = is_quick_teacher(teacher) and not (path and was_slow(beside(path, ".learn")))
    goal = Goal.of(
        *(
            starts,
            temperature,
            pressure,
            alloy,
            budget,
            batch,
            cell_atoms,
            md_steps,
            seed,
            has_jobs,
        ),
        mix=mix,
        composition=composition,
        defects=defects,
        is_quick=is_quick,
    )
    cells = Cells(marked(starts, job_format, template), goal)
    trainer = Trainer(config, settings, goal)
    _require_sense(path, has_jobs, correct, bool(job_format or template))
    with shown_progress(verbose):
        given = [] if data is None else structures_of(data)
        jobs = JobTeacher.of(job_format, template, cells.elements) if has_jobs or correct else None
        source: Teacher = (
            jobs
            if has_jobs and jobs
            else calculator_teacher(teacher, cells.elements, trainer.threads)
        )
        trainer.require_dispersion_known(bool(getattr(source, "credits", ())))
        folder = beside(path, ".learn") if path else Path(tempfile.mkdtemp(prefix="etn-learn-"))
        store = Store(folder, source.name, *_resuming.digests(starts))
        store.state.is_quick = is_quick
        with store.opened():
            cells = _resuming.continued(store, starts, cells, goal)
            _resuming.require_teacher(store, source)
            given, others = course.sorted_out(source, given)
            loop = Loop(goal, cells, source, trainer, store, given)
            loop.run()
            others += course.computed(loop, jobs, correct) if correct and jobs else []
            return _finished(loop, path, others)


def _require_sense(path: Path | None, has_jobs: bool, correct: int, has_template: bool) -> None:
    if not isinstance(correct, Integral) or correct < 0:
        raise EtnError(f"correct must be a number of DFT jobs, not {correct!r}")
    if has_jobs and correct:
        raise EtnError("the teacher dft needs no correction; leave out correct")
    if path:
        require_writable(path)
    elif has_jobs or correct:
        raise EtnError("the teacher dft needs an output, beside which it writes its jobs")
    if has_template and not (has_jobs or correct):
        raise EtnError("a job format and a template are for the teacher dft only, or for correct")


def beside(output: Path, suffix: str) -> Path:
    """The model's path, with another ending than .etn."""
    return output.with_name(output.name.removesuffix(".gz").removesuffix(".etn") + suffix)


def _finished(loop: Loop, path: Path | None, others: Sequence[Atoms]) -> Model:
    """`others` are the data that correct the teacher."""
    store = loop.store
    index, fitted = store.fits()[-1]
    model, remarks = (
        store.model(index),
        [*filter(None, [store.state.stress_fault]), *fitted.remarks],
    )
    if store.state.check is None:
        store.state.check = checked(model, loop.data(), loop.cells, loop.goal, loop.threads)[0]
        store.save()
    lines, result = report.notes(loop, model, bool(others)), store.state.check
    if others:
        model, result, more = course.student(loop, model, others)
        lines += more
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
    log.info(result["stability"]["text"])
    if not result["passed"]:
        failed = "; ".join(f["text"] for f in result["findings"] if f["status"] == "failed")
        advice = "Run the same command with a larger budget"
        warnings.warn(f"the model fails etn check: {failed}. {advice}", CheckFailed, stacklevel=3)
    if path:
        working.debug("writing the report")
        report.write(beside(path, ".html"), loop, model, result, others)
        log.info("Wrote %s and the report %s.", path, beside(path, ".html"))
    log.info("The labels are in %s.", store.folder)
    return model
