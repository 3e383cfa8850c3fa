"""`etn.search`: the paper's greedy search over the six hyperparameters."""

from __future__ import annotations

import json
import logging
import math
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from statistics import fmean
from typing import Any

from etn._files import PathLike, write_text
from etn.errors import EtnError
from etn.fitting import checkpoint
from etn.fitting.optimisers.descent import Descent
from etn.fitting.plan import Plan
from etn.fitting.preparation import Preparation
from etn.fitting.problem import Problem, Source
from etn.fitting.screening.messages import data_warnings
from etn.fitting.settings import Settings, merged_settings
from etn.fitting.shapes.front import Trial, md_operations, write_front
from etn.fitting.stages import finished_model
from etn.fitting.team import Team, failing_together, working_team
from etn.model import Model, Shape, load

log = logging.getLogger("etn")

FORMAT_VERSION = 2
FIRST_SHAPE = Shape(5, 1, 1, 1, 1, 1)
HYPERPARAMETERS = "n_radial", "order", "n_l", "species_rank", "radial_rank", "train_rank"


class _OutOfTime(Exception):
    pass


def search(
    data: Source,
    folder: PathLike,
    *,
    valid: Source = None,
    config: PathLike | None = None,
    rank_by: str = "parameters",
    repeats: int = 1,
    rounds: int = 20,
    minutes: float | None = None,
    warm_start: bool = True,
    resume: bool = False,
    verbose: bool = True,
    comm: Any = None,
    **settings: Any,
) -> list[Trial]:
    """Grow a shape, always by the step that lowers the validation loss most for its size.

    Returns the front: the trials that no smaller one beats, smallest first. `folder` gets their
    models, a table and a plot.

    Args:
        rank_by: "parameters", as in the paper, or "cost", the arithmetic of an MD step.
        repeats: Fits of each shape, from different seeds; their mean loss counts.
        rounds: How often the shape grows.
        minutes: Stop after this long. `resume` goes on from there.
        warm_start: Start each fit from the best model of the current shape.
        **settings: As for `etn.fit`. `shape` is where the search starts.
    """
    if rank_by not in ("parameters", "cost"):
        raise EtnError(f"rank_by must be parameters or cost, not {rank_by!r}")
    if repeats < 1 or rounds < 0:
        raise EtnError("a search needs at least one repeat, and rounds cannot be negative")
    deadline = math.inf if minutes is None else time.monotonic() + 60 * minutes
    with failing_together(comm):
        chosen = Team(1, comm).from_root(lambda: merged_settings(config, settings))
        shape, journal = _first_shape(chosen), _Journal(Path(folder))
        with working_team(chosen, comm, verbose) as team:
            journal = team.from_root(lambda: journal.opened(resume))
            chosen = chosen.resuming(journal.identity or {})
            preparation = Preparation(chosen, team, plan=Plan(split=journal.split))
            preparation.read(data, valid)
            preparation.screen()
            problem = preparation.problem()
            if not problem.valid.n_structures:
                raise EtnError("a search needs validation data")
            preparation.warn(data_warnings(problem))
            if journal.identity is not None:
                checkpoint.require_same(journal.path, journal.identity, problem)
            try:
                _Search(problem, journal, repeats, warm_start, deadline).grow(
                    shape, rounds, rank_by
                )
            except _OutOfTime:
                log.info("The time is up. The same command with --resume goes on from here.")
            trials = list(journal.trials.values())
            return team.from_root(lambda: write_front(journal.folder, trials, rank_by))


def _first_shape(settings: Settings) -> Shape:
    shape = settings.shape or FIRST_SHAPE
    if (
        settings.size
        or not isinstance(shape, Shape)
        or not all(isinstance(getattr(shape, name), int) for name in HYPERPARAMETERS)
    ):
        raise EtnError(
            "a search starts from a shape of six plain numbers, not from a size or lists"
        )
    return Shape.parse(str(settings.with_shape(shape).shape))


def neighbours(shape: Shape, n_species: int) -> Iterator[Shape]:
    """The shapes with one hyperparameter raised by 1, where that changes the network."""
    for name in HYPERPARAMETERS:
        if name == "species_rank" and shape.species_rank == n_species**2:
            continue
        try:
            larger = replace(shape, **{name: getattr(shape, name) + 1})
        except EtnError:  # beyond the limits
            continue
        if larger.nodes() != shape.nodes():
            yield larger


@dataclass
class _Journal:
    """The finished trials of a search, as its folder holds them."""

    folder: Path
    trials: dict[str, Trial] = field(default_factory=dict)
    identity: dict[str, Any] | None = None
    split: int = Plan.split

    @property
    def path(self) -> Path:
        return self.folder / "search.json"

    def opened(self, resume: bool) -> _Journal:
        """With what an earlier run finished."""
        if not self.path.exists():
            try:
                (self.folder / "trials").mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise EtnError(f"{self.folder}: cannot make the folder: {error.strerror}") from None
            return self
        if not resume:
            raise EtnError(
                f"{self.folder}: it holds a search; add --resume, or choose another folder"
            )
        try:
            stored = json.loads(self.path.read_bytes())
            if stored["version"] <= FORMAT_VERSION:
                trials = {item["shape"]: Trial(**item) for item in stored["trials"]}
                return _Journal(
                    self.folder, trials, dict(stored["identity"]), stored.get("split", 1)
                )
        except (ValueError, KeyError, TypeError):
            raise EtnError(f"{self.path}: the search's journal is damaged") from None
        raise EtnError(f"{self.path}: it is of a newer format; upgrade etn")

    def store(self, model: Model, trial: Trial, problem: Problem) -> None:
        model.save(self.folder / "trials" / trial.file)
        stored = {
            "version": FORMAT_VERSION,
            "identity": checkpoint.identity(problem),
            "split": self.split,
            "trials": [asdict(trial) for trial in self.trials.values()],
        }
        write_text(self.path, json.dumps(stored, indent=1))


@dataclass
class _Search:
    problem: Problem
    journal: _Journal
    repeats: int
    warm_start: bool
    deadline: float

    def grow(self, shape: Shape, rounds: int, rank_by: str) -> None:
        current = self._trial(shape, None)
        for _ in range(rounds):
            shapes = neighbours(shape, len(self.problem.elements))
            candidates = [self._trial(larger, current) for larger in shapes]
            if not candidates:
                return
            gains = [
                math.log(current.loss / trial.loss)
                / max(math.log(getattr(trial, rank_by) / getattr(current, rank_by)), 1e-3)
                for trial in candidates
            ]
            current = candidates[gains.index(max(gains))]
            shape = Shape.parse(current.shape)
            log.info("Growing to %s", shape)

    def _check_time(self, _: Descent | None = None) -> None:
        if self.problem.team.agree(time.monotonic() > self.deadline):
            raise _OutOfTime

    def _trial(self, shape: Shape, parent: Trial | None) -> Trial:
        if str(shape) in self.journal.trials:
            return self.journal.trials[str(shape)]
        problem, team = self.problem, self.problem.team
        start: Model | None = None
        if parent and self.warm_start:
            start = team.agree(
                team.on_root(lambda: load(self.journal.folder / "trials" / parent.file))
            )
        losses: list[float] = []
        for repeat in range(self.repeats):
            self._check_time()
            descent = Descent.start(problem, shape.nodes(), problem.settings.seed + repeat, start)
            descent.run(self._check_time)
            losses.append(max(min(descent.losses()), 1e-300))
            if losses[-1] == min(losses):
                best = descent
        model = finished_model(best, shape)
        score = best.curve[best.best_step].valid
        cost = md_operations(model, problem.train.n_bonds / problem.train.n_atoms)
        trial = Trial(str(shape), model.n_parameters, cost, fmean(losses), *score[1:])
        self.journal.trials[trial.shape] = trial
        team.on_root(lambda: self.journal.store(model, trial, problem))
        log.info(
            "%-16s %6d parameters, cost %7d, validation loss %.4g",
            shape,
            trial.parameters,
            cost,
            trial.loss,
        )
        return trial
