"""Jobs for VASP, in which POSCAR, POTCAR and the lists of INCAR have one order."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from ase import Atoms

from etn.data._text import to_float
from etn.data.formats.geometries._atoms import SPECIES, readings
from etn.data.formats.geometries.poscar import distinct, potcar_entries
from etn.learning.codes.template import Template, row, totals, untold

# A comment, or a tag with a value that is quoted or that backslashes may carry over lines.
_ITEM = re.compile(r'[!#].*|(\w+)[ \t]*=[ \t]*("[^"]*"|(?:\\[ \t]*\n|[^\n;!#])*)')
_BY_SPECIES = (
    "LDAUL LDAUU LDAUJ RWIGS POMASS ZVAL ROPT VCA QUAD_EFG NGYROMAG LANGEVIN_GAMMA"
    " VDW_C6 VDW_R0 VDW_ALPHA VDW_C6AU VDW_R0AU"
)
_BY_ATOM = "M_CONSTR", "EFOR", "FERWE", "FERDO", "CLNT"
_EXTENSIVE = "NBANDS", "NUPDOWN", "NGX", "NGXF", "NKRED"


class Vasp(Template):
    """INCAR stays as it is, but for its lists and for what makes it more than a single point."""

    def load(self) -> None:
        """A folder need not have all four files."""
        self._incar = self.text(self.take("INCAR", "" if self.is_folder else "*INCAR*"))
        self._tags = {tag.upper(): text for tag, text in _ITEM.findall(self._incar)[::-1] if tag}
        self._kpoints = self.text(self.take("KPOINTS"))
        path = self.take("POTCAR")
        self._potentials = potcar_entries(self.text(path))
        if path and not all(readings(name) for name, _ in self._potentials or [("", "")]):
            raise ValueError("cannot tell the elements of its POTCAR")
        self.read_own(self.take("POSCAR"), "poscar")
        own = [] if self.own is None else self.own.arrays.get(SPECIES, self.own.symbols)
        self._names = list(dict.fromkeys(own))
        listed = [name for name, _ in self._potentials]
        if listed and list(map(self.symbol, listed)) != list(map(self.symbol, self._names)):
            self._names = distinct(listed)
        if "MAGMOM" in self._tags and self.own is not None:
            self.own.arrays["initial_magmoms"] = self._moments(len(self.own), "its POSCAR")
        self._refuse()
        self.extensive = [tag for tag in _EXTENSIVE if self._number(tag, -1) >= 0]
        if "DIPOL" in self._tags:
            self.remark("DIPOL is a place in the cell; jobs have a slab in the middle of a new box")

    def _refuse(self) -> None:
        for tag in filter(self._tags.__contains__, _BY_ATOM):
            raise ValueError(f"{tag} holds for its own atoms or bands only, and not for a job's")
        others = {"ICHARG": self._number("ICHARG") >= 10, "ML_LMLFF": self._is_true("ML_LMLFF")}
        for tag in filter((others | {"IMAGES": self._number("IMAGES")}).get, self._tags):
            raise ValueError(f"with its {tag}, a job is no self-consistent single point")
        text = self._kpoints + "\n" * 4
        lines = [re.findall(r"[\w.]+", x) or [""] for x in text.split("\n")[1:]]
        if self._kpoints and lines[0][0] != "0":
            raise ValueError("its list in KPOINTS holds for one cell and its symmetry; give a mesh")
        if lines[1][0].lower().startswith(("g", "m")):
            self.mesh = [round(to_float(word)) for word in lines[2][:3]]

    def _values(self, tag: str) -> list[float]:
        """Up to the first word that is no number, since VASP takes the rest as a comment."""
        values: list[float] = []
        for word in self._tags.get(tag, "").translate(str.maketrans('\\,"', "   ")).split():
            if not re.fullmatch(r"(\d{1,6}\*){0,2}[-+]?\.?\d[\d.eEdD+-]*", word):
                break
            *counts, value = word.split("*")
            values += [to_float(value)] * int(np.prod([int(count) for count in counts]))
        return values

    def _number(self, tag: str, default: float = 0) -> float:
        return [*self._values(tag), default][0]

    def _is_true(self, tag: str) -> bool:
        return self._tags.get(tag, "").lstrip(".").upper().startswith("T")

    def _has_vectors(self) -> bool:
        return self._is_true("LNONCOLLINEAR") or self._is_true("LSORBIT")

    def _moments(self, count: int, whose: str) -> np.ndarray:
        values, shape = self._values("MAGMOM"), (count, 3) if self._has_vectors() else (count,)
        if len(set(values)) == 1 and len(shape) == 1:  # such as 200*0.6, which fits any cell
            return np.full(count, values[0])
        if len(values) != np.prod(shape):
            raise ValueError(f"MAGMOM has {len(values)} values, but {whose} has {count} atoms")
        return np.reshape(values, shape)

    def mark(self, atoms: Atoms) -> None:
        """Without a POSCAR in the template, MAGMOM is taken to be for the structure."""
        if "MAGMOM" in self._tags and atoms.get_initial_magnetic_moments().any():
            self.remark("the structure has initial moments, which replace those of MAGMOM")
        elif "MAGMOM" in self._tags and self.own is None:
            moments = self._moments(len(atoms), f"the structure {atoms.get_chemical_formula()}")
            atoms.arrays["initial_magmoms"] = moments
            pairs = zip(atoms.symbols, moments, strict=True)
            kinds = ", ".join(dict.fromkeys(f"{symbol} {_words(m)}" for symbol, m in pairs))
            self.remark(f"it has no POSCAR, so MAGMOM follows the structure's atoms: {kinds}")
        super().mark(atoms)

    def require(self, elements: Sequence[str]) -> None:
        """A POTCAR must have each. Without any order, it is that of the alphabet."""
        missing = sorted(set(elements) - set(map(self.symbol, self._names)))
        if missing and self._potentials:
            raise ValueError(f"its POTCAR has no {' '.join(missing)}")
        is_guess = not self._names and len(missing) > 1
        self._names += missing
        for tag in filter(self._tags.__contains__, _BY_SPECIES.split()):
            if (count := len(self._values(tag))) != len(self._names):
                raise ValueError(f"{tag} has {count} values for {' '.join(self._names)}")
            if is_guess:
                raise ValueError(f"add the POTCAR or POSCAR that gives the order of {tag}")

    def texts(self, atoms: Atoms) -> dict[str, str]:
        """Each has only the species that the job has."""
        kinds = np.array([self._names.index(name) for name in self.species(atoms, self._names)])
        order = np.argsort(kinds, kind="stable")
        present, counts = np.unique(kinds, return_counts=True)
        symbols = " ".join(atoms.symbols[order][np.cumsum(counts) - 1])
        # VASP stops at a left-handed cell, and the opposite vectors span the same lattice.
        cell = atoms.cell.array * np.sign(np.linalg.det(atoms.cell.array))
        head = symbols, "1.0", *map(row, cell), symbols, " ".join(map(str, counts)), "Cartesian"
        files = {"POSCAR": "\n".join([*head, *map(row, atoms.positions[order]), ""])}
        if self._potentials:
            files["POTCAR"] = "".join(self._potentials[kind][1] for kind in present)
        elif len(self._names) > 1:
            self.remark(f"it has no POTCAR; a job's must have the order of its POSCAR: {symbols}")
        new = self._electrons(atoms, kinds, order)
        if len(present) < len(self._names):
            lists = filter(self._tags.__contains__, _BY_SPECIES.split())
            new |= {tag: _words(np.take(self._values(tag), present)) for tag in lists}
        new |= {tag: value for tag, value in (("NSW", "0"), ("IBRION", "-1")) if tag in self._tags}
        if self._incar and self._number("ISIF") < 2:
            new["ISIF"] = "2"  # the stress
        if self._number("ICHARG") == 1:  # there is no CHGCAR
            new["ICHARG"] = "2"

        def replaced(item: re.Match[str]) -> str:
            if (tag := (item[1] or "").upper()) not in new:
                return item[0]
            return f"{item[1]} = {new[tag]}" + item[0][len(item[0].rstrip()) :]

        added = "".join(f"{tag} = {value}\n" for tag, value in new.items() if tag not in self._tags)
        others = {"INCAR": _ITEM.sub(replaced, self._incar) + added, "KPOINTS": self._kpoints}
        return files | {name: text for name, text in others.items() if text}

    def _electrons(self, atoms: Atoms, kinds: np.ndarray, order: np.ndarray) -> dict[str, str]:
        new, (charge, unpaired) = {}, totals(atoms)
        moments = self.initial(atoms, "initial_magmoms", "values of MAGMOM")
        is_polarised = self._number("ISPIN") == 2 or self._has_vectors()
        if moments is None and "MAGMOM" in self._tags:
            if len(set(values := self._values("MAGMOM"))) != 1 or self._has_vectors():
                raise ValueError(untold("its atoms", "MAGMOM but no POSCAR"))
            moments = np.full(len(atoms), values[0])
        if moments is not None and not is_polarised and "MAGMOM" not in self._tags:
            self.remark("the structure's initial moments are not used, for want of ISPIN = 2")
        elif moments is not None:
            if moments.ndim > 1 and not self._has_vectors():
                raise ValueError("the structure's moments are vectors, which needs LNONCOLLINEAR")
            is_axial = moments.ndim == 1 and self._has_vectors()
            runs = groupby((np.outer(moments, [0, 0, 1]) if is_axial else moments)[order].flat)
            words = [f"{len(list(run))}*{_words(value)}" for value, run in runs]
            lines = [" ".join(words[at : at + 12]) for at in range(0, len(words), 12)]
            new["MAGMOM"] = " \\\n  ".join(lines)  # older versions cut long lines
        if unpaired:
            if not is_polarised or self._number("NUPDOWN", unpaired) not in (unpaired, -1):
                raise ValueError(f"the structure's spin needs ISPIN = 2 and NUPDOWN = {unpaired:g}")
            new["NUPDOWN"] = _words(unpaired)
        is_own = self.own is not None and sorted(self.own.numbers) == sorted(atoms.numbers)
        if charge:
            valences = [re.search(r"ZVAL *= *([\d.]+)", text) for _, text in self._potentials]
            if not (valences and all(valences)):
                raise ValueError("the structure is charged, and NELECT needs a POTCAR with ZVAL")
            total = np.take([float(v[1]) for v in valences if v], kinds).sum()
            new["NELECT"] = _words(total - charge)
        elif "NELECT" in self._tags and not is_own:
            raise ValueError(
                f"NELECT does not hold for a job of {atoms.get_chemical_formula()}. Remove it, and"
                " state any charge in the structure, as charge=1 does in extended XYZ"
            )
        return new


def _words(values: object) -> str:
    return " ".join(f"{value + 0.0:.8g}" for value in np.ravel(np.array(values, float)))
