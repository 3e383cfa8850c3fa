"""`etn test`: a model's errors on labelled data."""

from pathlib import Path
from typing import Annotated, Any

import typer

from etn.cli.arguments import Json, ModelOrTeacher, require_not_input, require_xyz_output
from etn.cli.data_options import with_read_options
from etn.cli.terminal import count, number, print_json, say, table

_GPA = 160.21766  # per eV/Å³
_MAX_GROUPS = 60
_FORCE_HEADERS = ["F RMSE\nmeV/Å", "F MAE\nmeV/Å", "|ΔF| RMS\nmeV/Å"]
_FORCE_KEYS = ["force_rmse", "force_mae", "force_vector_rmse"]


@with_read_options
def command(
    model_path: ModelOrTeacher,
    data: Annotated[list[str], typer.Argument(metavar="DATA...", help="Files, folders or globs.")],
    as_json: Json = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save parity and error plots: .png, .pdf.")
    ] = None,
    predictions: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="OUT.xyz", help="Save the predictions."),
    ] = None,
    worst: Annotated[
        int, typer.Option(metavar="N", min=0, help="How many of the worst structures to list.")
    ] = 3,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Save errors and plots as one page.")
    ] = None,
    *,
    read_options: dict[str, Any],
) -> None:
    """Measure a model's errors in energy, forces and stress."""
    from etn.analysis import comparison, page
    from etn.analysis.batches import as_model_or_teacher
    from etn.data import read, write

    if plot:
        from etn.analysis import plots

        plots.require_plottable(plot)
    if report:
        page.require_page(report)
    if predictions:
        require_xyz_output(predictions)
    model = as_model_or_teacher(model_path)
    structures = read(data, require_labels=bool(plot or report) or not predictions, **read_options)
    if predictions:
        require_not_input(predictions, structures)
    compared = comparison.compare(model, structures)
    summary = comparison.summarise(model, compared, worst)
    if predictions:
        write(predictions, comparison.with_predictions(compared))
    title = f"{Path(model_path).name} on {count(len(structures), 'structure')}"
    if plot:
        plots.plot_errors(plot, compared, title)
    if report:
        page.write_test_report(report, model, compared, title)
    if as_json:
        print_json(summary)
        return
    sizes = count(summary["structures"], "structure"), count(summary["atoms"], "atom")
    say(f"{model_path} on {', '.join(sizes)}", "bold")
    if any(summary[f"{label}_rmse"] is not None for label in ("energy", "force", "stress")):
        _show_errors(summary)
        _show_worst(summary["worst"])
    _show_remarks(summary)
    for path in filter(None, (plot, report, predictions)):
        say(f"Wrote {path}")


def _show_errors(summary: dict[str, Any]) -> None:
    groups = list(summary["groups"].items())
    parts = [*groups[:_MAX_GROUPS] * (len(groups) > 1), ("all", summary)]
    headers = ["group", "count", "E RMSE\nmeV/atom", "E MAE\nmeV/atom", *_FORCE_HEADERS]
    table(
        [*headers, "σ RMSE\nGPa"],
        [
            [
                name,
                f"{part['structures']:,}",
                *(number(part[key], 1000, 2) for key in ("energy_rmse", "energy_mae")),
                *(number(part[key], 1000) for key in _FORCE_KEYS),
                number(part["stress_rmse"], _GPA, 3),
            ]
            for name, part in parts
        ],
    )
    if len(groups) > _MAX_GROUPS:
        say(f"The first {_MAX_GROUPS} of {len(groups):,} groups; --json lists all.", "dim")
    if summary["force_rmse"] is not None:
        say("F is per component; |ΔF| is the length of an atom's error vector.", "dim")
        if len(summary["elements"]) > 1:
            rows = [
                [name, f"{part['atoms']:,}", *(number(part[key], 1000) for key in _FORCE_KEYS)]
                for name, part in summary["elements"].items()
            ]
            table(["element", "atoms", *_FORCE_HEADERS], rows)


def _show_worst(worst: dict[str, Any]) -> None:
    units = {
        "energy": (1000, 1, "meV/atom"),
        "force": (1000, 1, "meV/Å"),
        "stress": (_GPA, 2, "GPa"),
    }
    rows = [
        [
            label * (rank == 0),
            number(e["error"], factor, decimals),
            unit,
            e["group"],
            e["structure"],
        ]
        for label, (factor, decimals, unit) in units.items()
        for rank, e in enumerate(worst[label])
    ]
    if rows:
        table(["worst", "error", "", "group", "structure"], rows, text_columns=(0, 2, 3, 4))


def _show_remarks(summary: dict[str, Any]) -> None:
    say()
    if summary["switched_off"]:
        say(f"Left out for a weight of 0: {count(summary['switched_off'], 'structure')}.")
    offset = summary["energy_mean_error"]
    if offset is not None and abs(offset) > max(0.02, 0.95 * summary["energy_rmse"]):
        say(
            f"The energies are off by a nearly constant {offset:+.3f} eV/atom. Were these data"
            " computed with the settings of the training data?"
        )
    if summary["extrapolating"] is not None:
        say(
            f"Beyond the training data (grade above 1): {summary['extrapolating']:,} of"
            f" {count(summary['structures'], 'structure')}; the largest grade is"
            f" {summary['grade_max']:.3g}."
        )
