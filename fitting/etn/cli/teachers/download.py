"""`etn download`."""

import typer


def command() -> None:
    """Download the built-in teacher, unless it is here already.

    It prints the path of the file. Run it on a login node if the compute nodes have no network.
    """
    from etn.teaching import weights_file

    typer.echo(weights_file())
