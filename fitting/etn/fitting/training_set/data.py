"""The data of a fit as every rank sees them, although only rank 0 holds the samples."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeVar

from etn.fitting.team import Team
from etn.fitting.training_set.collection import Collection
from etn.fitting.training_set.dataset import Dataset, Sample
from etn.fitting.training_set.splitting import deal

R = TypeVar("R")


class Data:
    """Every rank makes the same calls, and gets the same answers and the same errors."""

    def __init__(self, team: Team, make: Callable[[], Collection]) -> None:
        self.team = team
        self._collection: Collection = team.on_root(make)

    def ask(self, question: Callable[[Collection], R]) -> R:
        """What a function says of the samples."""
        return self.team.from_root(lambda: question(self._collection))

    def changed(self, change: Callable[[Collection], Collection]) -> Data:
        """The data that a function makes of these."""
        return Data(self.team, lambda: change(self._collection))

    @cached_property
    def elements(self) -> tuple[str, ...]:
        """Those of the model."""
        return self.ask(lambda collection: collection.elements)

    def shared(self, cutoff: float, pick: Callable[[Collection], Sequence[Sample]]) -> Dataset:
        """This rank's share of the samples that `pick` gives, with their neighbour lists."""
        team, inputs = self.team, self.ask(lambda collection: collection.inputs)
        shares = team.on_root(lambda: deal(pick(self._collection), team.size))
        return Dataset(team.scatter(shares), self.elements, cutoff, team, inputs)
