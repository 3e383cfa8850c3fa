"""Jobs for pw.x: the user's text, with another structure cut into it."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from ase import Atoms

from etn.data.formats.geometries.pw_text import PwText
from etn.learning.codes.template import Template, row, totals

_CELL = "celldm a b c cosab cosac cosbc space_group uniqueb origin_choice rhombohedral"
_MOTION = "ions", "cell", "CONSTRAINTS", "ATOMIC_VELOCITIES", "REF_CELL_PARAMETERS"
_RESTARTS = {"restart_mode": "restart", "startingpot": "file", "startingwfc": "file"}
_EXTENSIVE = "nbnd nbnd_cond tot_charge tot_magnetization nelec_cond nr1 nr1s nqx1 nppstr"


class Espresso(Template):
    """Whatever is not the structure, or the kind of run, stays letter for letter."""

    def load(self) -> None:
        """The template is any one file, or the input in a folder."""
        path = self.take("pw.in", "*.pwi" if self.is_folder else "*") or self.take("pw.in", "*.in")
        if path is None:
            raise ValueError("espresso needs a template: an input of pw.x, or a folder with one")
        self.pw = pw = PwText(self.text(path))
        self.elements = pw.elements()
        self.read_own(path, "espresso-in")
        self._refuse()
        self._settings = {"calculation": "'scf'", "tprnfor": ".true.", "tstress": ".true."}
        if (points := pw.cards.get("K_POINTS")) and points.option == "automatic":
            self.mesh = [int(word) for words in points.rows for word in words][:3]
        elif not points or points.option == "gamma":
            self.mesh = [1, 1, 1]
        self.extensive = [name for name in _EXTENSIVE.split() if pw.number(name)]
        self._locate_pseudopotentials(path.absolute().parent)
        if any(pw.word(name).startswith(("/", "..")) for name in ("outdir", "wfcdir")):
            self.remark("all jobs share its outdir, so they cannot run at once; make it ./out")
        placed = [name for name in ("tefield", "gate", "trism") if pw.is_true(name)]
        placed += ["assume_isolated"] * (pw.word("assume_isolated").lower() in ("esm", "2d"))
        for name in placed:
            self.remark(f"{name} depends on where the atoms lie, and jobs centre them in a box")

    def _refuse(self) -> None:
        pw, points = self.pw, self.pw.cards.get("K_POINTS")
        hubbard = pw.cards["HUBBARD"].rows if "HUBBARD" in pw.cards else []
        if points and points.option not in ("automatic", "gamma"):
            raise ValueError("a list of K_POINTS holds for one cell; make it automatic or gamma")
        if pw.settings("hubbard_v") or any(words[0].upper() == "V" for words in hubbard):
            raise ValueError("Hubbard V is given by the numbers of atoms, which differ in each job")
        for name in {"ATOMIC_FORCES", "OCCUPATIONS"} & set(pw.cards):
            raise ValueError(f"the card {name} holds for its own atoms only, and not for a job's")
        for name in filter(pw.is_true, ("lfcp", "lforcet")):
            raise ValueError(f"{name} is not for a self-consistent single point")
        if pw.word("electron_maxstep") == "0":
            self.remark("electron_maxstep is 0, so the jobs will compute nothing")

    def _locate_pseudopotentials(self, home: Path) -> None:
        """A relative pseudo_dir would lead elsewhere from the folder of a job."""
        folder = self.pw.word("pseudo_dir")
        names = {words[-1] for words in self.pw.species()}
        is_copied = Path(folder) == Path() and names <= {path.name for path in self.copied}
        if not folder or folder.startswith("/") or is_copied:
            return
        for place in home / folder, Path(folder), Path(os.path.expanduser(folder)):
            if names and all((place / name).exists() for name in names):
                self._settings["pseudo_dir"] = "'" + str(place.resolve()).replace("'", "''") + "'"
                return
        self.remark(f"pseudo_dir {folder} lacks its files here, and counts from each job's folder")

    def require(self, elements: Sequence[str]) -> None:
        """ATOMIC_SPECIES must have each."""
        if missing := sorted(set(elements) - {self.symbol(w[0]) for w in self.pw.species()}):
            raise ValueError(f"ATOMIC_SPECIES has no {' '.join(missing)}")

    def texts(self, atoms: Atoms) -> dict[str, str]:
        """The file pw.in."""
        pw, offered = self.pw, [words[0] for words in self.pw.species()]
        names = self.species(atoms, offered)
        system = {"ibrav": "0", "nat": str(len(atoms))} | self._electrons(atoms, names, offered)
        new = {"control": self._settings, "system": system, "electrons": {}}
        gone = {*_CELL.split(), *self._settings, *system}
        gone |= {name for name, value in _RESTARTS.items() if pw.word(name).lower() == value}
        edits = []  # each puts a text in place of a span
        for name, namelist in pw.namelists.items():
            if name in _MOTION:
                edits.append((namelist.start, namelist.end, ""))
                continue
            edits += [_cut(pw.text, s.start, s.end) for s in namelist.settings if s.name in gone]
            if lines := "".join(f"  {key} = {value}\n" for key, value in new.get(name, {}).items()):
                before = pw.text[: namelist.close].rpartition("\n")[2]
                at = namelist.close - (0 if before.strip() else len(before))
                edits.append((at, at, "\n" * bool(before.strip()) + lines))
        around = pw.namelists["system"]
        for name, at, form in ("control", around.start, "{}\n"), ("electrons", around.end, "\n{}"):
            if name not in pw.namelists:
                lines = "".join(f"  {key} = {value}\n" for key, value in new[name].items())
                edits.append((at, at, form.format(f"&{name.upper()}\n{lines}/")))
        replaced = *_MOTION, "CELL_PARAMETERS", "ATOMIC_POSITIONS"
        edits += [(card.start, card.end, "") for name, card in pw.cards.items() if name in replaced]
        text = pw.text
        for start, end, insertion in sorted(edits, reverse=True):
            text = text[:start] + insertion + text[end:]
        order = np.argsort(names, kind="stable")
        cards = ["CELL_PARAMETERS angstrom", *map(row, atoms.cell), "ATOMIC_POSITIONS angstrom"]
        cards += [f"{names[i]:<4}{row(atoms.positions[i])}" for i in order]
        return {"pw.in": text + "\n".join(cards) + "\n"}

    def _electrons(self, atoms: Atoms, names: list[str], offered: list[str]) -> dict[str, str]:
        """The structure's charge and spin. Its moments can only be those of the species."""
        pw, (charge, unpaired) = self.pw, totals(atoms)
        is_collinear = pw.number("nspin") == 2
        if unpaired and not is_collinear:
            raise ValueError("the structure has unpaired electrons, which needs nspin = 2")
        moments = atoms.get_initial_magnetic_moments().reshape(len(atoms), -1)
        starts = pw.array("starting_magnetization")
        theirs = np.sign([starts.get(offered.index(name) + 1, 0) for name in names]) * is_collinear
        ours = np.sign(moments[:, 0]) * moments.any()
        if pw.is_true("noncolin") or pw.number("nspin") == 4:
            kinds = {(name, *m) for name, m in zip(names, moments.round(3), strict=True)}
            differ = len(kinds) > len(set(names))
        else:
            products = (theirs * ours)[ours != 0]
            differ = moments.shape[1] > 1 or abs(products.sum()) < len(products)
        if differ and not (unpaired and (ours >= 0).all()):
            self.remark(
                "the jobs do not start from the structure's initial moments. For that, give each"
                " moment a species with its starting_magnetization"
            )
        stated = {"tot_charge": charge, "tot_magnetization": unpaired}
        for name, value in stated.items():
            if value and pw.settings(name) and pw.number(name) != value:
                raise ValueError(f"its {name} is {pw.word(name)}, but the structure's is {value:g}")
        return {name: f"{value:g}" for name, value in stated.items() if value}


def _cut(text: str, start: int, end: int) -> tuple[int, int, str]:
    """The edit that removes a setting with its comma, and its line if that is then empty."""
    end += len(re.match(r"[ \t]*[,;]?[ \t]*", text[end:])[0])  # type: ignore[index]
    before = text[:start].rpartition("\n")[2]
    is_alone = not before.strip() and text[end] == "\n"
    return start - is_alone * len(before), end + is_alone, ""
