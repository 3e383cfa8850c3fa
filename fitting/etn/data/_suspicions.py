"""Checks of signs and units that need no model."""

from __future__ import annotations

from collections.abc import Sequence

from ase import Atoms


def label_warnings(structures: Sequence[Atoms]) -> list[str]:
    """Likely faults in the labels, each as one message that names the cause."""
    return []
