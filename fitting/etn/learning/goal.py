"""What the user asks of `etn.learn`, checked."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from ase import Atoms
from ase.data import atomic_numbers

from etn.errors import EtnError

Range = float | Sequence[float] | str

LEAST_BUDGET = 10
_HELD_OUT = 0.1  # of the budget
_MOST_HELD_OUT = 50
_BATCHES = 11
_BATCHES_OF_JOBS = 6  # each of which waits in a queue


@dataclass(frozen=True)
class Goal:
    """The conditions that a model is to cover, and what that may cost.

    Attributes:
        temperature: The lowest and the highest, in K.
        pressure: The same, in GPa.
        alloy: The elements that share their sites.
        budget: The most structures that the teacher is asked for, failed ones included.
        batch: How many it is asked for in one round.
        cell_atoms: The size towards which periodic structures are repeated.
        md_steps: Of the longest runs.
    """

    temperature: tuple[float, float]
    pressure: tuple[float, float]
    alloy: tuple[str, ...]
    budget: int
    batch: int
    cell_atoms: int
    md_steps: int
    seed: int

    @classmethod
    def of(
        cls,
        structures: Sequence[Atoms],
        temperature: Range,
        pressure: Range,
        alloy: bool | str | Sequence[str],
        budget: int,
        batch: int | None,
        cell_atoms: int,
        md_steps: int,
        seed: int,
        has_jobs: bool = False,
    ) -> Goal:
        """From the keywords of `etn.learn`. Raises EtnError."""
        kelvin = _range("temperature", temperature, "300:1500", "K")
        if not 0 <= kelvin[0] <= kelvin[1] <= 1e5 or kelvin[1] < 1:
            raise EtnError(f"the temperature must lie within 1 and 100,000 K, not {temperature!r}")
        gigapascal = _range("pressure", pressure, "0:20", "GPa")
        if max(map(abs, gigapascal)) > 1e4:
            raise EtnError(f"the pressure must be within 10,000 GPa of 0, not {pressure!r}")
        budget = _whole("budget", budget, LEAST_BUDGET)
        usual_batch = max(budget // (_BATCHES_OF_JOBS if has_jobs else _BATCHES), 3)
        return cls(
            (max(kelvin[0], 1.0), kelvin[1]),
            gigapascal,
            _alloy(alloy, structures),
            budget,
            usual_batch if batch is None else _whole("batch", batch, 1),
            _whole("cell_atoms", cell_atoms, 1),
            _whole("md_steps", md_steps, 100),
            _whole("seed", seed, 0),
        )

    @property
    def held_out(self) -> int:
        """The part of the budget for frames that are never fitted."""
        return min(max(round(_HELD_OUT * self.budget), 2), _MOST_HELD_OUT)

    @property
    def scope(self) -> dict[str, Any]:
        """What is to be covered, as JSON has it."""
        return {name: list(getattr(self, name)) for name in ("temperature", "pressure", "alloy")}

    def is_within(self, scope: dict[str, Any]) -> bool:
        """Whether it asks for nothing that the `scope` of another goal lacks."""
        pairs = [(scope[name], getattr(self, name)) for name in ("temperature", "pressure")]
        is_covered = all(old[0] <= low and high <= old[1] for old, (low, high) in pairs)
        return is_covered and set(self.alloy) <= set(scope["alloy"])


def span(low: float, high: float) -> str:
    """Such as "300 to 1500", or one number."""
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def conditions(scope: dict[str, Any]) -> str:
    """Such as "300 to 1500 K and 5 GPa"."""
    pressure = f" and {span(*scope['pressure'])} GPa" if any(scope["pressure"]) else ""
    alloy = f", as an alloy of {' '.join(scope['alloy'])}" if scope["alloy"] else ""
    return f"{span(*scope['temperature'])} K{pressure}{alloy}"


def _range(name: str, value: Any, example: str, unit: str) -> tuple[float, float]:
    try:
        parts: Any = value.split(":") if isinstance(value, str) else value
        ends = [float(part) for part in (parts if hasattr(parts, "__len__") else [parts])]
    except (TypeError, ValueError):
        ends = []
    if len(ends) not in (1, 2) or not all(map(math.isfinite, ends)) or ends[0] > ends[-1]:
        raise EtnError(
            f"the {name} must be a number in {unit}, or a rising range such as {example};"
            f" not {value!r}"
        )
    return ends[0], ends[-1]


def _whole(name: str, value: Any, least: int) -> int:
    if (
        not isinstance(value, Integral)
        or isinstance(value, bool)
        or not least <= int(value) < 2**31
    ):
        raise EtnError(f"{name} must be a whole number from {least} up, not {value!r}")
    return int(value)


def _alloy(value: bool | str | Sequence[str], structures: Sequence[Atoms]) -> tuple[str, ...]:
    present = {symbol for atoms in structures for symbol in atoms.symbols}
    if not value:
        return ()
    if value is True or value == "all":
        names = present
    else:
        words = re.split(r"[\s,]+", value.strip()) if isinstance(value, str) else value
        names = {str(word).capitalize() for word in words}
    for name in sorted(names):
        if not atomic_numbers.get(name):
            raise EtnError(f"alloy: {name!r} is not an element; list them like Cu,Ni")
    if len(names) < 2:
        raise EtnError("alloy: name at least two elements that share their sites, like Cu,Ni")
    if not names & present:
        raise EtnError(f"alloy: the structures have no site of {' or '.join(sorted(names))}")
    return tuple(sorted(names))
