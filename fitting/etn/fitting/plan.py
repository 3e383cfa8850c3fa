"""What a fit has found out and decided so far. A checkpoint stores it."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple


class Suspect(NamedTuple):
    """An accused label: its sample's number in the collection, its kind, and the reason."""

    sample: int
    label: str
    reason: str


@dataclass
class Plan:
    """The decisions of one fit.

    Attributes:
        split: The version of the rule by which its validation set was held out.
        suspects: The bad labels.
        scales: The binding scale of each element in eV; None where there are to be no guards.
        rough_loss: The loss per atom that the scout reached.
        shortest: The shortest bond in the data, in Å.
        screened: Whether the scout has run.
        reviewed: Whether the fitted model has looked for bad labels too.
        hardening: The "state" of its rounds, and the numbers of steps that they came "after".
    """

    split: int = 2
    suspects: list[Suspect] = field(default_factory=list)
    scales: list[float] | None = None
    rough_loss: float = math.inf
    shortest: float = 0.0
    screened: bool = False
    reviewed: bool = False
    hardening: dict[str, Any] | None = None

    def record(self) -> dict[str, Any]:
        """As JSON holds it."""
        return asdict(self)

    @classmethod
    def of(cls, record: dict[str, Any]) -> Plan:
        """The inverse of `record`."""
        plan = cls(**record)
        plan.suspects = [Suspect(*item) for item in record["suspects"]]
        return plan
