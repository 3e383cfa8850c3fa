"""`etn.fit`: from structures to a finished model."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from etn._files import PathLike, require_writable
from etn.analysis import hole_scan
from etn.errors import EtnError, EtnWarning
from etn.fitting import checkpoint, report
from etn.fitting.descent import Descent
from etn.fitting.presets import preset, propose_topology
from etn.fitting.problem import Problem, Source
from etn.fitting.settings import Settings, read_config
from etn.fitting.team import Team
from etn.model import Model, Network, Shape, load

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
        **settings: `size`, `shape`, `cutoff`, `seed`, `threads` and the others of docs/fitting.md.
    """
    if resume and output is None:
        raise EtnError("resume needs the output that the checkpoint lies beside")
    chosen = merged_settings(config, settings)
    with working_team(chosen, comm, verbose) as team:
        path = None if output is None else Path(output)
        if path:
            team.on_root(lambda: require_writable(path))
        parent = start_from if isinstance(start_from, Model | None) else load(start_from)
        problem = Problem(data, valid, chosen, team, parent)
        shape = chosen.shape
        reshaped = chosen.size or chosen.topology or chosen.message_passing is not None
        if shape is None and (reshaped or parent is None):
            topology = chosen.topology or propose_topology(
                problem.elements, chosen.optimiser, parent
            )
            shape = preset(chosen.size or "medium", len(problem.elements), topology)
        if shape is not None:
            problem.settings = problem.settings.with_shape(shape)
        saved = path.with_name(f"{path.name}.checkpoint") if path else None
        descent = _begin(problem, parent, saved, resume)

        def after_step(descent: Descent) -> None:
            if saved:
                team.on_root(lambda: checkpoint.save(saved, descent))
            log.info(report.progress(descent))

        log.info(report.header())
        after_step(descent)
        try:
            descent.run(after_step)
        except KeyboardInterrupt:
            if saved:
                log.info("Interrupted. The same command with --resume goes on from the last step.")
            raise
        model = finished_model(descent, problem.settings.shape)
        log.info("Kept step %d. %s", descent.best_step, " ".join(report.notes(descent, None)[1:]))
        team.on_root(lambda: _conclude(model, descent, path, saved))
        return model


def merged_settings(config: PathLike | None, keywords: Mapping[str, Any]) -> Settings:
    values = {} if config is None else read_config(config)
    given = {key: value for key, value in keywords.items() if value is not None}
    if given.keys() & {"size", "shape"}:
        values = {key: value for key, value in values.items() if key not in ("size", "shape")}
    return Settings.of(values | given)


@contextmanager
def working_team(settings: Settings, comm: Any, verbose: bool) -> Iterator[Team]:
    """A team whose threads are the only ones, and whose rank 0 shows progress if asked."""
    team = Team(settings.threads, comm)
    handler = logging.NullHandler() if log.hasHandlers() else logging.StreamHandler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO if verbose and team.rank == 0 else logging.WARNING)
    try:
        with threadpool_limits(1, "blas"):
            yield team
    finally:
        team.close()
        log.removeHandler(handler)
        log.setLevel(level)


def finished_model(descent: Descent, shape: Shape | Network | None) -> Model:
    problem = descent.problem
    notes = (*problem.settings.notes, *report.notes(descent, shape))
    return problem.finish(replace(descent.best, notes=notes, source="the model"))


def _begin(problem: Problem, parent: Model | None, saved: Path | None, resume: bool) -> Descent:
    settings, team = problem.settings, problem.team
    found = team.agree(saved is not None and saved.exists())
    if saved and found and resume:
        descent = checkpoint.restore(saved, problem)
    else:
        nodes = settings.shape.nodes() if settings.shape else parent.nodes if parent else ()
        descent = Descent.start(problem, nodes, settings.seed, parent)
        if saved and found:
            log.info(
                "Starting afresh without --resume; the earlier checkpoint is now %s.old", saved
            )
            team.on_root(lambda: saved.replace(f"{saved}.old"))
    log.info(
        "Fitting %s to %d structures (%d atoms), with %d for validation, on %d threads.\n"
        "Cutoff %g Å, %d parameters%s.",
        " ".join(problem.elements),
        problem.train.n_structures,
        problem.train.n_atoms,
        problem.valid.n_structures,
        sum(team.gather(team.threads)),
        problem.cutoff,
        descent.best.n_parameters,
        f", shape {settings.shape}" if settings.shape else "",
    )
    return descent


def _conclude(model: Model, descent: Descent, path: Path | None, saved: Path | None) -> None:
    if path and saved:
        model.save(path)
        report.write_record(path, descent)
        saved.unlink(missing_ok=True)
        log.info("Wrote %s, with its settings and learning curve beside it.", path)
    if model.target:
        return
    holes = hole_scan(model, descent.problem.examples)
    for hole in holes[:5]:
        warnings.warn(f"{hole}; see etn check", EtnWarning, stacklevel=2)
    if not holes:
        log.info("The hole scan found nothing.")
