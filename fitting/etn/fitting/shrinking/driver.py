"""`etn.shrink`: the cheapest network on the path whose full fit keeps within a loss of accuracy."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from etn._files import PathLike, require_writable
from etn.errors import EtnError, EtnWarning
from etn.fitting.choosing.trials import n_labels
from etn.fitting.driver import fit
from etn.fitting.optimisers.descent import Descent
from etn.fitting.preparation import Preparation
from etn.fitting.problem import Problem
from etn.fitting.settings import merged_settings
from etn.fitting.shrinking.path import Path as PruningPath
from etn.fitting.shrinking.path import Stage
from etn.fitting.team import working_team
from etn.fitting.training_set.collection import Collection, Source, structures_of
from etn.fitting.training_set.dataset import Score
from etn.fitting.training_set.splitting import subset
from etn.model import Model, load

ENERGY_ALLOWANCE = 3.0  # times that of the forces, since few energies make a noisy error
FINAL_STEPS = 16
# Cuts are judged on a part of the data with this many labels, in all and for each parameter.
_PART_LABELS = 10_000, 8
_MOST_FINAL_FITS = 4
_OWN_CHOICE = "size", "shape", "topology", "message_passing", "cutoff", "max_cost", "minutes"

log = logging.getLogger("etn")


def shrink(
    model: Model | PathLike,
    data: Source,
    *,
    max_loss: float = 10.0,
    output: PathLike | None = None,
    config: PathLike | None = None,
    verbose: bool = True,
    **settings: Any,
) -> Model:
    """Prune a model and refit it, so that it costs less in MD.

    Args:
        model: A model or its file.
        data: What it was fitted to: ase.Atoms with labels, or paths for `etn.read`.
        max_loss: By how many per cent its force error on `data` may rise. The energy error may
            rise three times as much.
        output: Where to save the result.
        config: A TOML file of settings, such as that of the model's own fit. Its shape and cutoff
            are passed over.
        verbose: Show progress on stderr.
        **settings: `seed`, `threads`, the weights and the others of docs/settings.md.

    Raises:
        EtnError: No cheaper model keeps within `max_loss`.
    """
    model = model if isinstance(model, Model) else load(model)
    if not isinstance(max_loss, Real) or not 0 <= max_loss < math.inf:
        raise EtnError(f"max_loss must be a number of per cent from 0 on, not {max_loss!r}")
    if model.target:
        raise EtnError(f"{model.source}: it predicts {model.target}, and has no cost in MD")
    for key in _OWN_CHOICE:
        if settings.get(key) is not None:
            raise EtnError(f"etn shrink makes its own choice, and takes no {key}")
    if output is not None:
        require_writable(Path(output))
        if Path(output).resolve() == Path(model.source).resolve():
            raise EtnError(f"{output}: that would overwrite the model; give another output")
    chosen = merged_settings(config, settings)
    open_values: dict[str, Any] = dict.fromkeys(_OWN_CHOICE)
    chosen = replace(chosen, valid_fraction=0.0, **open_values)
    with working_team(chosen, None, verbose) as team:
        job = _Shrinking(chosen, team, model)
        result = job.run(structures_of(data), max_loss / 100)
        if output is not None:
            result.save(output)
            log.info("Wrote %s. Test and check it as you would a new fit.", output)
    return result


class _Shrinking(Preparation):
    """One run of `etn.shrink`. `parent` is the model."""

    parent: Model

    def run(self, structures: Source, allowed: float) -> Model:
        """The result, with its notes. `allowed` is a share."""
        self.read(structures, None)
        self._require_own_elements()
        self.screen()
        before = self._score(self.parent)
        path = PruningPath(self.parent, self._part(), self.settings, self.team)
        cost = path.cost(self.parent.nodes, self.parent.cutoff)
        log.info("The model costs about %.2f times EAM, and has %s.", cost, _errors(before))
        fits: dict[int, tuple[Model, Score, list[warnings.WarningMessage]]] = {}

        def rise_of(stage: Stage) -> float:
            log.info("Fitting the network of cost %.2f to all the data.", stage.cost)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                refitted = self._refit(stage.model, structures)
            fits[id(stage)] = refitted, (score := self._score(refitted)), caught
            log.info("It has %s.", _errors(score))
            return _rise(before, score)

        stage = _last_within(iter(path), allowed, rise_of)
        if stage is None:
            raise EtnError(
                f"{self.parent.source}: no cheaper model was found within {100 * allowed:g} % of"
                " its error. Allow more, or give the config with which it was fitted"
            )
        result, after, caught = fits[id(stage)]
        named = [item for item in caught if item.category is EtnWarning]
        self.warn(str(item.message) for item in named)
        note = (
            f"Shrunk from about {cost:.2f} to {stage.cost:.2f} times the cost of EAM, and from"
            f" {_errors(before)} to {_errors(after)} on its training data."
        )
        log.info(note)
        return replace(result, notes=(*result.notes, note))

    def _data(self) -> Collection:
        cleaned = self.cleaned()
        assert cleaned is not None
        return cleaned.counted()

    def _require_own_elements(self) -> None:
        data, own = self._data(), self.parent.elements
        if data.absent or data.elements != own:
            found = ", ".join(sorted(set(data.elements) - set(data.absent)))
            raise EtnError(
                f"{self.parent.source}: it is for {', '.join(own)}, but the data have {found}. Give"
                " the data that it was fitted to"
            )

    def _part(self) -> Collection:
        data = self._data()
        wanted = max(_PART_LABELS[0], _PART_LABELS[1] * self.parent.n_parameters)
        atoms = sum(map(len, data.train)) * wanted // max(sum(map(n_labels, data.train)), 1)
        return replace(data, train=[data.train[index] for index in subset(data.train, atoms)])

    def _score(self, model: Model) -> Score:
        """Without the labels that are left out."""
        problem = Problem(self._data(), None, self.settings, self.team, model)
        return Descent.from_model(problem, 0, model).curve[0].train

    def _refit(self, pruned: Model, structures: Source) -> Model:
        """It inherits the model's credit, unless the settings have notes of their own."""
        own = self.settings
        values: dict[str, Any] = {"steps": FINAL_STEPS, "harden": own.core, **own.changed()}
        start = replace(pruned, notes=() if own.notes else self.parent.notes)
        return fit(structures, start_from=start, verbose=False, **values)


def _last_within(
    path: Iterator[Stage], allowed: float, rise_of: Callable[[Stage], float]
) -> Stage | None:
    """The path predicts the rise, and each full fit corrects the prediction."""
    stages = [next(path)]
    good, bad, correction = 0, math.inf, 0.0

    def predicted(stage: Stage) -> float:
        return _rise(stages[0].score, stage.score, forces_first=True) + correction

    for _ in range(_MOST_FINAL_FITS):
        while len(stages) < bad and predicted(stages[-1]) <= allowed and (new := next(path, None)):
            stages.append(new)
            change = 100 * (predicted(new) - correction)
            log.info("Cost %.2f and error %+.1f %% with %s.", new.cost, change, new.cut)
        between = [k for k in range(good + 1, len(stages)) if k < bad]
        hopeful = [k for k in between if predicted(stages[k]) <= allowed]
        if not hopeful and (good or not between):
            break
        k = max(hopeful, default=1)
        rise = rise_of(stages[k])
        correction += rise - predicted(stages[k])
        good, bad = (k, bad) if rise <= allowed else (good, k)
    return stages[good] if good else None


def _rise(before: Score, after: Score, forces_first: bool = False) -> float:
    """The share by which the error has risen, with the energy's counted at its allowance."""
    force, energy = (
        None if old is None or new is None else new / max(old, 1e-300) - 1
        for old, new in ((before.force, after.force), (before.energy, after.energy))
    )
    if force is None or energy is None or forces_first:
        return (energy or 0.0) if force is None else force
    return max(force, energy / ENERGY_ALLOWANCE)


def _errors(score: Score) -> str:
    units = (score.energy, "meV/atom"), (score.force, "meV/Å")
    return " and ".join(f"{1e3 * value:.3g} {unit}" for value, unit in units if value is not None)
