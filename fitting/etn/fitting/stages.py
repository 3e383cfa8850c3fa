"""The course of one fit: screen the data, descend, review the labels, and finish the model."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from etn.errors import EtnWarning
from etn.fitting import checkpoint, report
from etn.fitting.optimisers.descent import Descent
from etn.fitting.optimisers.inheritance import at_zero_of_data
from etn.fitting.plan import Plan, Suspect
from etn.fitting.presets import preset, propose_topology
from etn.fitting.problem import Problem
from etn.fitting.screening import messages
from etn.fitting.screening.scout import review, scout
from etn.fitting.settings import Settings
from etn.fitting.team import Team
from etn.fitting.training_set.collection import Collection, Source, collect
from etn.model import Model, Network, Shape
from etn.model.nodes import Basis

log = logging.getLogger("etn")


@dataclass
class Preparation:
    """The data of a fit or a search, on their way to a `Problem`."""

    settings: Settings
    team: Team
    parent: Model | None = None
    plan: Plan = field(default_factory=Plan)
    collection: Collection | None = None  # on rank 0

    def read(self, data: Source, valid: Source) -> None:
        """Fill `collection`."""
        self.settings = self.settings.for_target(self.parent.target if self.parent else None)
        self.collection = self.team.on_root(
            lambda: collect(data, valid, self.settings, self.parent, self.plan.split)
        )

    def screen(self) -> None:
        """Name the bad labels: those in the plan, or those that the scout finds."""
        settings, plan = self.settings, self.plan
        known, plan.suspects = plan.suspects, []
        if not plan.screened and not settings.target:
            own = replace(settings, cutoff=self.parent.cutoff) if self.parent else settings
            known, plan.scales, plan.rough_loss = scout(self.collection, own, self.team)
        plan.screened = True
        self.accuse(known)

    def accuse(self, suspects: Sequence[Suspect]) -> bool:
        """Add suspects to the plan, and name them. Returns whether any labels are left out."""
        dropped = self.settings.outliers == "drop"

        def admitted() -> list[Suspect]:
            assert self.collection is not None
            samples, seen = self.collection.samples, {s[:2] for s in self.plan.suspects}
            new = [s for s in suspects if not samples[s.sample].trusted and s[:2] not in seen]
            self.warn(messages.suspect_warnings(new, self.collection, dropped))
            return new

        new = self.team.from_root(admitted)
        self.plan.suspects += new
        return dropped and bool(new)

    def cleaned(self) -> Collection | None:
        """On rank 0, the collection without the labels that are left out."""
        dropped = self.plan.suspects if self.settings.outliers == "drop" else []
        return self.collection and self.collection.without((s.sample, s.label) for s in dropped)

    def problem(self, basis: Basis | None = None) -> Problem:
        """The cleaned data, spread over the team."""
        return Problem(
            self.cleaned(), None, self.settings, self.team, self.parent, plan=self.plan, basis=basis
        )

    def review(self, descent: Descent) -> bool:
        """Let a fitted model look for bad labels. Returns whether more are now left out."""
        self.plan.reviewed = True
        if self.settings.target:
            return False
        found = review(descent.problem, descent.state.objective, descent.state.point.z)
        cleaned = self.cleaned()
        numbers = self.team.agree(
            cleaned and [i for i, s in enumerate(cleaned.samples) if s.counts]
        )
        return self.accuse([s._replace(sample=(numbers or [])[s.sample]) for s in found])

    def warn(self, texts: Iterable[str]) -> None:
        """Issue warnings, on rank 0 only."""
        for text in texts if self.team.rank == 0 else ():
            warnings.warn(text, EtnWarning, stacklevel=2)


class Fit(Preparation):
    """One run of `etn.fit`."""

    def run(self, data: Source, valid: Source, saved: Path | None, resume: bool) -> Descent:
        """All stages but the last. `saved` is the path of the checkpoint."""
        team = self.team
        found = team.agree(saved is not None and saved.exists())
        stored = (
            team.from_root(lambda: checkpoint.read(saved)) if saved and found and resume else None
        )
        self.plan = stored.plan if stored else Plan()
        self.read(data, valid)
        if saved and stored:  # the plan's suspects are numbers that other data would not have
            fingerprint = team.agree(self.collection and self.collection.fingerprint)
            checkpoint.require_equal(saved, "data", stored.identity.get("data"), fingerprint)
        self.screen()
        self._choose_shape()
        problem = self.problem(stored.current.basis if stored else None)
        self.warn(messages.data_warnings(problem))
        if saved and stored:
            descent = checkpoint.restore(saved, problem, stored)
            if self.parent and "parent" not in stored.identity:
                self.warn(
                    [f"{saved}: it is too old to tell whether it had this model to start from"]
                )
        else:
            descent = self._start(problem)
            if saved and found:
                log.info("Starting afresh without --resume; the checkpoint is now %s.old", saved)
                team.on_root(lambda: saved.replace(f"{saved}.old"))
        log.info(report.introduction(descent))
        self._descend(descent, saved)
        if not self.plan.reviewed and self.review(descent):
            log.info("Going on without these labels.")
            descent = descent.moved_to(self.problem(problem.basis))
            self._descend(descent, saved)
        return descent

    def finished_model(self, descent: Descent) -> Model:
        """The best model, with its safeguards and notes."""
        notes = report.inherited_notes(self.parent) if self.parent else []
        if self.plan.suspects and self.settings.outliers == "drop":
            notes.append(f"Left out as bad: {len(self.plan.suspects)} of the labels.")
        return finished_model(descent, descent.problem.settings.shape, notes)

    def _choose_shape(self) -> None:
        settings, parent = self.settings, self.parent
        shape = settings.shape
        reshaped = settings.size or settings.topology or settings.message_passing is not None
        if shape is None and (reshaped or parent is None):
            elements = self.team.agree(self.collection and self.collection.elements) or ()
            topology = settings.topology or propose_topology(elements, settings.optimiser, parent)
            shape = preset(settings.size or "medium", len(elements), topology)
        if shape is not None:
            self.settings = settings.with_shape(shape)

    def _start(self, problem: Problem) -> Descent:
        shape, seed, parent = self.settings.shape, self.settings.seed, self.parent
        nodes = shape.nodes() if shape else parent.nodes if parent else ()
        descent = Descent.start(problem, nodes, seed, parent)
        if parent:
            objective = descent.state.objective
            z = at_zero_of_data(objective, descent.state.point.z)
            descent = Descent.at(problem, seed, objective, z)
        return descent

    def _descend(self, descent: Descent, saved: Path | None) -> None:
        def after_step(descent: Descent) -> None:
            if saved:
                self.team.on_root(lambda: checkpoint.save(saved, descent))
            log.info(report.progress(descent))

        descent.plan = self.plan
        log.info(report.header())
        after_step(descent)
        try:
            descent.run(after_step)
        except KeyboardInterrupt:
            if saved:
                log.info("Interrupted. The same command with --resume goes on from the last step.")
            raise


def finished_model(
    descent: Descent, shape: Shape | Network | None, more_notes: Sequence[str] = ()
) -> Model:
    """The best model of a descent, with its safeguards and notes."""
    problem = descent.problem
    notes = *report.notes(descent, shape), *messages.data_remarks(problem), *more_notes
    return problem.finish(
        replace(descent.best, notes=(*problem.settings.notes, *notes), source="the model")
    )
