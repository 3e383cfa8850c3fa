"""`etn.search`: the paper's greedy search over the six hyperparameters."""

from __future__ import annotations

import json
import logging
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

from etn._files import PathLike, claimed, write_text
from etn.errors import EtnError
from etn.fitting.choosing.decision import Decision, surroundings_of
from etn.fitting.optimisers.descent import Descent, Origin
from etn.fitting.pipeline import checkpoint
from etn.fitting.pipeline.job import Job
from etn.fitting.pipeline.recipe import model_of, resolve, run, stopping
from etn.fitting.pipeline.stages import screen
from etn.fitting.pipeline.state import State
from etn.fitting.presets import propose_cutoff
from etn.fitting.screening.messages import data_warnings
from etn.fitting.settings import Settings, merged_settings, refuse_batches
from etn.fitting.shapes.front import Trial, write_front
from etn.fitting.team import Team, failing_together, working_team
from etn.fitting.training_set.collection import Source, collect
from etn.fitting.training_set.data import Data
from etn.md.cost import Surroundings, work
from etn.model import Model, Shape, load
from etn.model.nodes import Basis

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
    with failing_together(comm), ExitStack() as held:
        request = Team(1, comm).from_root(lambda: merged_settings(config, settings))
        refuse_batches(request)
        shape, team = (
            _first_shape(request),
            held.enter_context(working_team(request, comm, verbose)),
        )
        journal = team.from_root(lambda: _Journal(Path(folder)).opened(resume, held))
        chosen, stages = resolve(journal.completed(request))
        job = Job(chosen, Data(team, partial(collect, data, valid, chosen, None, journal.split)))
        state = run([screen] * (screen in stages), job, State(journal.split))
        cutoff = chosen.cutoff or job.cleaned(state).ask(
            lambda c: propose_cutoff(c.counted().train)
        )
        problem = job.problem(state := state._replace(decision=Decision(cutoff)))
        if not problem.valid.n_structures:
            raise EtnError("a search needs validation data")
        team.warn(data_warnings(problem))
        journal.begin(job, cutoff, problem.basis)
        around = surroundings_of(job.cleaned(state))
        try:
            _Search(job, state, around, journal, repeats, warm_start, deadline).grow(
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
    return Shape.parse(str(settings.wired(shape)))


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
    identity: dict[str, Any] = field(default_factory=dict)
    split: int = State().split

    @property
    def path(self) -> Path:
        return self.folder / "search.json"

    def opened(self, resume: bool, held: ExitStack) -> _Journal:
        """With what an earlier run finished. No other search gets the folder while it is `held`."""
        try:
            (self.folder / "trials").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise EtnError(f"{self.folder}: cannot make the folder: {error.strerror}") from None
        held.enter_context(claimed(self.path))
        if not self.path.exists():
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

    def completed(self, request: Settings) -> Settings:
        """With the values that an earlier run gave to what the request leaves open."""
        keys = [k for k in ("cutoff", "warp", "envelope_power") if getattr(request, k) is None]
        return replace(request, **Settings.of({k: self.identity.get(k) for k in keys}).changed())

    def begin(self, job: Job, cutoff: float, basis: Basis) -> None:
        """Raise EtnError if an earlier run searched for something else."""
        now = checkpoint.identity(job) | {"cutoff": cutoff, "warp": basis.warp}
        now["envelope_power"] = basis.power
        if self.identity:  # a key that is newer than the journal had its default then
            stored = now | {"shape": None} | self.identity
            checkpoint.require_same(self.path, stored, {}, now)
        self.identity = now

    def store(self, model: Model, trial: Trial) -> None:
        model.save(self.folder / "trials" / trial.file)
        stored = {
            "version": FORMAT_VERSION,
            "identity": self.identity,
            "split": self.split,
            "trials": [asdict(trial) for trial in self.trials.values()],
        }
        write_text(self.path, json.dumps(stored, indent=1))


@dataclass
class _Search:
    job: Job
    state: State
    surroundings: Surroundings
    journal: _Journal
    repeats: int
    warm_start: bool
    deadline: float

    def grow(self, shape: Shape, rounds: int, rank_by: str) -> None:
        if not self._is_affordable(shape):
            raise EtnError(f"the first shape of the search, {shape}, costs more than max_cost")
        for trial in self.journal.trials.values():  # an earlier version counted otherwise
            self.journal.trials[trial.shape] = replace(
                trial, cost=self._cost(Shape.parse(trial.shape))
            )
        current = self._trial(shape, None)
        for _ in range(rounds):
            shapes = neighbours(shape, len(self.job.data.elements))
            candidates = [self._trial(one, current) for one in filter(self._is_affordable, shapes)]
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

    def _random(self, shape: Shape) -> Model:
        problem = self.job.problem(self.state)
        return Model.random(problem.elements, shape, problem.cutoff)

    def _cost(self, shape: Shape) -> int:
        return round(work(self._random(shape), self.surroundings.within))

    def _is_affordable(self, shape: Shape) -> bool:
        most = self.job.settings.max_cost
        return not most or self.surroundings.cost(self._random(shape)) <= most

    def _check_time(self) -> None:
        if self.job.data.team.agree(time.monotonic() > self.deadline):
            raise _OutOfTime

    def _trial(self, shape: Shape, parent: Trial | None) -> Trial:
        if str(shape) in self.journal.trials:
            return self.journal.trials[str(shape)]
        job, problem, start = self.job, self.job.problem(self.state), None
        team, settings = job.data.team, job.settings
        if parent and self.warm_start:
            start = team.from_root(lambda: load(self.journal.folder / "trials" / parent.file))
        losses: list[float] = []
        for seed in range(settings.seed, settings.seed + self.repeats):
            self._check_time()
            origin = Origin.fresh(problem, shape.nodes(), seed, start)
            descent = Descent(problem, origin, seed, settings.optimiser)
            while not stopping(settings).ends(descent):
                descent.step()
                self._check_time()
            losses.append(max(min(descent.losses()), 1e-300))
            if losses[-1] == min(losses):
                best = descent.progress()
        model = model_of(
            job, self.state._replace(decision=Decision(problem.cutoff, shape), descent=best)
        )
        score = best.kept.valid
        cost = self._cost(shape)
        trial = Trial(str(shape), model.n_parameters, cost, fmean(losses), *score[1:])
        self.journal.trials[trial.shape] = trial
        team.on_root(lambda: self.journal.store(model, trial))
        log.info(
            "%-16s %6d parameters, cost %7d, validation loss %.4g",
            shape,
            trial.parameters,
            cost,
            trial.loss,
        )
        return trial
