"""The record of one run, as the check reports it."""

from __future__ import annotations

from dataclasses import dataclass

from etn.md import Outcome


@dataclass
class Run:
    """What one run did. `problem` says how it failed, if it did."""

    name: str
    atoms: int
    temperature: float  # K
    picoseconds: float = 0.0
    closest: float | None = None  # Å
    drift: float = 0.0  # eV/atom
    grade: float | None = None
    problem: str | None = None
    fault: str | None = None  # the kind of the problem
    pressure: float | None = None  # GPa; None at fixed volume
    seed: int = 0
    time_step: float | None = None  # fs
    volume: float = 1.0  # the last over the first

    @classmethod
    def of(cls, name: str, outcome: Outcome) -> Run:
        """The figures of an outcome, without its frames."""
        job, (kind, text) = outcome.job, outcome.fault or (None, None)
        figures = outcome.picoseconds, outcome.closest, outcome.drift, outcome.grade
        rest = job.pressure, job.seed, outcome.time_step, outcome.volume
        return cls(name, len(job.atoms), job.temperature, *figures, text, kind, *rest)
