"""The formats, and telling them apart by content. Each module has one `read(source)`."""

from __future__ import annotations

import importlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from etn.data._source import Frame, Source
from etn.data._text import COMPRESSED_SUFFIXES, decode, read_bytes
from etn.errors import EtnError

_HEAD_BYTES = 16384
_UNITS = ("length", "energy", "forces", "stress", "virial")


@dataclass(frozen=True)
class Format:
    module: str
    signature: str  # a pattern to look for in the start of the text
    name: str = "(?!)"  # a pattern for file names; it decides when no signature fits
    # Quantities whose unit the format fixes or states, so that the unit options leave them alone.
    own_units: tuple[str, ...] = ()
    # What the format calls each label. Empty where the keys are the user's own.
    fields: Mapping[str, str] = field(default_factory=dict)

    def read(self, source: Source) -> list[Frame]:
        return importlib.import_module(f"{__name__}.{self.module}").read(source)


FORMATS = {
    "ase-traj": Format("ase_trajectory", r"\A(?:- of Ulm|AFFormat)ASE-Trajectory", r"\.traj$"),
    "ase-db": Format(
        "ase_database",
        r'\ASQLite format 3\x00(?s:.*)TABLE systems|\A\s*\{\s*"\d+"\s*:\s*\{(?s:.*)"numbers"',
    ),
    "extxyz": Format(
        "extxyz",
        r"\A\s*\d+[ \t]*\n"
        r"(?:.*(?:properties|lattice)[ \t]*=|.*\n[ \t]*[a-z]{1,2}(?:[ \t]+[-+.\d]\S*){3})",
        r"\.(?:ext)?xyz$",
    ),
    "mlip": Format(
        "mlip",
        r"\A\s*BEGIN_CFG",
        fields={"energy": "Energy", "forces": "fx fy fz", "virial": "PlusStress or Stress"},
    ),
    "vasprun": Format(
        "vasprun",
        r"\A\s*(?:<\?xml[^>]*>\s*)?<modeling>",
        r"^vasprun.*\.xml$",
        _UNITS,
        {"energy": "e_fr_energy", "forces": "forces", "stress": "stress"},
    ),
    "outcar": Format(
        "outcar",
        r"\A\s*vasp\.\d",
        r"^outcar$",
        _UNITS,
        {"energy": "TOTEN", "forces": "TOTAL-FORCE", "stress": "the line 'in kB'"},
    ),
    "ml_ab": Format(
        "ml_ab",
        r"\A.*\n\*+\s+The\s+number\s+of\s+configurations",
        r"^ml_abn?$",
        _UNITS,
        {"energy": "Total energy", "forces": "Forces", "stress": "Stress (kbar)"},
    ),
    "espresso": Format(
        "espresso",
        r"^[ \t]*Program\s+PWSCF",
        r"\.pwo$",
        _UNITS,
        {"energy": "total energy", "forces": "Forces acting on atoms", "stress": "total stress"},
    ),
    "fitsnap": Format(
        "fitsnap",
        r'\A\s*(?:#.*\s*)?\{\s*"Dataset"\s*:',
        own_units=("length", "energy", "forces", "virial"),
        fields={"energy": "Energy", "forces": "Forces", "stress": "Stress"},
    ),
    "n2p2": Format(
        "n2p2",
        r"\A(?:[ \t]*(?:#.*)?\n)*[ \t]*begin\b.*\n\s*(?:comment|lattice|atom|energy|charge)\b",
        r"^input\.data$",
        fields={"energy": "energy", "forces": "the atom lines"},
    ),
    "deepmd": Format(
        "deepmd",
        "(?!)",
        own_units=_UNITS,
        fields={"energy": "energy", "forces": "force", "virial": "virial"},
    ),
    "lammps-dump": Format("lammps_dump", r"\A\s*ITEM:\s*(?:TIME|UNITS)", r"\.lammpstrj$"),
}
# One VASP run leaves the same steps in all of these. The first has the most digits.
VASP_FORMATS = (FORMATS["vasprun"], FORMATS["outcar"], FORMATS["ml_ab"])
_OTHER_NAMES = {"xyz": "extxyz", "cfg": "mlip", "qe": "espresso"}


def named(name: str) -> Format:
    key = _OTHER_NAMES.get(name.lower(), name.lower())
    if key not in FORMATS:
        raise EtnError(f"unknown format {name!r}; choose from {', '.join(FORMATS)}")
    return FORMATS[key]


def plain_name(path: Path) -> str:
    """The file's name without the suffix of a compression."""
    return path.stem if path.suffix.lower() in COMPRESSED_SUFFIXES else path.name


def detect(path: Path) -> Format | None:
    text = decode(read_bytes(path, _HEAD_BYTES), "replace")
    for form in FORMATS.values():
        if re.search(form.signature, text, re.IGNORECASE | re.MULTILINE):
            return form
    name = plain_name(path).lower()
    return next((form for form in FORMATS.values() if re.search(form.name, name)), None)


def refusal(path: Path) -> str | None:
    """Why a file that may hold data is not read, and what to do instead."""
    head, name = read_bytes(path, 16), plain_name(path).lower()
    if re.match(rb"\x80[\x02-\x05]|PickleTrajectory", head) or re.search(
        r"\.(?:pkl|pckl|pickle)(?:\.gzip)?$", name
    ):
        return (
            "this is a Python pickle, which can run code when it is loaded, so it is not read. "
            "If you trust it, load it yourself (pacemaker's: pandas.read_pickle(path, "
            "compression='gzip')), put the labels in atoms.info['REF_energy'] and "
            "atoms.arrays['REF_forces'], and save with ase.io.write('train.xyz', structures)"
        )
    if not head and detect(path):
        return "the file is empty"
    return None
