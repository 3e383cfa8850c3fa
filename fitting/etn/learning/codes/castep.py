"""Jobs for CASTEP: the template's .cell with another structure, and its .param."""

from __future__ import annotations

import re

import numpy as np
from ase import Atoms

from etn.data._text import to_float
from etn.data.formats.geometries._atoms import SPECIES
from etn.data.formats.geometries.castep_cell import BLOCK, blocks
from etn.learning.codes.template import Template, row, totals

# The structure, its symmetry, and what would hold atoms or change the forces that are printed.
_OWN_BLOCKS = re.compile(r"lattice_|positions_|symmetry_ops|\w+_constraints|ionic_velocities", re.I)
_OWN_KEYS = "snap_to_symmetry", "fix_all_ions", "fix_all_cell", "fix_com", "fix_vol"
_EXTENSIVE = "nbands", "nextra_bands", "charge", "spin"


class Castep(Template):
    """Both files get the seed `structure`, whatever theirs is."""

    def load(self) -> None:
        """CASTEP's own SEED-out.cell is no template."""
        self.copied = [path for path in self.copied if not path.name.endswith("-out.cell")]
        path = self.take("structure.cell", "*.cell")
        self.read_own(path, "castep-cell")
        cell, self._param = self.text(path), self.text(self.take("structure.param", "*.param"))
        found = blocks(cell)
        if found.keys() & {"kpoint_list", "kpoints_list"}:
            raise ValueError("its KPOINTS_LIST holds for one cell and its symmetry; give a spacing")
        if any(words[1:] and words[1].isdecimal() for words in found.get("hubbard_u", [])):
            raise ValueError("HUBBARD_U is given by the numbers of atoms, which differ in each job")
        for key in "nelectrons", "nup", "ndown":
            if _value(self._param, key):
                raise ValueError(f"{key} holds for its own atoms only; give charge and spin")
        self._potentials = [words[0] for words in found.get("species_pot", []) if words[1:]]
        self.mesh = [int(word) for word in _value(cell, "kpoints?_mp_grid").split()[:3]]
        self.extensive = [k for k in _EXTENSIVE if _value(self._param, k).strip("0.")]
        kept = BLOCK.sub(lambda block: "" if _OWN_BLOCKS.match(block[1]) else block[0], cell)
        self._cell = _with(kept, dict.fromkeys(_OWN_KEYS))

    def texts(self, atoms: Atoms) -> dict[str, str]:
        """Atoms get the species and the spins of the structure, or else of the template."""
        own = [] if self.own is None else self.own.arrays.get(SPECIES, self.own.symbols)
        offered = {n.lower(): n for n in [*atoms.symbols, *self._potentials, *own]}
        is_told = len(own) or atoms.has(SPECIES)
        names = self.species(atoms, list(offered.values())) if is_told else list(atoms.symbols)
        listed = {name.lower().partition(":")[0] for name in self._potentials}
        if listed and (missing := sorted({s for s in atoms.symbols if s.lower() not in listed})):
            self.remark(f"SPECIES_POT has no {' '.join(missing)}, so CASTEP takes its default")
        moments = self.initial(atoms, "initial_magmoms", "values of SPIN")
        sites = []
        for i in np.argsort(names, kind="stable"):
            values = [] if moments is None else [f"{m:g}" for m in np.ravel(moments[i])]
            spin = " SPIN=" * bool(values) + " ".join(values)
            sites.append(f"{names[i]:<4}{row(atoms.positions[i])}{spin}")
        lattice = "%BLOCK LATTICE_CART", *map(row, atoms.cell), "%ENDBLOCK LATTICE_CART"
        lines = *lattice, "%BLOCK POSITIONS_ABS", *sites, "%ENDBLOCK POSITIONS_ABS", ""
        new: dict[str, str | None] = {"task": "singlepoint", "calculate_stress": "true"}
        new |= dict.fromkeys(("continuation", "reuse"))
        (charge, unpaired), stated = totals(atoms), _value(self._param, "charge").split()
        if charge and stated and to_float(stated[0]) != charge:
            raise ValueError(f"its charge is {stated[0]}, but the structure's is {charge:g}")
        polarised = _value(self._param, "spin_polari[sz]ed").lower().strip(".")[:1] == "t"
        polarised |= _value(self._param, "spin_treatment").lower() not in ("", "none")
        if unpaired and not polarised:
            raise ValueError("the structure has unpaired electrons, which needs spin_polarized")
        if moments is not None and not polarised:
            self.remark("the initial moments are not used, for want of spin_polarized")
        new |= {k: f"{value:g}" for k, value in (("charge", charge), ("spin", unpaired)) if value}
        if (
            moments is not None
            and moments.ndim == 1
            and not unpaired
            and _value(self._param, "spin")
        ):
            new["spin"] = f"{moments.sum():g}"  # CASTEP wants the two to agree
        cell = "\n".join(lines) + self._cell
        return {"structure.cell": cell, "structure.param": _with(self._param, new)}


def _line(key: str) -> re.Pattern[str]:
    return re.compile(rf"^[ \t]*{key}\b[ \t:=]*([^!#;\n]*).*\n", re.IGNORECASE | re.MULTILINE)


def _value(text: str, key: str) -> str:
    return found[1].strip() if (found := _line(key).search(text)) else ""


def _with(text: str, values: dict[str, str | None]) -> str:
    """The text with these values first. None removes a keyword."""
    for key in values:
        text = _line(key).sub("", text)
    return "".join(f"{key} : {value}\n" for key, value in values.items() if value) + text
