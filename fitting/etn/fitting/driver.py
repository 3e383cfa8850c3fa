"""`etn.fit`: from structures to a finished model."""

from __future__ import annotations

import logging
import warnings
from pathlib import Path
from typing import Any

from etn._files import PathLike, require_writable
from etn.analysis import hole_scan
from etn.errors import EtnError, EtnWarning
from etn.fitting import report
from etn.fitting.optimisers.descent import Descent
from etn.fitting.problem import Source
from etn.fitting.screening.messages import data_remarks
from etn.fitting.settings import merged_settings as merged_settings
from etn.fitting.stages import Fit
from etn.fitting.stages import finished_model as finished_model
from etn.fitting.team import Team, failing_together
from etn.fitting.team import working_team as working_team
from etn.model import Model, load

_MOST_HOLES = 5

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
    with failing_together(comm):
        if resume and output is None:
            raise EtnError("resume needs the output that the checkpoint lies beside")
        first = Team(1, comm)  # other nodes may not have the files
        chosen = first.from_root(lambda: merged_settings(config, settings))
        parent = first.from_root(
            lambda: start_from if isinstance(start_from, Model | None) else load(start_from)
        )
        path = None if output is None else Path(output)
        saved = path.with_name(f"{path.name}.checkpoint") if path else None
        if path:
            first.on_root(lambda: require_writable(path))
        with working_team(chosen, comm, verbose) as team:
            run = Fit(chosen, team, parent)
            descent = run.run(data, valid, saved, resume)
            model = run.finished_model(descent)
            summary = *report.notes(descent, None)[1:], *data_remarks(descent.problem)
            log.info("Kept step %d. %s", descent.best_step, " ".join(summary))
            for line in run.last_notes:
                log.info(line)
            if path and saved:
                team.on_root(lambda: _write(model, descent, path, saved))
            team.on_root(lambda: _scan(model, run))
            return model


def _write(model: Model, descent: Descent, path: Path, saved: Path) -> None:
    model.save(path)
    report.write_record(path, descent)
    saved.unlink(missing_ok=True)
    log.info("Wrote %s, with its settings and learning curve beside it.", path)


def _scan(model: Model, run: Fit) -> None:
    collection = run.cleaned()
    if model.target or collection is None:
        return
    holes = hole_scan(model, collection.examples())
    for hole in holes[:_MOST_HOLES]:
        advice = "If your runs may get there, add such a structure to the data; see etn check"
        warnings.warn(f"{hole}. {advice}", EtnWarning, stacklevel=2)
    if not holes:
        log.info("The hole scan found nothing.")
