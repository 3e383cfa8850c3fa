"""The fits of a run: rough ones at first, then in a chosen shape, and at last a long one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ase import Atoms

from etn._files import PathLike
from etn.errors import EtnError
from etn.fitting import fit
from etn.fitting.settings import merged_settings
from etn.learning.goal import Goal
from etn.model import Model

_ROUGH_STEPS = 6
_FRESH_STEPS = 12
_WARM_STEPS = 5
_FINAL_STEPS = 35
_DESIGN = {"size", "shape", "topology", "message_passing", "cutoff", "max_cost"}
_REFUSED = {
    "inputs": "its runs hold no input but the geometry",
    "target": "the model must give an energy",
    "grade": "frames are selected by it",
    "minutes": "the result would depend on the clock",
}


class Trainer:
    """Fits with the user's settings, of which `steps` is for the final fit.

    Attributes:
        settings: Those that differ from the defaults, less `notes` and `threads`.
    """

    def __init__(self, config: PathLike | None, keywords: Mapping[str, Any], goal: Goal) -> None:
        self.settings = merged_settings(config, keywords).changed()
        for key in sorted(self.settings.keys() & _REFUSED.keys()):
            raise EtnError(f"etn learn cannot change the setting {key}: {_REFUSED[key]}")
        self.notes: tuple[str, ...] = self.settings.pop("notes", ())
        self.threads: int | None = self.settings.pop("threads", None)
        self._seed, self._hottest = goal.seed, max(goal.temperature[1], 1.0)

    def fit(
        self, data: Sequence[Atoms], stage: str, last: Model | None, before: str | None
    ) -> Model:
        """The model of a round. `last` may be built on, and was of the stage `before`."""
        own = {k: v for k, v in self.settings.items() if k not in _DESIGN | {"steps", "harden"}}
        design = {k: v for k, v in self.settings.items() if k in _DESIGN}
        is_fixed = "cutoff" in design and bool(design.keys() & {"size", "shape"})
        if stage == "rough":
            design = {} if last else design if is_fixed else {"size": "small"}
            return self._fit(data, last, _WARM_STEPS if last else _ROUGH_STEPS, own | design)
        # The labels have mended the holes of the last model, and a fresh one would have its own.
        is_fresh = last is None or before == "rough"
        if is_fresh:
            own, last = own | design, None
        if stage == "chosen":
            return self._fit(data, last, _FRESH_STEPS if is_fresh else _WARM_STEPS, own)
        own = {"harden": self.settings.get("harden", True), "hottest": self._hottest, **own}
        steps = self.settings.get("steps", _FINAL_STEPS if is_fresh else _FRESH_STEPS)
        return self._fit(data, last, steps, own)

    def _fit(
        self, data: Sequence[Atoms], last: Model | None, steps: int, settings: dict[str, Any]
    ) -> Model:
        settings = {"seed": self._seed, "valid_fraction": 0, **settings}
        return fit(
            data, start_from=last, steps=steps, threads=self.threads, verbose=False, **settings
        )
