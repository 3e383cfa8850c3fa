"""`etn convert`: any data to one extended XYZ file."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from etn.cli.arguments import require_not_input, require_xyz_output
from etn.cli.data_options import with_read_options
from etn.cli.fit_options import Data
from etn.cli.terminal import count
from etn.errors import EtnWarning


@with_read_options
def command(
    data: Data,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT.xyz", help="Add .gz to compress it.")
    ],
    *,
    read_options: dict[str, Any],
) -> None:
    """Convert data to one extended XYZ file, in eV and Å."""
    from etn.data import label_warnings, origin, read, write

    require_xyz_output(output)
    structures = read(data, require_labels=False, **read_options)
    require_not_input(output, structures)
    for index, atoms in enumerate(structures):
        atoms.info.setdefault("source", origin(atoms, index))
    for text in label_warnings(structures):
        warnings.warn(text, EtnWarning, stacklevel=1)
    write(output, structures)
    typer.echo(f"Wrote {count(len(structures), 'structure')} to {output}")
