"""The fits of a run: rough ones at first, then in a chosen shape, and at last a long one."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ase import Atoms

from etn._files import PathLike
from etn.data import origin
from etn.data.weights import is_trusted
from etn.errors import EtnError
from etn.fitting import fit
from etn.fitting.optimisers.descent import Stopping
from etn.fitting.pipeline.backed import Back
from etn.fitting.pipeline.recipe import Recipe, fitted
from etn.fitting.pipeline.stages import Choose, Descend, Stage, screen
from etn.fitting.screening.scout import scout
from etn.fitting.settings import NETWORK, Settings, merged_settings, refuse_batches
from etn.fitting.team import working_team
from etn.fitting.training_set.collection import collect
from etn.fitting.training_set.data import Data
from etn.learning.goal import Goal
from etn.model import Model

# Of the optimiser in each stage: from the last model, and from a random start.
_STEPS = {"rough": (5, 6), "chosen": (5, 12), "final": (12, 35), "corrected": (16, 35)}
# A run fits its network again and again, and a larger one gains little on a teacher's rough labels.
_MOST_PARAMETERS = 5000
_NO_DESIGN: dict[str, Any] = dict.fromkeys(NETWORK)
_REFUSED = {
    "inputs": "its runs hold no input but the geometry",
    "target": "the model must give an energy",
    "grade": "frames are selected by it",
    "teacher": "its teacher is an argument of its own",
    "minutes": "the result would depend on the clock",
}


class Trainer:
    """Fits with the user's settings, of which `steps` is for the final fit.

    Attributes:
        settings: Those that differ from the defaults, less `notes` and `threads`.
    """

    def __init__(self, config: PathLike | None, keywords: Mapping[str, Any], goal: Goal) -> None:
        self.settings = merged_settings(config, keywords).changed()
        own: dict[str, Any] = {"seed": goal.seed, "valid_fraction": 0.0, **self.settings}
        self._request = replace(Settings(**own), notes=())
        refuse_batches(self._request)
        for key in sorted(self.settings.keys() & _REFUSED.keys()):
            raise EtnError(f"etn learn cannot change the setting {key}: {_REFUSED[key]}")
        self.notes: tuple[str, ...] = self.settings.pop("notes", ())
        self.threads: int | None = self.settings.pop("threads", None)
        self._hottest = max(goal.temperature[1], 1.0)

    def require_dispersion_known(self, is_built_in: bool) -> None:
        """Only the built-in teacher and its students are known to lack it."""
        if self._request.dispersion and self._request.add_dispersion is None:
            if not is_built_in:
                raise EtnError(
                    "say whether the teacher's labels lack the dispersion, with --add-dispersion,"
                    " or hold it, with --no-add-dispersion"
                )
            self._request = replace(self._request, add_dispersion=True)

    def screen(self, data: Sequence[Atoms], held: Sequence[Atoms], cutoff: float) -> list[str]:
        """Name the bad labels among `held`, and take their weight as a fit to `data` would."""
        settings, named = self._request, {origin(a, 0): a for a in held if not is_trusted(a)}
        with working_team(settings, None, False) as team, warnings.catch_warnings(action="ignore"):
            samples = Data(team, lambda: collect(data, held, settings, None))
            places = samples.ask(lambda collection: [each.origin for each in collection.samples])
            found = [s for s in scout(samples, settings, cutoff)[1] if places[s.sample] in named]
        is_dropped = settings.outliers == "drop"
        for suspect in found if is_dropped else ():
            named[places[suspect.sample]].info[f"{suspect.label}_weight"] = 0
        fate = "left out of the errors" if is_dropped else "counted all the same"
        return [f"{places[s.sample]}: {s.reason}. That label is {fate}" for s in found]

    def trial(self, data: Sequence[Atoms], held: Sequence[Atoms], like: Model) -> Model:
        """A plain fit to other data than the run's, with the cutoff of its student."""
        return self._plain(data, like, valid=held, teacher="none", harden=False)

    def backed(self, data: Sequence[Atoms], student: Model) -> Model:
        """Likewise, and the student labels cells where those data are silent."""
        if self._request.harden is False:
            return self._plain(data, student)
        hottest = self._request.hottest or self._hottest
        return self._plain(data, student, teacher=student, hottest=hottest)

    def _plain(self, data: Sequence[Atoms], like: Model, **more: Any) -> Model:
        own: dict[str, Any] = {"cutoff": like.cutoff, "threads": self.threads, **more}
        own |= {"seed": self._request.seed, "add_dispersion": self._request.add_dispersion}
        return fit(data, verbose=False, **self.settings | own)

    def fit(
        self, data: Sequence[Atoms], stage: str, last: Model | None, before: str | None
    ) -> Model:
        """The model of a round. `last` may be built on, and was of the stage `before`."""
        # The labels have mended the holes of the last model, and a fresh one would have its own.
        is_fresh = last is None or (before == "rough" and stage != "rough")
        settings, steps = self._request, _STEPS[stage][is_fresh]
        is_open = not (settings.cutoff and settings.shape)
        if not is_fresh:
            settings = replace(settings, charges=None, dispersion=None, **_NO_DESIGN)
        elif stage == "rough" and not (settings.cutoff and (settings.size or settings.shape)):
            settings = replace(replace(settings, **_NO_DESIGN), size="small")
        is_last = stage in ("final", "corrected")
        if is_last and settings.steps is not None:
            steps = settings.steps
        has_trials = is_fresh and is_open and stage != "rough"
        stages: list[Stage] = [screen, Choose(has_trials, most_parameters=_MOST_PARAMETERS)]
        stages += [Descend(Stopping.after(steps, settings.patience))]
        if is_last and settings.harden is not False:
            stages += [Back(settings.hottest or self._hottest)]
        return fitted(Recipe(settings, stages), data, None if is_fresh else last)
