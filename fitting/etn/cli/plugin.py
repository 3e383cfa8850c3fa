"""`etn plugin`: the pair style for the LAMMPS that the user already has."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from etn.cli.terminal import count, say
from etn.errors import EtnError


def command(
    lmp: Annotated[str, typer.Argument(metavar="LMP", help="The LAMMPS program: a path or name.")],
    source: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The source that it was built from, if not found."),
    ] = None,
    kokkos: Annotated[
        str | None,
        typer.Option(
            metavar="DIR",
            help="Its build folder or its Kokkos, for etn/kk, if not found; or 'none'.",
        ),
    ] = None,
    launcher: Annotated[
        str, typer.Option(metavar="COMMAND", help="What starts it, such as 'srun -n 2'.")
    ] = "",
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="The folder to put the plugin in."),
    ] = None,
) -> None:
    """Make the plugin for your own LAMMPS, and compare its forces with Python's.

    The last line of the output is the folder for LAMMPS_PLUGIN_PATH.
    """
    from etn.lammps.plugin import plugin_for
    from etn.lammps.program import Program

    try:
        words = shlex.split(launcher)
    except ValueError as error:
        raise EtnError(f"--launcher: {error}") from None
    wish = True if kokkos is None else False if kokkos == "none" else Path(kokkos)
    plugin = plugin_for(Program.find(lmp, words), source, wish, output)
    for agreement in plugin.agreements:
        ranks = count(agreement.ranks, "rank")
        say(f"{agreement.style} agrees with Python to {agreement.difference:.0e} on {ranks}")
    say("Set LAMMPS_PLUGIN_PATH to")
    print(plugin.folder)
