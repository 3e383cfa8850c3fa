"""`etn check`: is a model safe to run?"""

from pathlib import Path
from typing import Annotated, Any

import typer
from rich.text import Text

from etn.cli.arguments import Json, ModelPath
from etn.cli.data_options import with_read_options
from etn.cli.terminal import count, number, print_json, say, table

_STYLES = {"ok": "green", "warning": "yellow", "failed": "bold red", "skipped": "dim"}


@with_read_options
def command(
    model_path: ModelPath,
    data: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="DATA", help="The training data; needed for compounds and molecules."
        ),
    ] = None,
    temperature: Annotated[
        float | None,
        typer.Option(metavar="K", help="Of the dynamics. By default somewhat above melting."),
    ] = None,
    steps: Annotated[
        int, typer.Option(metavar="N", min=0, help="Of each run; 0 leaves the dynamics out.")
    ] = 2000,
    lattice: Annotated[
        list[str] | None,
        typer.Option(metavar="Fe=fcc", help="Another lattice: fcc, bcc, hcp, diamond or sc."),
    ] = None,
    lammps: Annotated[
        str | None,
        typer.Option(metavar="PROGRAM", help="The LAMMPS to compare with, if not lmp; or 'none'."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the dimer and compression curves.")
    ] = None,
    as_json: Json = False,
    *,
    read_options: dict[str, Any],
) -> None:
    """Check that a model is safe to run. The exit status is 1 if it is not."""
    from etn.analysis import check
    from etn.data import read
    from etn.model import load

    pairs = [word.split("=") for text in lattice or [] for word in text.split(",")]
    if any(len(pair) != 2 for pair in pairs):
        raise typer.BadParameter("expected ELEMENT=LATTICE, such as Fe=fcc", param_hint="--lattice")
    if plot:
        from etn.analysis.plots import require_plottable

        require_plottable(plot)
    report = check(
        load(model_path),
        read(data, require_labels=False, **read_options) if data else (),
        lattices={element.strip(): name.strip() for element, name in pairs},
        temperature=temperature,
        steps=steps,
        lammps=lammps != "none" and (lammps or True),
        plot=plot,
    )
    if as_json:
        print_json(report)
    else:
        _show_crystals(report["crystals"])
        _show_verdict(model_path, report)
    raise typer.Exit(0 if report["passed"] else 1)


def _show_crystals(crystals: list[dict[str, Any]]) -> None:
    for start in range(0, len(crystals), 5):
        part = crystals[start : start + 5]
        columns = [_column(crystal) for crystal in part]
        names = sorted({name for column in columns for name in column})
        table(
            ["", *(f"{crystal['lattice']} {crystal['element']}" for crystal in part)],
            [[name[1], *(column.get(name, "-") for column in columns)] for name in names],
        )


def _column(crystal: dict[str, Any]) -> dict[tuple[int, str], str]:
    """A crystal's figures, by the place and the name of their row."""
    column = {(0, f"{key}, Å"): f"{crystal[key]:.4f}" for key in "ac" if crystal[key]}
    column[1, "energy, eV/atom"] = number(crystal["energy"], decimals=4)
    column |= {(2, f"{name}, GPa"): number(value) for name, value in crystal["elastic"].items()}
    column[3, "vacancy, eV"] = number(crystal["vacancy"], decimals=2)
    for name, value in crystal["surfaces"].items():
        column[4, f"({name}) surface, J/m²"] = number(value, decimals=2)
    return column


def _show_verdict(name: str, report: dict[str, Any]) -> None:
    findings = report["findings"]
    rows = [[f["test"], Text(f["status"], _STYLES[f["status"]]), f["text"]] for f in findings]
    table(["test", "result", ""], rows, text_columns=(0, 1, 2))
    say()

    def tests(status: str) -> list[str]:
        return [finding["test"] for finding in findings if finding["status"] == status]

    if not report["passed"]:
        say(f"{name} FAILED: {', '.join(dict.fromkeys(tests('failed')))}.", "bold red")
        return
    text = f"{name} passed"
    if warnings := tests("warning"):
        text += f", with {count(len(warnings), 'warning')}"
    if skipped := tests("skipped"):
        text += f". Skipped: {', '.join(dict.fromkeys(skipped))}"
    say(f"{text}.", "bold green")
