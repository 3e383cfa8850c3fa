"""The classes and functions with which programs of version 0.1 drove a fit step by step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, get_type_hints

from pydantic import TypeAdapter

from etn.fitting.choosing.decision import Decision
from etn.fitting.finishing.potential import finished
from etn.fitting.objective import problem as posing
from etn.fitting.objective.prior import is_tree
from etn.fitting.optimisers import descent as descending
from etn.fitting.pipeline import checkpoint, report
from etn.fitting.pipeline.job import Job
from etn.fitting.pipeline.recipe import resolve, stopping
from etn.fitting.pipeline.state import State
from etn.fitting.presets import propose_cutoff
from etn.fitting.settings import Settings
from etn.fitting.team import Team
from etn.fitting.training_set.collection import Source, collect
from etn.fitting.training_set.data import Data
from etn.md.cost import work
from etn.model import Model, Network, Shape
from etn.model.nodes import Node

PROGRESS = descending.Stopping.after(0, 0).progress
_FORMS = [
    (name, form)
    for name, hint in get_type_hints(Settings, include_extras=True).items()
    if name not in ("shape", "inputs", "target")
    for schema in [TypeAdapter(hint).json_schema()]
    for form in schema.get("anyOf", [schema])
]
CHOICES = {name: tuple(form["enum"]) for name, form in _FORMS if "enum" in form}
WHOLE, REAL = (
    {name: (f["minimum"], f["maximum"]) for name, f in _FORMS if f.get("type") == kind}
    for kind in ("integer", "number")
)


class Problem(posing.Problem):
    """One that reads its data itself."""

    job: Job
    team: Team

    def __init__(
        self,
        data: Source,
        valid: Source,
        settings: Settings,
        team: Team,
        parent: Model | None = None,
    ) -> None:
        settings = resolve(settings, parent).settings
        samples = Data(team, partial(collect, data, valid, settings, parent))
        cutoff = parent.cutoff if parent else settings.cutoff
        cutoff = cutoff or samples.ask(lambda collection: propose_cutoff(collection.train))
        own = vars(posing.pose(samples, settings, cutoff, parent=parent))
        vars(self).update(own, job=Job(settings, samples, parent), team=team)

    def finish(self, model: Model) -> Model:
        """Add all that a fitted network needs to be used."""
        return finished(self, model, self.settings.grade)


class Descent(descending.Descent):
    """One that takes its optimiser and its end from the problem's settings."""

    problem: Problem

    @classmethod
    def start(
        cls, problem: Problem, nodes: tuple[Node, ...], seed: int, parent: Model | None = None
    ) -> Descent:
        """At a random point, or at one that predicts what `parent` does."""
        origin = descending.Origin.fresh(problem, nodes, seed, parent)
        return cls(problem, origin, seed, problem.settings.optimiser)

    def finished(self) -> bool:
        """Whether the steps are used up, or no longer pay."""
        return stopping(self.problem.settings).ends(self)

    def run(self, after_step: Callable[[Descent], None] = lambda _: None) -> None:
        """Take steps until it is finished."""
        while not self.finished():
            self.step()
            after_step(self)


def identity(problem: Problem) -> dict[str, Any]:
    """What a resumed run must have in common with the one that it continues."""
    return checkpoint.identity(problem.job)


def require_same(path: Path, stored: dict[str, Any], problem: Problem) -> None:
    """Raise EtnError unless the stored identity is the problem's."""
    checkpoint.require_same(path, stored, {}, identity(problem))


def save(path: Path, descent: Descent) -> None:
    """Write a checkpoint."""
    state = State(decision=Decision(descent.problem.cutoff), descent=descent.progress())
    checkpoint.save(path, checkpoint.Stored(identity(descent.problem), {}, state))


def restore(path: Path, problem: Problem) -> Descent:
    """The descent of a checkpoint."""
    progress = checkpoint.read(path).resumed(path, problem.job).result
    return Descent(problem, progress, problem.settings.seed, problem.settings.optimiser)


def progress(descent: Descent) -> str:
    """The line of the latest step."""
    return report.progress(descent.progress())


def notes(descent: Descent, shape: Shape | Network | None) -> list[str]:
    """What a model's file says of its fit."""
    return report.descent_notes(descent.problem, descent.progress(), shape)


def write_record(output: Path, descent: Descent) -> None:
    """The settings and the learning curve."""
    report.write_record(output, descent.problem.settings.toml(), {"descent": descent.progress()})


def finished_model(descent: Descent, shape: Shape | Network | None) -> Model:
    """The best model, with its safeguards and notes."""
    lines = *descent.problem.settings.notes, *notes(descent, shape)
    return descent.problem.finish(replace(descent.best, notes=lines, source="the model"))


def md_operations(model: Model, neighbours: float) -> int:
    """Multiply-adds for one atom, with so many evenly spread neighbours within the cutoff."""
    return round(work(model, lambda radius: neighbours * (radius / model.cutoff) ** 3))


def propose_topology(elements: Sequence[str], optimiser: str, parent: Model | None) -> str:
    """That of the model to start from, or else a train."""
    return "tree" if parent and is_tree(parent.nodes) else "train"
