"""The ASE calculator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators import calculator as ase_calculator

from etn import _kernel
from etn._files import PathLike
from etn.model.model import Model, load

VOIGT = ([0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1])


class Calculator(ase_calculator.Calculator):
    """Energy, per-atom energies, forces and stress from a model or the path of one.

    `atoms.calc.get_property("grades", atoms)` gives each atom's extrapolation grade.
    """

    implemented_properties = ["energy", "free_energy", "energies", "forces", "stress", "grades"]  # noqa: RUF012

    results: dict[str, Any]

    def __init__(self, model: Model | PathLike, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.model = model if isinstance(model, Model) else load(model)

    def _get_name(self) -> str:
        return "etn"

    def check_state(self, atoms: Atoms, tol: float = 0.0) -> list[str]:
        """What has changed, by exact comparison, which is several times faster than ASE's."""
        if self.atoms is None:
            return list(ase_calculator.all_changes)
        return [
            name
            for name in ("positions", "numbers", "cell", "pbc")
            if not np.array_equal(getattr(atoms, name), getattr(self.atoms, name))
        ]

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = tuple(ase_calculator.all_changes),
    ) -> None:
        super().calculate(atoms, properties, system_changes)
        atoms = self.atoms
        if system_changes:
            self.results = {}
        structures = _kernel.Structures(self.model.cutoff)
        structures.add(atoms.positions, self.model._species(atoms), atoms.cell.array, atoms.pbc)
        if "energy" not in self.results:
            (energy,), forces, (virial,), energies = structures.evaluate(self.model._potential)
            self.results.update(
                energy=float(energy), free_energy=float(energy), energies=energies, forces=forces
            )
            if atoms.cell.volume > 0:
                self.results["stress"] = -virial[VOIGT] / atoms.cell.volume
        if "grades" in properties:
            self.results["grades"] = structures.grades(self.model._potential)
