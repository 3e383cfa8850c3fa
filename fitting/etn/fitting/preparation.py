"""The data of a fit or a search: read, screened, and spread over the team."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from etn.errors import EtnWarning
from etn.fitting.optimisers.descent import Descent
from etn.fitting.plan import Plan, Suspect
from etn.fitting.problem import Problem
from etn.fitting.screening import messages
from etn.fitting.screening.scout import review, scout
from etn.fitting.settings import Settings
from etn.fitting.team import Team
from etn.fitting.training_set.collection import Collection, Source, collect
from etn.model import Model
from etn.model.nodes import Basis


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
            found = scout(self.collection, own, self.team)
            known, plan.scales = found.suspects, found.scales
            plan.rough_loss, plan.shortest = found.rough_loss, found.shortest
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
        # The last model may be overfitted, and would then wrong the frames that are held out.
        best = descent.from_best(descent.problem).state
        found = review(descent.problem, best.objective, best.point.z)
        cleaned = self.cleaned()
        numbers = self.team.agree(
            cleaned and [i for i, s in enumerate(cleaned.samples) if s.counts]
        )
        return self.accuse([s._replace(sample=(numbers or [])[s.sample]) for s in found])

    def warn(self, texts: Iterable[str]) -> None:
        """Issue warnings, on rank 0 only."""
        for text in texts if self.team.rank == 0 else ():
            warnings.warn(text, EtnWarning, stacklevel=2)
