"""The last steps of a fit, in which the validation data are trained on too."""

from __future__ import annotations

from collections.abc import Callable

from etn.fitting.optimisers.descent import Descent

# They are this share of the steps that reached the best model, within a range.
POLISH_SHARE = 0.35
POLISH_STEPS = 6, 14


def polished(descent: Descent, in_time: Callable[[], bool]) -> Descent:
    """A short descent from the best model, which leaves the given one as it is."""
    last = descent.from_best(descent.problem.with_validation_trained())
    least, most = POLISH_STEPS
    for _ in range(min(max(round(POLISH_SHARE * descent.best_step), least), most)):
        if in_time():
            last.step()
    return last
