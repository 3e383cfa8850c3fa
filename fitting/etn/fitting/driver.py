"""`etn.fit`: from structures to a finished model."""

from __future__ import annotations

import logging
import os
import shutil
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from etn._files import PathLike, claimed, require_writable
from etn.errors import EtnError
from etn.fitting.backing.teacher import try_out
from etn.fitting.batches.intake import Part, parts_of, structures_in, take_in
from etn.fitting.pipeline import batched, checkpoint, report
from etn.fitting.pipeline.checkpoint import Identity
from etn.fitting.pipeline.job import Job
from etn.fitting.pipeline.recipe import model_of, resolve, run, within
from etn.fitting.pipeline.report import Course
from etn.fitting.pipeline.schooling import schooling
from etn.fitting.pipeline.state import State
from etn.fitting.settings import NO_TEACHER, Settings, merged_values
from etn.fitting.team import Team, failing_together, working_team
from etn.fitting.training_set.collection import Source, collect
from etn.fitting.training_set.data import Data
from etn.model import Model, load
from etn.teaching._names import NamedCalculator, named_calculator

log = logging.getLogger("etn")


def fit(
    data: Source,
    *,
    valid: Source = None,
    config: PathLike | None = None,
    start_from: Model | PathLike | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    verbose: bool = True,
    comm: Any = None,
    teacher: Any = None,
    **settings: Any,
) -> Model:
    """Fit a potential, and return the model that did best on validation.

    Args:
        data: ase.Atoms with labels, or paths for `etn.read`.
        valid: Validation data. By default a share of each group of `data` is held out.
        config: A TOML file of settings; keywords override it.
        start_from: A model to fine-tune, to grow to a larger shape, or to add elements to.
        output: Where to save the model. Checkpoint, learning curve and settings go beside it.
        resume: Continue from the checkpoint of `output`, if there is one.
        verbose: Show progress on stderr.
        comm: An mpi4py communicator whose ranks share the fit. Only rank 0's data are used.
        teacher: Labels cells where the data are silent: a name as for `etn.teacher`, a model or an
            ASE calculator. By default "universal"; "none" fits to the data alone.
        **settings: `size`, `shape`, `cutoff`, `seed`, `threads` and the others of docs/settings.md.
    """
    with failing_together(comm), ExitStack() as held:
        if resume and output is None:
            raise EtnError("resume needs the output that the checkpoint lies beside")
        started, first = time.monotonic(), Team(1, comm)  # other nodes may not have the files
        given, named = _requested(first, config, settings, teacher)
        request = Settings.of(given)
        parent = first.from_root(
            lambda: start_from if isinstance(start_from, Model | None) else load(start_from)
        )
        in_batches = batched.wanted(request, given, parent)
        path = None if output is None else Path(output)
        team = held.enter_context(working_team(request, comm, verbose))
        stored = team.from_root(lambda: _claim(path, resume, held)) if path else None
        if in_batches is None and stored:
            in_batches = stored.state.passes is not None
        call = _Call(request, valid, parent, path, stored, team, started, named)
        parts = () if in_batches is False else team.on_root(lambda: parts_of(data, request))
        if in_batches is None:
            in_batches, parts = team.on_root(lambda: batched.few_or_many(iter(parts))) or (None, ())
            in_batches, data = team.agree(in_batches), partial(structures_in, parts)
        try:
            return _in_batches(call, parts, held) if in_batches else _in_stages(call, data)
        except KeyboardInterrupt:
            if path:
                log.info("Interrupted. The same command with --resume goes on from here.")
            raise


class _Call(NamedTuple):
    """What both kinds of fit begin with, on every rank."""

    request: Settings
    valid: Source
    parent: Model | None
    path: Path | None
    stored: checkpoint.Stored | None
    team: Team
    started: float
    teacher: NamedCalculator | None  # on rank 0


def _requested(
    team: Team, config: PathLike | None, settings: dict[str, Any], teacher: Any
) -> tuple[dict[str, Any], NamedCalculator | None]:
    """The given settings; and the teacher, loaded now so that no fit is lost to a wrong name."""
    is_object = not isinstance(teacher, str | os.PathLike | None)
    settings = settings | {"teacher": "python:object" if is_object else teacher}
    given = team.from_root(lambda: merged_values(config, settings))
    if given.get("teacher") in (None, NO_TEACHER):
        return given, None
    source = teacher if is_object else given["teacher"]
    return given, team.on_root(lambda: named_calculator(source, (), given.get("threads")))


def _in_stages(call: _Call, data: Source) -> Model:
    request, valid, parent, path, stored, team, started, teacher = call
    chosen, stages = resolve(request, parent, valid is not None)
    state = stored.state if stored else State()
    samples = Data(team, partial(collect, data, valid, chosen, parent, state.split))
    job = Job(chosen, samples, parent, started=started, teacher=teacher)
    samples.ask(lambda collection: try_out(teacher, collection.train) if teacher else None)
    if path:
        state = stored.resumed(_checkpoint(path), job) if stored else state
        save = _saver(call, checkpoint.identity(job))
        job = replace(job, keep=lambda state: save(report.decisions(job, state), state))
    state = run(stages, job, within(stages, state))
    model = model_of(job, state)
    log.info("\n".join(report.summary(job, state)[1:]))
    _write(call, model, chosen, report.decisions(job, state), state.course)
    team.warn(report.warnings(job, state, model))
    return model


def _in_batches(call: _Call, parts: Iterable[Part], held: ExitStack) -> Model:
    request, valid, parent, path, stored, team, started, teacher = call
    stock = team.from_root(lambda: take_in(parts, valid, call.request, _scratch(call, held)))
    taught = team.from_root(
        lambda: schooling(call.request, stock, call.parent, teacher, team.threads)
    )
    request, parent = replace(request, optimiser="batches"), parent or taught.parent
    job = batched.BatchJob(request, stock, parent, team, started, taught)
    asked = checkpoint.identity_of(request, stock.fingerprint, parent)
    if path and stored:
        checkpoint.require_same(_checkpoint(path), stored.asked, stored.decided, asked)
    save = _saver(call, asked)
    model, passes, doubts = job.train(
        stored.state.passes if stored else None,
        lambda passes: save(job.decisions(), State(passes=passes)),
    )
    log.info("\n".join(job.summary(passes)[1:]))
    _write(call, model, request, job.decisions(), {"batches": passes})
    team.warn(doubts)
    return model


def _scratch(call: _Call, held: ExitStack) -> Path:
    """A folder that goes when the fit ends. Beside the output, all ranks can read it."""
    if call.path is None:
        parent = "." if call.team.size > 1 else None
        return Path(held.enter_context(TemporaryDirectory(prefix="etn-", dir=parent))).absolute()
    folder = call.path.with_name(f".{call.path.name}.shards").absolute()
    folder.mkdir(exist_ok=True)
    held.callback(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _checkpoint(path: Path) -> Path:
    return path.with_name(f"{path.name}.checkpoint")


def _claim(path: Path, resume: bool, held: ExitStack) -> checkpoint.Stored | None:
    """Keep other fits from the output, and read its checkpoint if this one is to go on from it."""
    require_writable(path)
    held.enter_context(claimed(path))
    return checkpoint.read(_checkpoint(path)) if resume and _checkpoint(path).exists() else None


def _saver(call: _Call, asked: Identity) -> Callable[[Identity, State], object]:
    """A function that keeps a state, with what has been decided, in the checkpoint.

    A checkpoint that is not resumed is set aside.
    """
    if call.path is None:
        return lambda decided, state: None
    saved, team = _checkpoint(call.path), call.team

    def set_aside() -> None:
        if saved.exists():
            log.info("Starting afresh without --resume; the checkpoint is now %s.old", saved)
            saved.replace(f"{saved}.old")

    if call.stored is None:
        team.on_root(set_aside)
    writer = checkpoint.Writer(saved)
    return lambda *kept: team.on_root(lambda: writer.offer(checkpoint.Stored(asked, *kept)))


def _write(
    call: _Call, model: Model, settings: Settings, decisions: Identity, course: Course
) -> None:
    def write(path: Path) -> None:
        model.save(path)
        decided = Settings.of(decisions).changed()
        decided |= dict.fromkeys(checkpoint.SHAPING if "shape" in decided else ())  # it says all
        report.write_record(path, replace(settings, **decided).toml(), course)
        _checkpoint(path).unlink(missing_ok=True)
        log.info("Wrote %s, with its settings and learning curve beside it.", path)

    if call.path:
        call.team.on_root(partial(write, call.path))
