"""`etn.fit`: from structures to a finished model."""

from __future__ import annotations

import logging
import time
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from etn._files import PathLike, claimed, require_writable
from etn.errors import EtnError
from etn.fitting.pipeline import checkpoint, report
from etn.fitting.pipeline.job import Job
from etn.fitting.pipeline.recipe import model_of, resolve, run, within
from etn.fitting.pipeline.state import State
from etn.fitting.settings import Settings, merged_settings
from etn.fitting.team import Team, failing_together, working_team
from etn.fitting.training_set.collection import Source, collect
from etn.fitting.training_set.data import Data
from etn.model import Model, load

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
        **settings: `size`, `shape`, `cutoff`, `seed`, `threads` and the others of docs/settings.md.
    """
    with failing_together(comm), ExitStack() as held:
        if resume and output is None:
            raise EtnError("resume needs the output that the checkpoint lies beside")
        started, first = time.monotonic(), Team(1, comm)  # other nodes may not have the files
        request = first.from_root(lambda: merged_settings(config, settings))
        parent = first.from_root(
            lambda: start_from if isinstance(start_from, Model | None) else load(start_from)
        )
        chosen, stages = resolve(request, parent, valid is not None)
        path = None if output is None else Path(output)
        team = held.enter_context(working_team(chosen, comm, verbose))
        stored = team.from_root(lambda: _claim(path, resume, held)) if path else None
        state = stored.state if stored else State()
        samples = Data(team, partial(collect, data, valid, chosen, parent, state.split))
        job = Job(chosen, samples, parent, started=started)
        try:
            if path:
                job, state = _checkpointed(job, _checkpoint(path), stored)
            state = run(stages, job, within(stages, state))
        except KeyboardInterrupt:
            if path:
                log.info("Interrupted. The same command with --resume goes on from here.")
            raise
        model = model_of(job, state)
        log.info("\n".join(report.summary(job, state)[1:]))
        if path:
            team.on_root(lambda: _write(path, model, job, state))
        team.warn(report.warnings(job, state, model))
        return model


def _checkpoint(path: Path) -> Path:
    return path.with_name(f"{path.name}.checkpoint")


def _claim(path: Path, resume: bool, held: ExitStack) -> checkpoint.Stored | None:
    """Keep other fits from the output, and read its checkpoint if this one is to go on from it."""
    require_writable(path)
    held.enter_context(claimed(path))
    return checkpoint.read(_checkpoint(path)) if resume and _checkpoint(path).exists() else None


def _checkpointed(job: Job, saved: Path, stored: checkpoint.Stored | None) -> tuple[Job, State]:
    """The job that keeps its states in a file, and the state to begin with."""
    asked, team = checkpoint.identity(job), job.data.team

    def keep(state: State) -> None:
        content = checkpoint.Stored(asked, report.decisions(job, state), state)
        team.on_root(lambda: checkpoint.save(saved, content))

    def set_aside() -> None:
        if saved.exists():
            log.info("Starting afresh without --resume; the checkpoint is now %s.old", saved)
            saved.replace(f"{saved}.old")

    if stored is None:
        team.on_root(set_aside)
        return replace(job, keep=keep), State()
    return replace(job, keep=keep), stored.resumed(saved, job)


def _write(path: Path, model: Model, job: Job, state: State) -> None:
    model.save(path)
    decided = Settings.of(report.decisions(job, state)).changed()
    decided |= dict.fromkeys(checkpoint.SHAPING if "shape" in decided else ())  # it says them all
    report.write_record(path, replace(job.settings, **decided).toml(), state.course)
    _checkpoint(path).unlink(missing_ok=True)
    log.info("Wrote %s, with its settings and learning curve beside it.", path)
