"""Collecting the steps of a run, with the same rules for every code."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from etn.data._source import Frame, Source
from etn.errors import EtnError

FIXED_ATOMS = "{} prints zeros for the atoms that are fixed"


class Unusable(EtnError):
    """A step that is left out. The message is the cause."""


class NoEnergy(Unusable):
    """A step without a result, which at the end of a run was cut short."""

    def __init__(self) -> None:
        super().__init__("it has no final energy")


class Steps:
    """The usable steps of one file. Every step gets a number, whether it is used or not."""

    def __init__(self, source: Source, code: str) -> None:
        self.frames: list[Frame] = []
        self._source = source
        self._code = code
        self._count = 0

    def add(
        self, parse: Callable[[int], Frame], interrupted: bool, unconverged: str | None = None
    ) -> None:
        """Take the step that `parse` makes from its number; it may raise Unusable.

        A step that is `interrupted` by the end of the run counts only if its labels are all
        there. `unconverged` is the evidence that its electronic loop did not converge.
        """
        source, index = self._source, self._count
        self._count += 1
        cause = f"unconverged, {unconverged}"
        if unconverged and not source.options.keep_unconverged:
            source.accepts_unconverged(index, cause)
            return
        try:
            with source.library(f"this {self._code} output is damaged or of an odd kind", index):
                frame = parse(index)
        except EtnError as error:
            if interrupted and (isinstance(error, NoEnergy) or not isinstance(error, Unusable)):
                source.cut_short(index)
            elif isinstance(error, Unusable):
                source.leave_out(index, str(error))
            else:
                raise
            return
        if interrupted and not self._is_whole(frame):
            source.cut_short(index)
        elif not unconverged or source.accepts_unconverged(index, cause):
            self.frames.append(frame)

    def _is_whole(self, frame: Frame) -> bool:
        expects_stress = bool(self.frames) and "stress" in self.frames[-1].info
        return "forces" in frame.arrays and ("stress" in frame.info or not expects_stress)


def labelled(
    source: Source, index: int, atoms: Atoms, energy: Any, forces: Any = None, stress: Any = None
) -> Frame:
    """A frame with labels in ASE's units and signs. Those that are None are absent."""
    if energy is None:
        raise NoEnergy
    source.atom_count(str(len(atoms)), index, None)
    if not len(atoms) or not ((atoms.numbers > 0) & (atoms.numbers < len(chemical_symbols))).all():
        raise Unusable("it has ghost atoms, or no atoms")
    frame = Frame(index, atoms.numbers, atoms.positions, atoms.cell.array, atoms.pbc.tolist())
    frame.info["energy"] = float(energy)
    if stress is not None:
        frame.info["stress"] = np.array(stress, dtype=float)
    if forces is not None:
        if len(forces) != len(atoms):
            raise source.error(f"expected {len(atoms)} forces, found {len(forces)}", index)
        frame.arrays["forces"] = np.array(forces, dtype=float)
    return frame
