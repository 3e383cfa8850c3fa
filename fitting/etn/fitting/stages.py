"""The course of one fit: screen, choose a network, descend, review, polish, harden, finish."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from etn.fitting import checkpoint, report
from etn.fitting.choosing.decision import decide, resumed
from etn.fitting.hardening.rounds import Hardening, harden
from etn.fitting.optimisers.descent import Descent
from etn.fitting.optimisers.gauss_newton import WARM_DAMPING
from etn.fitting.optimisers.inheritance import at_zero_of_data
from etn.fitting.optimisers.polish import polished
from etn.fitting.plan import Plan
from etn.fitting.preparation import Preparation
from etn.fitting.problem import Problem
from etn.fitting.screening import messages
from etn.fitting.training_set.collection import Source
from etn.model import Model, Network, Shape

log = logging.getLogger("etn")

# The shares of a budget of time after which no trial, step, last step or search begins.
TRIALS_UNTIL = 0.3
STEPS_UNTIL = 0.7
POLISH_UNTIL = 0.8
SEARCHES_UNTIL = 0.85


@dataclass
class Fit(Preparation):
    """One run of `etn.fit`.

    Attributes:
        last: The descent that gives the model, if one has followed the main descent.
        last_notes: What the stages after the main descent say of the model.
    """

    started: float = field(default_factory=time.monotonic)
    last: Descent | None = None
    last_notes: list[str] = field(default_factory=list)

    def run(self, data: Source, valid: Source, saved: Path | None, resume: bool) -> Descent:
        """All stages but the last. `saved` is the path of the checkpoint."""
        team = self.team
        found = team.agree(saved is not None and saved.exists())
        stored = (
            team.from_root(lambda: checkpoint.read(saved)) if saved and found and resume else None
        )
        self.plan = stored.plan if stored else Plan()
        self.read(data, valid)
        if saved and stored:
            descent = self._resume(saved, stored)
        else:
            descent = self._start()
            if saved and found:
                log.info("Starting afresh without --resume; the checkpoint is now %s.old", saved)
                team.on_root(lambda: saved.replace(f"{saved}.old"))
        self.warn(messages.data_warnings(descent.problem))
        log.info(report.introduction(descent))
        self._descend(descent, saved)
        if not self.plan.reviewed and self.review(descent):
            log.info("Going on without these labels.")
            descent = descent.moved_to(self.problem(descent.problem.basis))
            self._descend(descent, saved)
        self.warn(list(messages.result_warnings(descent)))  # every rank must take part
        if valid is None and self.settings.steps is None and descent.problem.valid.n_structures:
            log.info("Taking the last steps with the validation data as well.")
            self.last = polished(descent, self._until(POLISH_UNTIL))
            self.last_notes += report.polish_notes(self.last)
        if self.settings.hardens and descent.curve[0].train.force is not None:
            self._harden(descent, saved)
        return descent

    def finished_model(self, descent: Descent) -> Model:
        """The best model, with its safeguards and notes."""
        notes = list(self.last_notes)
        notes += report.inherited_notes(self.parent) if self.parent else []
        if self.plan.suspects and self.settings.outliers == "drop":
            notes.append(f"Left out as bad: {len(self.plan.suspects)} of the labels.")
        return finished_model(descent, descent.problem.settings.shape, notes, self.last)

    def _until(self, share: float) -> Callable[[], bool]:
        """Says whether less than this share of the budget of time has passed."""
        if self.settings.minutes is None:
            return lambda: True
        end = self.started + 60 * self.settings.minutes * share
        return lambda: self.team.agree(time.monotonic() < end)

    def _resume(self, saved: Path, stored: checkpoint.Stored) -> Descent:
        # The plan's suspects are numbers that other data would not have.
        fingerprint = self.team.agree(self.collection and self.collection.fingerprint)
        checkpoint.require_equal(saved, "data", stored.identity.get("data"), fingerprint)
        self.settings = resumed(self.settings, stored.identity, len(stored.current.elements))
        self.screen()
        descent = checkpoint.restore(saved, self.problem(stored.current.basis), stored)
        if self.parent and "parent" not in stored.identity:
            self.warn([f"{saved}: it is too old to tell whether it had this model to start from"])
        return descent

    def _start(self) -> Descent:
        self.screen()
        parent, seed = self.parent, self.settings.seed
        self.settings, tried = decide(
            self.settings, self.cleaned(), self.team, self.plan, parent, self._until(TRIALS_UNTIL)
        )
        if tried:
            model, offset = tried.model, tried.pressure_offset
            descent = Descent.from_model(self.problem(model.basis), seed, model, offset)
            descent.state.memory["damping"] = np.array(WARM_DAMPING)
            return descent
        problem: Problem = self.problem()
        shape = self.settings.shape
        nodes = shape.nodes() if shape else parent.nodes if parent else ()
        descent = Descent.start(problem, nodes, seed, parent)
        if parent:
            objective = descent.state.objective
            z = at_zero_of_data(objective, descent.state.point.z)
            descent = Descent.at(problem, seed, objective, z)
        return descent

    def _harden(self, descent: Descent, saved: Path | None) -> None:
        """The checkpoint keeps the main descent, so a resumed fit repeats the polish."""

        def after_round() -> None:
            self.plan.hardening = {"after": steps, "state": state.record()}
            if saved:
                self.team.on_root(lambda: checkpoint.save(saved, descent))

        start = self.last or descent.from_best(descent.problem)
        steps = [len(descent.curve), len(start.curve), self.settings.hottest]
        stored = self.plan.hardening
        state = Hardening(start.state.point.z)
        if stored and stored["after"] == steps:
            state = Hardening.of(stored["state"])
        cleaned = self.cleaned()
        examples = self.team.agree(cleaned and cleaned.examples()) or []
        log.info("Searching for holes.")
        valid, in_time = descent.curve[descent.best_step].valid, self._until(SEARCHES_UNTIL)
        hardened = harden(start, state, examples, valid, after_round, in_time)
        if hardened is not start:
            self.last = hardened
        self.last_notes += filter(None, [state.summary()])

    def _descend(self, descent: Descent, saved: Path | None) -> None:
        def after_step(descent: Descent) -> None:
            if saved:
                self.team.on_root(lambda: checkpoint.save(saved, descent))
            log.info(report.progress(descent))

        descent.plan = self.plan
        log.info(report.header())
        after_step(descent)
        try:
            descent.run(after_step, self._until(STEPS_UNTIL))
        except KeyboardInterrupt:
            if saved:
                log.info("Interrupted. The same command with --resume goes on from the last step.")
            raise
        if not descent.finished():
            log.info("The time is nearly up, so the fit stops before it has converged.")


def finished_model(
    descent: Descent,
    shape: Shape | Network | None,
    more_notes: Sequence[str] = (),
    last: Descent | None = None,
) -> Model:
    """The best model of a descent, or of the `last` one after it, with its safeguards and notes."""
    problem, final = descent.problem, last or descent
    notes = *report.notes(descent, shape), *messages.data_remarks(problem), *more_notes
    return final.problem.finish(
        replace(final.best, notes=(*problem.settings.notes, *notes), source="the model")
    )
