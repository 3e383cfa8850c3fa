"""The ASE calculator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from ase import Atoms
from ase.calculators import calculator as ase_calculator

from etn._files import PathLike
from etn.errors import EtnError
from etn.model.inputs import Array, input_rows, lookup
from etn.model.model import Model, load

VOIGT = ([0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1])

# Where ASE keeps the inputs of these names.
_ASE_ARRAYS = {
    "magnetic_moments": "initial_magmoms",
    "magmoms": "initial_magmoms",
    "charges": "initial_charges",
}


class Calculator(ase_calculator.Calculator):
    """Energy, per-atom energies, forces and stress from a model or the path of one.

    `atoms.calc.get_property("grades", atoms)` gives each atom's extrapolation grade, and
    "input_derivatives" the derivative of the energy by each input of the model, by name. A keyword
    such as `electronic_temperature=3000` sets a global input for all structures.
    """

    implemented_properties: ClassVar[list[str]] = [
        "energy",
        "free_energy",
        "energies",
        "forces",
        "stress",
        "grades",
        "input_derivatives",
    ]

    results: dict[str, Any]

    def __init__(self, model: Model | PathLike, **keywords: Any) -> None:
        self.model = model if isinstance(model, Model) else load(model)
        self.model._require_energy()
        self._rows = np.empty(0)
        super().__init__(**keywords)

    def set(self, **keywords: Any) -> dict[str, Any]:
        names = [item.name for item in self.model.inputs if item.kind == "global"]
        for key in keywords.keys() - names:
            raise EtnError(f"{self.model.source} has no global input {key}")
        self.results = {}
        return super().set(**keywords)

    def _inputs(self, atoms: Atoms) -> Array:
        given = {
            name: atoms.arrays[key]
            for name, key in _ASE_ARRAYS.items()
            if key in atoms.arrays and lookup(atoms.arrays, name) is None
        }
        try:
            return input_rows(self.model.inputs, atoms, given | self.parameters)
        except EtnError as error:
            raise EtnError(f"{atoms.get_chemical_formula()}: {error}") from None

    def _get_name(self) -> str:
        return "etn"

    def check_state(self, atoms: Atoms, tol: float = 0.0) -> list[str]:
        """What has changed, by exact comparison, which is several times faster than ASE's."""
        if self.atoms is None:
            return list(ase_calculator.all_changes)
        if self.model.inputs and not np.array_equal(self._inputs(atoms), self._rows):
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
        structures, self._rows = self.model._lists(), self._inputs(atoms)
        self.model._add(structures, atoms, self._rows)
        if "energy" not in self.results:
            (energy,), forces, (virial,), energies = structures.evaluate(self.model._potential)
            self.results.update(
                energy=float(energy), free_energy=float(energy), energies=energies, forces=forces
            )
            if atoms.cell.volume > 0:
                self.results["stress"] = -virial[VOIGT] / atoms.cell.volume
        if "grades" in properties:
            self.results["grades"] = structures.grades(self.model._potential)
        if "input_derivatives" in properties:
            columns = structures.input_derivatives(self.model._potential)
            self.results["input_derivatives"] = by_name = {}
            for item in self.model.inputs:
                values, columns = np.hsplit(columns, [item.width])
                forms = {"vector": values, "scalar": values[:, 0], "global": values.sum()}
                by_name[item.name] = forms[item.kind]
