"""The stages of a fit. Each maps a state to a state, and hands those in between to `Job.keep`."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from etn.fitting.choosing.decision import decide
from etn.fitting.choosing.trials import Outcome, Trials
from etn.fitting.finishing.potential import finished
from etn.fitting.hardening.rounds import Hardening, harden
from etn.fitting.hardening.searching import Search
from etn.fitting.objective.problem import default_basis
from etn.fitting.optimisers.descent import Descent, Origin, Progress, Stopping
from etn.fitting.optimisers.inheritance import at_zero_of_data
from etn.fitting.pipeline import report
from etn.fitting.pipeline.job import Job
from etn.fitting.pipeline.state import State
from etn.fitting.pipeline.terms import settle_terms
from etn.fitting.screening import messages
from etn.fitting.screening.outliers import Suspect
from etn.fitting.screening.scout import review, scout
from etn.fitting.training_set.collection import Collection

Stage = Callable[[Job, State], State]

log = logging.getLogger("etn")

# The shares of a budget of time after which no trial, step, last step or search begins.
TRIALS_UNTIL = 0.3
STEPS_UNTIL = 0.7
POLISH_UNTIL = 0.8
SEARCHES_UNTIL = 0.85
# The last steps are this share of those that reached the best model, within a range.
POLISH_SHARE = 0.35
POLISH_STEPS = 6, 14


def screen(job: Job, state: State) -> State:
    """Let a scout find the scale of the energies, and name the bad labels.

    Any long-range terms come first, or their part of a label would count against it.
    """
    state = settle_terms(job, state)
    suspects = state.suspects
    if state.scouting is None:
        cutoff = job.parent.cutoff if job.parent else job.settings.cutoff
        scouting, suspects = scout(job.remainder(state), job.settings, cutoff)
        state = state._replace(scouting=scouting)
    return _accused(job, state._replace(suspects=()), suspects)


@dataclass(frozen=True)
class Choose:
    """Decide on the cutoff and the network.

    Attributes:
        trials: Whether short fits decide what the request leaves open.
        warm: Whether the descent begins where a short fit of the chosen network ended.
        most_parameters: Trials do not grow a network beyond this.
    """

    trials: bool = False
    warm: bool = False
    most_parameters: float = math.inf

    def __call__(self, job: Job, state: State) -> State:
        """The state with a decision."""
        if state.decision:
            return state

        def keep(done: Mapping[str, Outcome]) -> None:
            job.keep(state._replace(trials=done))

        data, trials = job.cleaned(state), None
        if self.trials and state.scouting:
            basis = default_basis(job.settings, state.scouting.shortest, len(data.elements))
            trials = Trials.of(data, job.settings, basis, state.trials, keep)
        if trials:
            trials.most_parameters = self.most_parameters
        decision = decide(job.settings, data, job.parent, trials, lambda: job.in_time(TRIALS_UNTIL))
        if trials and self.warm and decision.shape:
            decision = decision._replace(trial=trials.run(decision.shape, decision.cutoff))
        return state._replace(decision=decision, trials={})


@dataclass(frozen=True)
class Descend:
    """Take steps until they no longer pay, and again whenever the model finds more bad labels."""

    stopping: Stopping

    def __call__(self, job: Job, state: State) -> State:
        """The state with a descent."""
        assert state.decision
        problem = job.problem(state)
        descent = _descent(job, state, state.descent or _origin(job, state))
        job.data.team.warn(messages.data_warnings(problem))
        log.info(report.introduction(problem, state.decision.shape, descent.best))
        state = self._run(job, state, descent)
        if state.scouting and not state.reviewed:
            before = job.dropped(state)
            state = _accused(job, state, _reviewed(job, state))._replace(reviewed=True)
            if job.dropped(state) != before:
                log.info("Going on without these labels.")
                best, offset = state.result.best, state.result.kept.pressure_offset
                origin = Origin.at(job.problem(state), best, offset)
                state = self._run(job, state, _descent(job, state, origin))
        log.info("The descent was best at step %d.", state.descent and state.descent.best_step)
        return state

    def _run(self, job: Job, state: State, descent: Descent) -> State:
        log.info(report.header())
        while True:
            state = state._replace(descent=(progress := descent.progress()))
            job.keep(state)
            log.info(report.progress(progress))
            if self.stopping.ends(descent):
                return state
            if not job.in_time(STEPS_UNTIL):
                log.info("The time is nearly up, so the fit stops before it has converged.")
                return state
            descent.step()
            state = state._replace(polish=None)


def polish(job: Job, state: State) -> State:
    """From the best model, take a few last steps with the validation data as well."""
    assert state.descent
    if not (problem := job.problem(state)).valid.n_structures:
        return state
    log.info("Taking the last steps with the validation data as well.")
    start, settings = state.polish or state.descent.at_best(problem), job.settings
    last = Descent(problem.unjudged(trained=True), start, settings.seed, settings.optimiser)
    least, most = POLISH_STEPS
    steps = min(max(round(POLISH_SHARE * state.descent.best_step), least), most)
    while len(last.curve) <= steps and job.in_time(POLISH_UNTIL):
        last.step()
        job.keep(state._replace(polish=last.progress()))
    return state._replace(polish=last.progress())


@dataclass(frozen=True)
class Harden:
    """Search for holes, and fence them. `hottest` is the temperature to withstand, if known."""

    hottest: float | None = None

    def __call__(self, job: Job, state: State) -> State:
        """The state with a record of the searches, and with their best round."""
        assert state.descent
        (start, after), record = fitted_start(job, state), state.hardening
        problem, seed = start.problem, start.seed
        if not record or list(record.after) != [*after, self.hottest]:
            record = Hardening([*after, self.hottest], [start.state.point.z])
        if not problem.train.n_force_labels:
            return state._replace(hardening=record._replace(temperature=0.0))
        if not record.found and not job.in_time(SEARCHES_UNTIL):
            return state._replace(hardening=record)
        examples, team = job.cleaned(state).ask(Collection.examples), job.data.team
        search = Search(finished(problem, start.best, False), examples, team, seed, self.hottest)
        record, hardened = harden(
            start,
            record,
            search,
            state.descent.kept.valid,
            lambda record: job.keep(state._replace(hardening=record)),
            lambda: job.in_time(SEARCHES_UNTIL),
        )
        return state._replace(hardening=record, hardened=hardened)


def fitted_start(job: Job, state: State) -> tuple[Descent, list[int]]:
    """Where the steps on the data ended, and the counts of those steps, which tell that point."""
    assert state.descent
    problem = job.trained(state)
    origin = state.polish.end(problem) if state.polish else state.descent.at_best(problem)
    after = [len(state.descent.curve), len(state.polish.curve) if state.polish else 1]
    return Descent(problem, origin, job.settings.seed), after


def _descent(job: Job, state: State, start: Origin | Progress) -> Descent:
    return Descent(job.problem(state), start, job.settings.seed, job.settings.optimiser)


def _origin(job: Job, state: State) -> Origin:
    assert state.decision
    problem = job.problem(state)
    if trial := state.decision.trial:
        return Origin.at(problem, trial.model, trial.pressure_offset).warm()
    shape, parent = state.decision.shape, job.parent
    nodes = shape.nodes() if shape else parent.nodes if parent else ()
    origin = Origin.fresh(problem, nodes, job.settings.seed, parent)
    if parent:
        objective = problem.objective_in(origin.coordinates)
        return origin._replace(z=at_zero_of_data(objective, origin.z))
    return origin


def _reviewed(job: Job, state: State) -> list[Suspect]:
    """By the best model, since the last may be overfitted, and would wrong held-out frames."""
    assert state.descent
    problem = job.problem(state)
    coordinates, z, _ = state.descent.at_best(problem)
    found = review(problem, problem.objective_in(coordinates), z)
    numbers = job.cleaned(state).ask(lambda c: [i for i, s in enumerate(c.samples) if s.counts])
    return [suspect._replace(sample=numbers[suspect.sample]) for suspect in found]


def _accused(job: Job, state: State, suspects: Sequence[Suspect]) -> State:
    """With those of the suspects that are new and not trusted, which it names."""

    def admitted(collection: Collection) -> tuple[list[Suspect], list[str]]:
        samples, seen = collection.samples, {s[:2] for s in state.suspects}
        new = [s for s in suspects if not samples[s.sample].trusted and s[:2] not in seen]
        dropped = job.settings.outliers == "drop"
        return new, list(messages.suspect_warnings(new, collection, dropped))

    new, texts = job.data.ask(admitted)
    job.data.team.warn(texts)
    return state._replace(suspects=[*state.suspects, *new])
