"""`etn search`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from etn.cli import fit_options as options
from etn.cli.data_options import with_read_options
from etn.cli.terminal import number, table


@with_read_options
def command(
    data: options.Data,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FOLDER", help="For models, a table and a plot."),
    ],
    valid: options.Valid = None,
    shape: Annotated[
        str | None, typer.Option(metavar="5,1,1,1,1,1", help="Where to start.")
    ] = None,
    rank_by: Annotated[
        str,
        typer.Option(metavar="parameters|cost", help="The size that counts; cost is that of MD."),
    ] = "parameters",
    rounds: Annotated[
        int, typer.Option(metavar="N", min=0, help="How often the shape grows.")
    ] = 20,
    repeats: Annotated[int, typer.Option(metavar="N", min=1, help="Fits of each shape.")] = 1,
    minutes: Annotated[
        float | None, typer.Option(metavar="M", min=0, help="A time budget.")
    ] = None,
    cold_start: Annotated[
        bool, typer.Option("--cold-start", help="Start each fit at random, as the paper does.")
    ] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with the folder's search.")
    ] = False,
    cutoff: options.Cutoff = None,
    config: options.Config = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    steps: options.Steps = None,
    optimiser: options.Optimiser = None,
    no_core: options.NoCore = False,
    quiet: options.Quiet = False,
    outliers: options.Outliers = None,
    mpi: options.Mpi = None,
    *,
    read_options: dict[str, Any],
) -> None:
    """Search for the shapes that give the lowest error for their size."""
    keywords = options.keywords(locals())
    from etn.fitting import search

    keywords |= {"folder": keywords.pop("output"), "warm_start": not keywords.pop("cold_start")}
    with options.mpi_world(keywords.pop("mpi")) as world:
        front = search(comm=world, **keywords)
    if world is None or world.rank == 0:
        rows = []
        for trial in front:
            sizes = str(trial.parameters), str(trial.cost)
            errors = number(trial.energy_rmse, 1e3), number(trial.force_rmse, 1e3)
            rows.append([str(output / trial.file), *sizes, f"{trial.loss:.4g}", *errors])
        table(["model", "parameters", "cost", "validation loss", "meV/atom", "meV/Å"], rows)
