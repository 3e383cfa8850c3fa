"""The arguments that `etn fit` and `etn search` share."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from etn.cli.arguments import require_not_input
from etn.errors import EtnError

if TYPE_CHECKING:
    from ase import Atoms

Data = Annotated[list[str], typer.Argument(metavar="DATA...", help="Files, folders or globs.")]
Valid = Annotated[
    list[str] | None,
    typer.Option(metavar="FILE", help="Validation data. By default, a tenth of each group."),
]
Config = Annotated[
    Path | None, typer.Option(metavar="fit.toml", help="Any setting; flags override it.")
]
Cutoff = Annotated[float | None, typer.Option(metavar="R", help="In Å. By default, from the data.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Of the random start; 0 by default.")]
Threads = Annotated[int | None, typer.Option(metavar="N", help="By default, all cores.")]
Steps = Annotated[int | None, typer.Option(metavar="N", help="The most steps; 50 by default.")]
Optimiser = Annotated[
    str | None,
    typer.Option(
        "--optimiser",
        "--optimizer",
        metavar="NAME",
        help="gauss-newton, bfgs, l-bfgs, als or dmrg.",
    ),
]
NoCore = Annotated[bool, typer.Option("--no-core", help="Leave out the core repulsion.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]


def reader(
    paths: list[str] | None, output: Path, options: dict[str, Any]
) -> Callable[[], list[Atoms]] | None:
    """A function that reads the files, so that one rank alone does."""

    def read() -> list[Atoms]:
        from etn.data import read

        structures = read(paths or [], **options)
        require_not_input(output, structures)
        return structures

    return read if paths else None


@contextmanager
def mpi_world() -> Iterator[Any]:
    """MPI's world, or None. A rank that fails alone ends the others, which would wait for ever."""
    from etn.fitting.team import launcher_world

    world = launcher_world()
    try:
        yield world
    except EtnError:
        raise
    except Exception:
        if world is not None:
            traceback.print_exc()
            sys.stderr.flush()
            world.Abort(1)
        raise
