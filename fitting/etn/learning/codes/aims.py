"""Jobs for FHI-aims: a new geometry.in, and the template's control.in as a single point."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from ase import Atoms

from etn.data._text import to_float
from etn.data.formats.geometries._atoms import SPECIES
from etn.learning.codes.template import Template, row, totals

_MOTION = "relax_geometry", "relax_unit_cell", "MD_run", "MD_schedule", "MD_segment"
_OF_ATOMS = re.compile(
    r"atom|lattice_vector|initial_|constrain_relaxation|velocity|symmetry_|hessian|trust_radius|#|$"
)


class Aims(Template):
    """A molecule gets no lattice if the template has no k-points."""

    def load(self) -> None:
        """One file is the control.in, unless it is named as the geometry."""
        path = self.take("geometry.in")
        self.read_own(path, "aims-in")
        lines = [line.strip() for line in self.text(path).splitlines()]
        self._fields = [line for line in lines if not _OF_ATOMS.match(line)]
        for key in (line.split()[0] for line in self._fields):
            if key != "homogeneous_field":
                raise ValueError(f"{key} in geometry.in holds for its own structure only")
        self._control = self.text(self.take("control.in", "" if self.is_folder else "*control*"))
        self._names = [words[0] for words in self._all("species") if words]
        if self._all("k_points_external"):
            raise ValueError("k_points_external holds for one cell; give k_grid_density")
        self.mesh = [int(word) for words in self._all("k_grid")[:1] for word in words[:3]]
        self.extensive = list(filter(self._number, ("charge", "fixed_spin_moment", "empty_states")))

    def _all(self, key: str) -> list[list[str]]:
        found = re.findall(rf"^[ \t]*{key}\b([^#\n]*)", self._control, re.MULTILINE)
        return [rest.split() for rest in found]

    def _number(self, key: str) -> float:
        return next((to_float(words[0]) for words in self._all(key) if words), 0.0)

    def require(self, elements: Sequence[str]) -> None:
        """A control.in without any species is left for the user's script to complete."""
        missing = sorted(set(elements) - set(map(self.symbol, self._names)))
        if self._names and missing:
            raise ValueError(f"control.in has no species {' '.join(missing)}")
        if self._control and not self._names:
            self.remark("control.in has no species; they must be added to each job")

    def texts(self, atoms: Atoms) -> dict[str, str]:
        """Atoms get the moments and charges of the structure, or else of the template."""
        is_told = self.own or atoms.has(SPECIES) or not set(atoms.symbols) <= set(self._names)
        names = self.species(atoms, self._names) if self._names and is_told else list(atoms.symbols)
        has_points = bool(self._all("k_grid") or self._all("k_grid_density"))
        if self._control and atoms.pbc.any() and not has_points:
            raise ValueError("control.in needs k_grid or k_grid_density for a periodic structure")
        is_periodic = has_points or not self._control
        is_polarised = ["collinear"] in self._all("spin") or not self._control
        moments = self.initial(atoms, "initial_magmoms", "values of initial_moment")
        if moments is not None and (moments.ndim > 1 or not is_polarised):
            self.remark("the initial moments are not used: they need spin collinear, and one axis")
            moments = None
        charge, unpaired = totals(atoms)
        # The charges of a force field are no start for a density, so only a sum that fits is kept.
        charges = self.initial(atoms, "initial_charges", "values of initial_charge")
        if charges is not None and abs(charges.sum() - (charge or self._number("charge"))) > 1e-6:
            self.remark("the initial charges are not used where their sum is not the total charge")
            charges = None
        lines = [f"lattice_vector {row(vector)}" for vector in atoms.cell if is_periodic]
        for i in np.argsort(names, kind="stable"):
            lines.append(f"atom {row(atoms.positions[i])} {names[i]}")
            for key, values in ("moment", moments), ("charge", charges):
                lines += [] if values is None else [f"  initial_{key} {values[i]:g}"]
        files = {"geometry.in": "\n".join([*lines, *self._fields, ""])}
        if not self._control:
            if charge or unpaired:
                self.remark("the structure's charge and spin need a control.in to go into")
            return files
        if unpaired and not is_polarised:
            raise ValueError("the structure has unpaired electrons, which needs spin collinear")
        new = {"compute_forces": ".true."}
        if is_periodic and not self._all("compute_numerical_stress"):
            new["compute_analytical_stress"] = ".true."
        for key, value in ("charge", charge), ("fixed_spin_moment", unpaired):
            if value and self._all(key) and self._number(key) != value:
                raise ValueError(f"its {key} is {self._number(key):g}, the structure's {value:g}")
            new |= {key: f"{value:g}"} if value else {}
        gone = rf"^[ \t]*(?:{'|'.join([*_MOTION, *new])})\b.*\n"
        kept = re.sub(gone, "", self._control, flags=re.MULTILINE)
        return files | {"control.in": "".join(f"{k} {v}\n" for k, v in new.items()) + kept}
