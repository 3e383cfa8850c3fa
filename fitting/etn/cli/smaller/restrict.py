"""`etn restrict`: a model for a few of another's elements."""

from pathlib import Path
from typing import Annotated

import typer

from etn._files import require_writable
from etn.cli.arguments import ModelPath
from etn.errors import EtnError


def command(
    model_path: ModelPath,
    elements: Annotated[
        list[str], typer.Argument(metavar="ELEMENT...", help="Those to keep, such as Li P S Cl.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT.etn", help="For the restricted model.")
    ],
) -> None:
    """Write a model for some of its elements, with the same results."""
    from etn.model import load

    require_writable(output)
    model = load(model_path)
    if output.exists() and output.samefile(model.source):
        raise EtnError(f"{output}: that would overwrite the model; give another output")
    result = model.restricted(elements)
    result.save(output)
    typer.echo(f"Wrote {output}: {' '.join(result.elements)}, {result.n_parameters:,} parameters")
