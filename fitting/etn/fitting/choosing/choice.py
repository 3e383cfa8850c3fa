"""The order of the trials, and the rule by which a longer or larger network must earn its cost."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from etn.errors import EtnError
from etn.fitting.choosing.cost import LONGEST_CUTOFF, Surroundings
from etn.fitting.choosing.designs import SIZES, Design
from etn.fitting.choosing.trials import Trials
from etn.fitting.objective.coordinates import Layout
from etn.fitting.settings import Settings
from etn.model import Network, Shape

log = logging.getLogger("etn")

# Work per atom up to that of the medium train in a simple metal is free.
FREE_WORK = 34_000
# Each further FREE_WORK must lower the logarithm of the error by this much: for one element, where
# EAM is a rival, and for several.
PRICES = 0.5, 0.1
# A change must also gain this much, which is about the noise of a trial.
LEAST_GAIN = 0.02
# In a simple metal a tree must gain this much more, since it does worse on the rare frames that
# trials do not judge.
TREE_RISK = 0.15
# Without a budget, no trial is made of a network that has more than this many times FREE_WORK, or
# that costs more than this many times EAM in condensed matter.
USUAL_MOST_WORK = 2.5
USUAL_MOST_COST = 5.5
# Nor is condensed matter given a wider one once its error is under this share of the forces, which
# is less than what separates two functionals.
ACCURATE = 0.03

# The cutoffs to try, as multiples of the first. The last is tried only if the one before it won.
REACHES = 1.2, 1.4, 1.65
# Two ranges: the least multiple of the first cutoff for the far one, and the near one's share.
FAR_REACH = 1.3
NEAR_SHARE = 0.54
NEAR_NEIGHBOURS = 20  # at the least, in condensed matter
_MOST_NEAR = 0.8  # of the far one
_LEAST_NEAR = 2.0  # of the inner end of the basis
# A wider network needs this many labels for each parameter, in all the data and in a trial.
LABELS_PER_PARAMETER = 4.0, 2.0
SCARCE_LABELS = 9


class Choice:
    """Finds a `Design`, one feature at a time.

    Args:
        cutoff: The user's, or that to start from.
        trials: None if there are to be none.
        in_time: Says whether another trial may start.
    """

    def __init__(
        self,
        settings: Settings,
        elements: Sequence[str],
        cutoff: float,
        surroundings: Surroundings,
        trials: Trials | None,
        in_time: Callable[[], bool],
    ) -> None:
        self._settings, self._elements, self._surroundings = settings, elements, surroundings
        self._trials, self._in_time = trials, in_time
        # Presets are for those who ask for one, and for what needs a train of one set of features.
        self._asked_for_preset = bool(
            settings.size
            or settings.topology
            or settings.message_passing is not None
            or settings.inputs
            or settings.optimiser != "gauss-newton"
        )
        plain = self._asked_for_preset or trials is None
        # A tree needs trials to speak for it, since on few data it is wild in dynamics.
        width, topology = SIZES[settings.size or "medium"], settings.topology or "train"
        self.best = Design(len(elements), cutoff, width, topology, plain=plain)
        self._fit_into_budget()
        self._first, self._tried = self.best, {self.best}

    def shape(self, design: Design) -> Shape | Network:
        """The user's, or that of the design."""
        return self._settings.wired(self._settings.shape or design.shape())

    def cost(self, design: Design) -> float:
        """As a multiple of EAM's."""
        return self._work(design, self.shape(design)) / self._surroundings.eam_work

    def run(self) -> None:
        """Make the trials, and leave the winner in `best`."""
        if self._trials is None:
            return
        for k, reach in enumerate(REACHES if self._settings.cutoff is None else ()):
            gained = self._offer(replace(self._first, cutoff=self._longer(reach)))
            if k and not gained:
                break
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
        while not self._asked_for_preset and self.best.width + 1 < len(base.widths):
            if not self._offer(replace(self.best, width=self.best.width + 1)):
                break
        if self.best == base and self._is_scarce(base):
            self._offer(replace(base, width=base.width - 1))

    def _changes(self) -> Iterator[dict[str, Any]]:
        """Two ranges, a tree and a wider network, as far as the settings leave them open."""
        assert self._trials is not None
        settings, best = self._settings, self.best
        if not self._asked_for_preset:
            far = settings.cutoff or max(best.cutoff, self._longer(FAR_REACH))
            near = NEAR_SHARE * far
            if self._surroundings.is_condensed:
                near = max(near, self._surroundings.radius_of(NEAR_NEIGHBOURS))
            is_apart = (
                _LEAST_NEAR * self._trials.basis.inner < (near := round(near, 1)) < _MOST_NEAR * far
            )
            if best.width >= SIZES["medium"] and is_apart:
                yield {"cutoff": far, "near": near}
        if settings.topology is None and settings.optimiser == "gauss-newton":
            yield {"topology": "tree"}
        if not self._asked_for_preset:
            yield {"width": best.width + 1}

    def verdict(self) -> str:
        """What was chosen, why, and what it will cost."""
        best, first, given = self.best, self._first, self._settings.shape
        chosen = f"a cutoff of {best.cutoff:g} Å" if given else str(best)
        if len(self._tried) == 1:
            why = "without trials"
        elif best == first:
            why = f"since none of {len(self._tried) - 1} others earned its cost in trials"
        else:
            ratio = math.exp(self._log_error(best) - self._log_error(first))
            why = f"which in trials had {ratio:.2f} times the error of {first}"
        return f"Chose {chosen}, {why}. MD will cost about {self.cost(best):.1f} times EAM."

    def _fit_into_budget(self) -> None:
        settings = self._settings
        while settings.max_cost and (cost := self.cost(self.best)) > settings.max_cost:
            if settings.shape or settings.size or self.best.width == self._narrowest:
                raise EtnError(
                    f"max_cost is {settings.max_cost:g}, but the cheapest network that the other"
                    f" settings allow costs about {cost:.2f} times EAM. Raise it, or give a shorter"
                    " cutoff or a smaller shape"
                )
            self.best = replace(self.best, width=self.best.width - 1)

    @property
    def _narrowest(self) -> int:
        return SIZES["small"] if self._asked_for_preset else 0

    def _longer(self, reach: float) -> float:
        return round(min(reach * self._first.cutoff, LONGEST_CUTOFF), 1)

    def _is_scarce(self, design: Design) -> bool:
        """Whether the labels are so few for it that a narrower network may do better."""
        assert self._trials is not None
        if self._asked_for_preset or design.width <= SIZES["small"]:
            return False
        return self._size(design) * SCARCE_LABELS > self._trials.all_labels

    def _is_accurate(self) -> bool:
        assert self._trials is not None
        if self._settings.max_cost or not self._surroundings.is_condensed:
            return False
        error = self._trials.run(self.best.shape(), self.best.cutoff).force_error
        return error is not None and error < ACCURATE

    def _size(self, design: Design) -> int:
        return Layout(design.shape().nodes(), design.n_species).size

    def _is_allowed(self, design: Design) -> bool:
        assert self._trials is not None
        part, most = self._trials, self._settings.max_cost or math.inf
        if self._settings.max_cost is None:
            most = USUAL_MOST_WORK * FREE_WORK / self._surroundings.eam_work
            most = min(most, USUAL_MOST_COST) if self._surroundings.is_condensed else most
        in_all, in_trial = LABELS_PER_PARAMETER
        largest = max(
            min(part.all_labels / in_all, part.labels / in_trial), self._size(self._first)
        )
        cost = self.cost(design)
        if self._settings.max_cost is None:  # the reach of a user's shape is judged like any other
            cost = self._work(design, design.shape()) / self._surroundings.eam_work
        return cost <= most and self._size(design) <= largest

    def _offer(self, design: Design, rival: Design | None = None) -> bool:
        """Try a design, and keep it if it is the best. Returns whether it beat `rival` or that."""
        if design in self._tried or not self._is_allowed(design) or not self._in_time():
            return False
        if design.width > self.best.width and self._is_accurate():
            return False
        if len(self._tried) == 1:
            self._show(self.best)
        self._tried.add(design)
        self._show(design)
        score = self._score(design) + LEAST_GAIN
        gained = score < self._score(rival or self.best)
        if score < self._score(self.best):
            self.best = design
        return gained

    def _show(self, design: Design) -> None:
        ratio = math.exp(self._log_error(design) - self._log_error(self._first))
        log.info("Trial: error %.2f and cost %.1f with %s", ratio, self.cost(design), design)

    def _log_error(self, design: Design) -> float:
        """A shape of the user's may be huge, so the design stands in for it."""
        assert self._trials is not None
        return self._trials.run(design.shape(), design.cutoff).log_error

    def _work(self, design: Design, shape: Shape | Network) -> float:
        return self._surroundings.work(shape, self._elements, design.cutoff)

    def _score(self, design: Design) -> float:
        """Cost has no price within a budget of the user's; nor for molecules, which are small."""
        is_free = self._settings.max_cost or not self._surroundings.is_condensed
        price = 0.0 if is_free else PRICES[design.n_species > 1]
        excess = max(self._work(design, design.shape()) / FREE_WORK - 1, 0.0)
        is_metal = design.n_species == 1 and self._surroundings.is_closely_packed
        risk = TREE_RISK * (is_metal and design.topology == "tree")
        return self._log_error(design) + price * excess + risk
