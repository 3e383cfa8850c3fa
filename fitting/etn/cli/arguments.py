"""Arguments that several commands share, and checks of their outputs."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from etn._files import require_writable
from etn.errors import EtnError

if TYPE_CHECKING:
    from ase import Atoms

ModelPath = Annotated[
    str, typer.Argument(metavar="MODEL.etn", help="A model file, or the name of a shipped one.")
]
ModelOrTeacher = Annotated[
    str,
    typer.Argument(
        metavar="MODEL.etn", help="A model file, or the name of a shipped one or of a teacher."
    ),
]
TEACHERS = "nequix, universal, emt, chgnet, sevennet, FILE.etn or module:function"
Teacher = Annotated[str, typer.Option(metavar="NAME", help=f"{TEACHERS}.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]

_XYZ = tuple(kind + pack for kind in (".xyz", ".extxyz") for pack in ("", ".gz", ".bz2", ".xz"))


def require_xyz_output(path: Path) -> None:
    """Refuse a path that cannot be written, or is not named like extended XYZ."""
    if not path.name.lower().endswith(_XYZ):
        raise EtnError(f"{path}: the output is extended XYZ; end its name in .xyz or .xyz.gz")
    require_writable(path)


def require_not_input(path: Path, structures: Sequence[Atoms]) -> None:
    """Refuse to overwrite a file that these structures were read from."""
    from etn.data import origin

    inputs = {Path(origin(atoms, 0).rpartition(", frame ")[0]) for atoms in structures}
    if path.exists() and any(name.exists() and path.samefile(name) for name in inputs):
        raise EtnError(f"{path}: it is also an input; remove it, or choose another output")
