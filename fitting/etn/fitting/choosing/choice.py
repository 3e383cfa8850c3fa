"""The order of the trials, and the rule by which a longer or larger network must earn its cost."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from etn.fitting.choosing.designs import Design
from etn.fitting.choosing.trials import Outcome, Trials
from etn.fitting.objective.coordinates import Layout
from etn.fitting.settings import Settings
from etn.md.cost import FREE_WORK, LONGEST_CUTOFF, Surroundings, work
from etn.model import Model

log = logging.getLogger("etn")

# Each FREE_WORK beyond the first must lower the logarithm of the error by this much: for one
# element, where EAM is a rival, and for several.
PRICES = 0.5, 0.1
# A change must also gain this much, which is about the noise of a trial.
LEAST_GAIN = 0.02
# In a simple metal a tree must gain this much more. Trials hardly tell it from a train there, but
# it has twice the parameters, and holes where the train has none.
TREE_RISK = 0.15
# Without a budget, no trial is made of a network that has more than this many times FREE_WORK, or
# that costs more than this many times EAM in condensed matter. Users come for speed.
USUAL_MOST_WORK = 2.5
USUAL_MOST_COST = 5.5
# Nor is condensed matter given a larger one once its error is under this share of the forces, which
# is less than what separates two functionals.
ACCURATE = 0.03
# The cutoffs to try, as multiples of the first. The last is tried only if the one before it won.
REACHES = 1.2, 1.4, 1.65
# With two ranges, the near one has this share of the far one, which leaves it a sixth of the bonds.
# In condensed matter it holds at least so many neighbours, or it would miss the second shell.
NEAR_SHARE = 0.54
NEAR_NEIGHBOURS = 20
# A larger network needs this many labels for each parameter, and half as many in a trial.
LABELS_PER_PARAMETER = 4.0


class Choice:
    """Finds a `Design` from a `first` one, a feature at a time, for as long as it is `in_time`."""

    def __init__(
        self,
        first: Design,
        settings: Settings,
        elements: Sequence[str],
        surroundings: Surroundings,
        trials: Trials,
        in_time: Callable[[], bool],
    ) -> None:
        self._settings, self._elements, self._surroundings = settings, elements, surroundings
        self._trials, self._in_time = trials, in_time
        self._is_size_open = not (settings.size or first.plain)
        self.best, self._first, self._tried = first, first, {first}

    def run(self) -> None:
        """Make the trials, and leave the winner in `best`."""
        self._lengthen()
        if self._settings.shape:
            return
        # Each change is tried alone, and then those that gained are tried together.
        base = self.best
        changes = list(self._changes())
        gainers = [change for change in changes if self._offer(replace(base, **change), base)]
        if self.best.topology != base.topology:  # a tree may make use of more than a train can
            gainers = changes
        for change in gainers:
            self._offer(replace(self.best, **change))
        while self._is_size_open and self._offer(self.best.resized(1)):
            pass
        # Where the labels are too few for a larger network, a smaller one may do better.
        larger = self.best == base and self._is_size_open and base.resized(1)
        is_scarce = larger and _size(larger) * LABELS_PER_PARAMETER > self._trials.all_labels
        if is_scarce and self._offer(base.resized(-1)):
            self._lengthen()  # it can afford a reach that the first could not

    def reason(self) -> str:
        """Why the best was chosen."""
        if len(self._tried) == 1:
            return "since no other was tried"
        if self.best == self._first:
            return "since no other earned its cost in trials"
        return f"which in trials had {self._ratio(self.best):.2f} times the error of {self._first}"

    def _lengthen(self) -> None:
        design = self.best
        for k, reach in enumerate(REACHES if self._settings.cutoff is None else ()):
            cutoff = self._longer(reach)
            if cutoff > design.cutoff and not self._offer(replace(design, cutoff=cutoff)) and k:
                break

    def _changes(self) -> Iterator[dict[str, Any]]:
        """Two ranges, a tree and a larger network, as far as the settings leave them open."""
        settings, best = self._settings, self.best
        far = settings.cutoff or max(best.cutoff, self._longer(sum(REACHES[:2]) / 2))
        least = self._surroundings.radius_of(NEAR_NEIGHBOURS) * self._surroundings.is_condensed
        near = round(max(NEAR_SHARE * far, least), 1)
        if self._is_size_open and best.size == "medium" and self._trials.basis.inner < near < far:
            yield {"cutoff": far, "near": near}
        if settings.topology is None and settings.optimiser == "gauss-newton":
            yield {"topology": "tree"}
        if self._is_size_open and (larger := best.resized(1)):
            yield {"size": larger.size}

    def _longer(self, reach: float) -> float:
        return round(min(reach * self._first.cutoff, LONGEST_CUTOFF), 1)

    def _is_allowed(self, design: Design) -> bool:
        settings, surroundings, trials = self._settings, self._surroundings, self._trials
        labels = min(trials.all_labels, 2 * trials.labels)
        most = min(labels / LABELS_PER_PARAMETER, trials.most_parameters)
        if _size(design) > max(most, _size(self._first)):
            return False
        if settings.max_cost:
            return surroundings.cost(self._model(design, asked=True)) <= settings.max_cost
        if surroundings.is_condensed:
            is_larger = design.size != self.best.size and _size(design) > _size(self.best)
            if is_larger and (self._outcome(self.best).force_error or math.inf) < ACCURATE:
                return False
            if surroundings.cost(self._model(design)) > USUAL_MOST_COST:
                return False
        return self._work(design) <= USUAL_MOST_WORK

    def _offer(self, design: Design | None, rival: Design | None = None) -> bool:
        """Try a design, and keep it if it is the best. Returns whether it beat `rival` or that."""
        if (
            not design
            or design in self._tried
            or not self._in_time()
            or not self._is_allowed(design)
        ):
            return False
        for new in [self.best] * (len(self._tried) == 1) + [design]:
            cost = self._surroundings.cost(self._model(new, asked=True))
            log.info("Trial: error %.2f and cost %.1f with %s", self._ratio(new), cost, new)
        self._tried.add(design)
        score = self._score(design) + LEAST_GAIN
        gained = score < self._score(rival or self.best)
        if score < self._score(self.best):
            self.best = design
        return gained

    def _outcome(self, design: Design) -> Outcome:
        """A shape of the user's may be huge, so the design stands in for it."""
        return self._trials.run(design.shape(), design.cutoff)

    def _ratio(self, design: Design) -> float:
        return math.exp(self._outcome(design).log_error - self._outcome(self._first).log_error)

    def _model(self, design: Design, asked: bool = False) -> Model:
        shape = design.asked(self._settings) if asked else design.shape()
        return Model.random(self._elements, shape, design.cutoff)

    def _work(self, design: Design) -> float:
        return work(self._model(design), self._surroundings.within) / FREE_WORK

    def _score(self, design: Design) -> float:
        """Cost has no price within a budget of the user's; nor for molecules, which are small."""
        is_free = self._settings.max_cost or not self._surroundings.is_condensed
        price = 0.0 if is_free else PRICES[design.n_species > 1]
        is_metal = design.n_species == 1 and self._surroundings.is_closely_packed
        risk = TREE_RISK * (is_metal and design.topology == "tree")
        return self._outcome(design).log_error + price * max(self._work(design) - 1, 0.0) + risk


def _size(design: Design) -> int:
    return Layout(design.shape().nodes(), design.n_species).size
