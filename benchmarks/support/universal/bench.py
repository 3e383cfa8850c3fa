"""What all sections share: the model, the teacher, the size of the sample, and a cache."""

import functools
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from ase.calculators.calculator import BaseCalculator

import etn
from etn.teaching import Nequix
from potentials.universal.shards import write_atomically

T = TypeVar("T")
TEACHER = "nequix"


@dataclass(frozen=True)
class Bench:
    """One run of the benchmark.

    Attributes:
        name: A model file or a shipped potential; or TEACHER, where a calculator is enough.
        sample: At most this many of the frames, crystals or pairs of a section.
    """

    name: str
    cache: Path
    sample: int | None = None

    @functools.cached_property
    def model(self) -> etn.Model:
        """The model under test."""
        return etn.load(self.name)

    @functools.cached_property
    def teacher(self) -> Nequix:
        """On one thread."""
        return Nequix(threads=1)

    @property
    def elements(self) -> Sequence[str]:
        """Those of the model."""
        return self.teacher.elements if self.name == TEACHER else self.model.elements

    def knows(self, symbols: Iterable[str]) -> bool:
        """Whether the model has all these elements."""
        return set(symbols) <= set(self.elements)

    def restricted(self, symbols: Iterable[str]) -> etn.Model:
        """The model for these elements alone."""
        wanted = set(symbols)
        if wanted == set(self.model.elements):
            return self.model
        return self.model.restricted([each for each in self.model.elements if each in wanted])

    def calculator(self, symbols: Iterable[str]) -> BaseCalculator:
        """For structures of these elements."""
        return self.teacher if self.name == TEACHER else etn.Calculator(self.restricted(symbols))

    def some(self, items: Sequence[T]) -> list[T]:
        """An evenly spaced sample."""
        count = min(self.sample or len(items), len(items))
        return [items[index] for index in np.arange(count) * len(items) // max(count, 1)]

    def cached(self, key: str, compute: Callable[[], Any]) -> Any:
        """A result that does not depend on the model. It is kept as JSON, unless it is None."""
        path = self.cache / f"{key}.json"
        if not path.exists():
            if (result := compute()) is None:
                return None
            write_atomically(path, json.dumps(result).encode())
        return json.loads(path.read_text())


def verdict(text: str, met: bool, whole: bool = True) -> bool:
    """Print a must, which is neither met nor missed on a part of its cases."""
    state = "met" if met else "MISSED"
    print(f"{text}: {state if whole else state.lower() + ' on this part of the cases'}")
    return met
