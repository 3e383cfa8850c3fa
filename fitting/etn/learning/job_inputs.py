"""The files that a DFT job begins with: the structure, and the user's template."""

from __future__ import annotations

import re
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms

from etn._files import PathLike
from etn.data import decode_text
from etn.errors import EtnError

# The file of each format, and ASE's name for it.
FORMATS = {
    "vasp": ("POSCAR", "vasp"),
    "espresso": ("pw.in", None),
    "aims": ("geometry.in", "aims"),
    "castep": ("structure.cell", "castep-cell"),
    "cif": ("structure.cif", "cif"),
    "xyz": ("structure.xyz", "extxyz"),
}
_OWN_CARDS = "ATOMIC_POSITIONS", "CELL_PARAMETERS"
_CARD = re.compile(
    r"^[ \t]*(ATOMIC_\w+|CELL_PARAMETERS|K_POINTS|ADDITIONAL_K_POINTS|CONSTRAINTS|OCCUPATIONS"
    r"|HUBBARD|SOLVENTS)\b",
    re.IGNORECASE | re.MULTILINE,
)
_CELL_KEYS = "ibrav", "nat", "a", "b", "c", "cosab", "cosac", "cosbc", "space_group"


@dataclass(frozen=True)
class Inputs:
    """`copied` go into each job as they are. `espresso` is the text of the user's pw.in."""

    kind: str
    copied: list[Path]
    espresso: str | None = None

    @classmethod
    def of(cls, kind: str | None, template: PathLike | None, elements: Sequence[str]) -> Inputs:
        """Raises EtnError."""
        if kind not in FORMATS:
            raise EtnError(f"the teacher dft needs a job format: one of {', '.join(FORMATS)}")
        files = [] if template is None else [Path(template)]
        if files and not files[0].exists():
            raise EtnError(f"{template}: no such file or folder")
        is_folder = bool(files) and files[0].is_dir()
        if is_folder:
            files = sorted(path for path in files[0].iterdir() if path.is_file())
        name = FORMATS[kind][0]
        if kind != "espresso":
            return cls(kind, [path for path in files if path.name != name])
        own = next((path for path in files if path.name == name or not is_folder), None)
        if own is None:
            raise EtnError("espresso needs a template: an input of pw.x, or a folder with a pw.in")
        inputs = cls(kind, [path for path in files if path != own], decode_text(own))
        try:
            espresso_input(inputs.espresso or "", Atoms(list(elements), cell=np.eye(3)))
        except EtnError as error:
            raise EtnError(f"{own}: {error}") from None
        return inputs

    def write(self, folder: Path, atoms: Atoms) -> None:
        """Atoms are sorted by the names of their elements, and the cell is periodic."""
        order = np.argsort(atoms.get_chemical_symbols(), kind="stable")
        bare = Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=True)[order]
        for path in self.copied:
            shutil.copy(path, folder)
        name, kind = FORMATS[self.kind]
        if self.espresso is None:
            ase.io.write(folder / name, bare, kind, parallel=False)
        else:
            (folder / name).write_text(espresso_input(self.espresso, bare), "utf-8")


def espresso_input(template: str, atoms: Atoms) -> str:
    """An input of pw.x with this structure in place of its own, as a single point."""
    from ase.io.espresso import read_fortran_namelist

    starts = [match.start() for match in _CARD.finditer(template)]
    cards = [template[a:b].strip() for a, b in zip(starts, [*starts[1:], None], strict=False)]
    species = next((c for c in cards if c.upper().startswith("ATOMIC_SPECIES")), "")
    listed = {line.split()[0] for line in species.splitlines()[1:] if line.split()}
    if missing := sorted(set(atoms.symbols) - listed):
        raise EtnError(f"ATOMIC_SPECIES has no {' '.join(missing)}")
    try:
        lists = read_fortran_namelist(template[: starts[0]].splitlines(keepends=True))[0]
    except Exception as error:  # ASE's parser raises every kind
        raise EtnError(f"cannot read its namelists: {error}") from None
    if "system" not in lists:
        raise EtnError("it has no namelist &SYSTEM")
    lists = {name: {k.lower(): v for k, v in lists[name].items()} for name in lists}
    single_point = {"calculation": "scf", "tprnfor": True, "tstress": True}
    system = lists["system"].items()
    kept = {k: v for k, v in system if k not in _CELL_KEYS and not k.startswith("celldm")}
    result = {
        "control": lists.get("control", {}) | single_point,
        "system": kept | {"ibrav": 0, "nat": len(atoms)},
        "electrons": lists.get("electrons", {}),
    }
    lines = []
    for name, values in result.items():
        lines += [f"&{name.upper()}", *(f"  {k} = {_fortran(v)}" for k, v in values.items()), "/"]
    lines += [card for card in cards if not card.upper().startswith(_OWN_CARDS)]
    lines += ["CELL_PARAMETERS angstrom", *map(_row, atoms.cell.array), "ATOMIC_POSITIONS angstrom"]
    lines += [f"{atom.symbol} {_row(atom.position)}" for atom in atoms]
    return "\n".join(lines) + "\n"


def _fortran(value: object) -> str:
    if isinstance(value, bool):
        return f".{str(value).lower()}."
    return f"'{value}'" if isinstance(value, str) else str(value)


def _row(vector: np.ndarray) -> str:
    return " ".join(f"{x:.10f}" for x in vector)
