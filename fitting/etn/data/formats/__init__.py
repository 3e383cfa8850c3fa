"""The formats, and telling them apart by content. Each module has one `read(source)`."""

from __future__ import annotations

import importlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from etn.data._options import Options
from etn.data._source import Frame, Source
from etn.data._text import decode, plain_name, read_bytes
from etn.data.formats._xyz_dialects import CP2K_COMMENT
from etn.data.formats.containers._hdf5 import open_hdf5
from etn.errors import EtnError

_HEAD_BYTES = 16384
_UNITS = ("length", "energy", "forces", "stress", "virial")
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_LMDB_MARK = re.compile(rb"(?s:.{16}|.{24})\xde\xc0\xef\xbe")
_PACKED_MARK = re.compile(rb"PK\x03\x04(?s:.{26})counts\.npy")  # a zip archive's first member
_CP2K_FILE = re.compile(r"-(pos|frc|vel)-\d+\.xyz$")


@dataclass(frozen=True)
class Format:
    """How a format is recognised, and which module reads it."""

    module: str
    signature: str  # a pattern to look for in the start of the text
    name: str = "(?!)"  # a pattern for file names; it decides when no signature fits
    # Quantities whose unit the format fixes or states, so that the unit options leave them alone.
    own_units: tuple[str, ...] = ()
    # What the format calls each label. Empty where the keys are the user's own.
    fields: Mapping[str, str] = field(default_factory=dict)
    is_input: bool = False  # whether such files lie beside results without being any

    def read(self, source: Source) -> list[Frame]:
        """The frames of a file. Raises EtnError; `source` learns of the frames left out."""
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
    "mlip": Format("mlip", r"\A\s*BEGIN_CFG"),
    "vasprun": Format("vasprun", r"\A\s*(?:<\?xml[^>]*>\s*)?<modeling>", r"^vasprun.*\.xml$"),
    "outcar": Format("outcar", r"\A\s*(?:vasp\.\d|INCAR:\s+POTCAR:)", r"^outcar$"),
    "ml_ab": Format("ml_ab", r"\A.*\n\*+\s+The\s+number\s+of\s+configurations", r"^ml_abn?$"),
    "espresso": Format("espresso", r"^[ \t]*Program\s+PWSCF", r"\.pwo$"),
    "fitsnap": Format("fitsnap", r'\A\s*(?:#.*\s*)?\{\s*"Dataset"\s*:'),
    "n2p2": Format(
        "n2p2",
        r"\A(?:[ \t]*(?:#.*)?\n)*[ \t]*begin\b.*\n\s*(?:comment|lattice|atom|energy|charge)\b",
        r"^input\.data$",
    ),
    "deepmd": Format("deepmd", "(?!)"),
    "lammps-dump": Format("lammps_dump", r"\A\s*ITEM:\s*(?:TIME|UNITS)", r"\.lammpstrj$"),
    "vaspout": Format("containers.vaspout", "(?!)", r"^vaspout.*\.h5$"),
    "deepmd-hdf5": Format("containers.deepmd_hdf5", "(?!)"),
    "aselmdb": Format("containers.ase_lmdb", "(?!)", r"\.aselmdb$"),
    "packed": Format("containers.packed", "(?!)"),
    "cp2k": Format("codes.cp2k", r"^[ \t]*CP2K\|\s+version\s+string"),
    "aims": Format(
        "codes.aims",
        r"^[ \t]*(?:Invoking\s+FHI-aims|Basic\s+array\s+size\s+parameters:"
        r"|\| Number of atoms +: +\d+\s+\| Number of spin channels)",
    ),
    "castep": Format(
        "codes.castep", r"^[ \t]*\|.*(?:CCC +AA +SSS +TTTTT|Welcome to .*CASTEP)", r"\.castep$"
    ),
    "abacus": Format(
        "codes.abacus",
        r"\A(?s:.{0,2000}?)ABACUS(?s:.{0,4000}?)^[ \t]*(?:READING GENERAL INFO|global_out_dir *=)",
        r"^running_(?:scf|md|relax|cell-relax)\.log$",
    ),
    "gpaw": Format(
        "codes.gpaw", r"^[ \t]*___ ___ ___ _ _ _|^[ \t]*__  _  _ *\n.*\| _ \|_\)\|_\|\|"
    ),
    "orca": Format("codes.orca", r"^[ \t]*\* O +R +C +A \*"),
    "gaussian": Format(
        "codes.gaussian",
        r"^[ \t]*(?:Entering (?:Gaussian System|Link 1 =)|This is part of the Gaussian)",
    ),
    "lammps-data": Format(
        "lammps_data",
        r"\A(?=(?s:.*)^[ \t]*\d+[ \t]+atoms\b)(?s:.*)^[ \t]*\d+[ \t]+atom[ \t]+types\b",
        is_input=True,
    ),
}
# The formats with labels of their own: the quantities whose units they fix, and what they call the
# energy, the forces, the stress and the virial.
_LABELS: dict[str, tuple[Any, ...]] = {
    "mlip": ((), "Energy", "fx fy fz", "", "PlusStress or Stress"),
    "vasprun": (_UNITS, "e_fr_energy", "forces", "stress"),
    "outcar": (_UNITS, "TOTEN", "TOTAL-FORCE", "the line 'in kB'"),
    "ml_ab": (_UNITS, "Total energy", "Forces", "Stress (kbar)"),
    "espresso": (_UNITS, "total energy", "Forces acting on atoms", "total stress"),
    "fitsnap": (("length", "energy", "forces", "virial"), "Energy", "Forces", "Stress"),
    "n2p2": ((), "energy", "the atom lines"),
    "deepmd": (_UNITS, "energy", "force", "", "virial"),
    "vaspout": (_UNITS, "TOTEN", "forces", "stress"),
    "deepmd-hdf5": (_UNITS, "energy", "force", "", "virial"),
    "cp2k": (_UNITS, "ENERGY|", "atomic forces", "stress tensor"),
    "aims": (_UNITS, "Electronic free energy", "Total atomic forces", "stress tensor"),
    "castep": (_UNITS, "Final free energy", "Forces", "Stress Tensor"),
    "abacus": (_UNITS, "final etot", "TOTAL-FORCE", "TOTAL-STRESS"),
    "gpaw": (_UNITS, "Free energy", "Forces", "Stress tensor"),
    "orca": (_UNITS, "FINAL SINGLE POINT ENERGY", "CARTESIAN GRADIENT"),
    "gaussian": (_UNITS, "the last energy of each step", "Forces (Hartrees/Bohr)"),
}


def _with_labels(form: Format, own_units: tuple[str, ...], *names: str) -> Format:
    fields = {kind: name for kind, name in zip(_UNITS[1:], names, strict=False) if name}
    return replace(form, own_units=own_units, fields=fields)


FORMATS |= {key: _with_labels(FORMATS[key], *row) for key, row in _LABELS.items()}
_THREE = r"(?:[ \t]*[-+−]?\.?\d\S*(?![^ \t\n])){3}"  # numbers at the start of a line
_GEOMETRIES = {
    "cif": ("cif", r"^[ \t]*_(?:cell[_.]length_a|atom_site[_.](?:fract|cartn)_x)\b", r"\.m?cif$"),
    "pdb": ("pdb", r"^(?:ATOM  |HETATM).{24}(?:[ \d-]{4}\.\d{3}){3}", r"\.(?:pdb|ent)$"),
    "mol": ("mol", r"\A(?:.*\n){3}[ \d]{6}.*V[23]000", r"\.(?:mol|sdf)$"),
    "espresso-in": ("pw_input", r"^[ \t]*&system\b(?s:.*)\bntyp\s*=", r"\.pwi$"),
    "aims-in": (
        "aims_geometry",
        rf"^[ \t]*atom(?:_frac)?[ \t]{_THREE}[ \t]+[a-z]",
        r"^geometry\.in",
    ),
    "castep-cell": ("castep_cell", r"^[ \t]*%block[ \t]+(?:lattice|positions)_", r"\.cell$"),
    "xsf": ("others", r"^[ \t]*PRIMCOORD\b", r"\.a?xsf$"),
    "gen": ("others", r"\A(?:#.*\n)*[ \t]*\d+[ \t]+[CSF][ \t]*\n[ \t]*[a-z]", r"\.gen$"),
    "poscar": (
        "poscar",
        rf"\A.*\n[ \t]*[-+]?\.?\d.*\n(?:{_THREE}.*\n){{3}}(?:.*\n){{1,5}}?[ \t]*(?:dir|cart|sel)",
        r"poscar|contcar|xdatcar|\.vasp$",
    ),
}
FORMATS |= {
    key: Format(f"geometries.{module}", signature, name, _UNITS, is_input=True)
    for key, (module, signature, name) in _GEOMETRIES.items()
}
# One VASP run leaves the same steps in all of these. The first has the most digits.
VASP_FORMATS = (FORMATS["vasprun"], FORMATS["outcar"], FORMATS["vaspout"], FORMATS["ml_ab"])
_OTHER_NAMES = {"xyz": "extxyz", "cfg": "mlip", "qe": "espresso", "fhi-aims": "aims"}


def named(name: str) -> Format:
    """The format that a user calls so. Raises EtnError."""
    key = _OTHER_NAMES.get(name.lower(), name.lower())
    if key not in FORMATS:
        raise EtnError(f"unknown format {name!r}; choose from {', '.join(FORMATS)}")
    return FORMATS[key]


def is_cp2k_trajectory(path: Path) -> bool:
    """Whether CP2K would give this name to the positions, forces or velocities of a run."""
    return _CP2K_FILE.search(plain_name(path)) is not None


def detect(path: Path) -> Format | None:
    """The format by the start of the content, or else by the name. None if neither tells."""
    head = read_bytes(path, _HEAD_BYTES)
    if head.startswith(_HDF5_MARK):
        return _detect_hdf5(path, head)
    if _LMDB_MARK.match(head):
        return FORMATS["aselmdb"]
    if _PACKED_MARK.match(head):
        return FORMATS["packed"]
    text = decode(head, "replace")
    name = plain_name(path).lower()
    fitting = (f for f in FORMATS.values() if re.search(f.signature, text, re.I | re.M))
    return next(fitting, None) or next(
        (f for f in FORMATS.values() if re.search(f.name, name)), None
    )


def _detect_hdf5(path: Path, head: bytes) -> Format | None:
    try:
        with open_hdf5(Source(path, Options())) as file:
            is_vasp = {"input", "version"} <= set(file.names()) and "incar" in file.names("input")
            is_deepmd = not is_vasp and bool(file.groups_with("type.raw"))
    except EtnError:
        # The file is damaged or h5py is missing. A guess lets the reader say so.
        name = plain_name(path).lower()
        is_vasp = name.startswith("vaspout") or b"ion_dynamics" in head
        is_deepmd = b"type.raw" in head or name.endswith(".hdf5")
    return FORMATS["vaspout"] if is_vasp else FORMATS["deepmd-hdf5"] if is_deepmd else None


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
    kind = _CP2K_FILE.search(name)
    if kind and kind[1] != "pos" and CP2K_COMMENT.search(decode(read_bytes(path, 256), "replace")):
        return (
            "it holds the forces or velocities of a CP2K run, not positions; "
            "give CP2K's main output, which is read with the files beside it"
        )
    if not head and (form := detect(path)) and not form.is_input:
        return "the file is empty"
    return None
