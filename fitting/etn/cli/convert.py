"""`etn convert`: any data to one extended XYZ file."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from etn._files import require_writable
from etn.cli.data_options import with_read_options
from etn.errors import EtnError, EtnWarning

_ENDINGS = tuple(
    kind + packing for kind in (".xyz", ".extxyz") for packing in ("", ".gz", ".bz2", ".xz")
)


@with_read_options
def command(
    data: Annotated[list[str], typer.Argument(metavar="DATA...", help="Files, folders or globs.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT.xyz", help="Add .gz to compress it.")
    ],
    *,
    read_options: dict[str, Any],
) -> None:
    """Convert data to one extended XYZ file, in eV and Å."""
    from etn.data import label_warnings, origin, read, write

    if not output.name.lower().endswith(_ENDINGS):
        raise EtnError(f"{output}: the output is extended XYZ; end its name in .xyz or .xyz.gz")
    require_writable(output)
    structures = read(data, require_labels=False, **read_options)
    places = [origin(atoms, index) for index, atoms in enumerate(structures)]
    inputs = {place.rpartition(", frame ")[0] for place in places}
    if output.exists() and any(output.samefile(name) for name in inputs):
        raise EtnError(f"{output}: it is also an input; remove it, or choose another output")
    for atoms, place in zip(structures, places, strict=True):
        atoms.info.setdefault("source", place)
    for text in label_warnings(structures):
        warnings.warn(text, EtnWarning, stacklevel=1)
    write(output, structures)
    typer.echo(f"Wrote {len(structures):,} structure{'s' * (len(structures) != 1)} to {output}")
