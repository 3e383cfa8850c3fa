"""Teachers that answer at once: ASE calculators, given as such or by name."""

from __future__ import annotations

import contextlib
import sys
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from ase import Atoms
from ase.calculators.calculator import PropertyNotImplementedError
from ase.calculators.singlepoint import SinglePointCalculator

from etn.data import Labels
from etn.errors import EtnError, EtnWarning
from etn.learning._description import unlabelled
from etn.learning.store import NUMBER, Store
from etn.teaching._names import named_calculator

_FAILURES_IN_A_ROW = 8
_LARGEST_FORCE = 1000.0  # eV/Å
# Rounding hides the last bits, in which a calculator's results depend on what it computed before.
_DECIMALS = 8


class Teacher(Protocol):
    """Whatever labels structures. `is_model` is true if its labels are known to be a model's."""

    name: str
    is_model: bool

    def answer(self, store: Store) -> None:
        """Store a label or a failure for each structure that has neither."""


@dataclass
class CalculatorTeacher:
    """An ASE calculator. With `needs_box`, slabs and molecules reach it as periodic cells."""

    calculator: Any
    name: str
    is_model: bool
    needs_box: bool = False

    def answer(self, store: Store) -> None:
        """Label one structure after another. Raises EtnError if the teacher keeps failing."""
        failures = 0
        for request in store.unanswered():
            number, started = request.info[NUMBER], time.perf_counter()
            try:
                atoms = with_labels(request, self._labels(request), teacher=self.name)
            except Exception as error:  # it is the user's code, and may raise anything
                cause = f"{type(error).__name__}: {error}".removeprefix("EtnError: ")
                store.add_failure(number, cause)
                text = f"{self.name} failed on structure {number}, which is passed over: {cause}"
                warnings.warn(text, EtnWarning, stacklevel=2)
                if (failures := failures + 1) == _FAILURES_IN_A_ROW:
                    break
            else:
                atoms.info["teacher_seconds"] = float(f"{time.perf_counter() - started:.3g}")
                store.add_label(atoms)
                failures = 0
        if failures and not store.labelled():
            store.forget_failures()
            raise EtnError(f"{self.name} failed on every structure, last with {cause}")
        if failures == _FAILURES_IN_A_ROW:
            raise EtnError(
                f"{self.name} failed on {failures} structures in a row, last with {cause}."
                f" The labels so far are in {store.folder}, and the same command goes on from them"
            )

    def _labels(self, request: Atoms) -> Labels:
        atoms = unlabelled(request)
        atoms.pbc |= self.needs_box
        atoms.calc, stress = self.calculator, None
        with contextlib.redirect_stdout(sys.stderr):
            # The dearest property comes first, since most calculators find the others on the way.
            if request.pbc.all() and hasattr(self.calculator, "get_stress"):
                with contextlib.suppress(PropertyNotImplementedError, NotImplementedError):
                    stress = atoms.get_stress()
            forces, energy = atoms.get_forces(), atoms.get_potential_energy()
        # With smearing, the forces belong to the free energy.
        free = (getattr(self.calculator, "results", None) or {}).get("free_energy")
        return Labels(energy if free is None or not np.isfinite(energy) else free, forces, stress)


def with_labels(geometry: Atoms, found: Labels, **info: Any) -> Atoms:
    """A copy with labels and more `info`. Raises EtnError for labels that cannot be right."""
    if found.energy is None or found.forces is None:
        raise EtnError(f"it has no {'energy' if found.energy is None else 'forces'}")
    results: dict[str, Any] = {
        "energy": round(float(np.asarray(found.energy).item()), _DECIMALS),
        "forces": np.round(np.array(found.forces, float).reshape(len(geometry), 3), _DECIMALS),
    }
    if found.stress is not None and geometry.pbc.all():
        results["stress"] = np.round(np.array(found.stress, float).reshape(6), _DECIMALS + 2)
    for name, values in results.items():
        if not np.isfinite(values).all():
            raise EtnError(f"its {name} {'are' if name == 'forces' else 'is'} not finite")
    if (largest := np.abs(results["forces"]).max()) > _LARGEST_FORCE:
        raise EtnError(f"it has a force of {largest:.3g} eV/Å")
    atoms = geometry.copy()
    atoms.info |= info
    atoms.calc = SinglePointCalculator(atoms, **results)
    return atoms


def calculator_teacher(given: Any, elements: Sequence[str]) -> CalculatorTeacher:
    """From a calculator, a model, or a name as on the command line. Raises EtnError."""
    found = named_calculator(given, elements)
    return CalculatorTeacher(found.calculator, found.name, found.is_model, found.needs_box)
