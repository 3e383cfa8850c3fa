"""The last steps of a fit, in which the validation data are trained on too."""

from __future__ import annotations

from collections.abc import Callable

from etn.fitting.optimisers.descent import Descent

# They are this share of the steps that reached the best model, within a range.
POLISH_SHARE = 0.35
POLISH_STEPS = 6, 14


def polished(descent: Descent, in_time: Callable[[], bool]) -> Descent:
    """A short descent from the best model, which leaves the given one as it is."""
    problem, state = descent.problem.with_validation_trained(), descent.state
    if descent.best.nodes != state.objective.coordinates.template.nodes:  # DMRG has moved on
        last = descent.moved_to(problem)
    else:
        objective = problem.objective_in(state.objective.coordinates)
        z = objective.coordinates.of_model(descent.best)
        z[-1] = descent.curve[descent.best_step].pressure_offset
        last = Descent.at(problem, descent.seed, objective, z)
        last.state.memory = {k: v for k, v in state.memory.items() if k != "stride"}
    least, most = POLISH_STEPS
    for _ in range(min(max(round(POLISH_SHARE * descent.best_step), least), most)):
        if in_time():
            last.step()
    return last
