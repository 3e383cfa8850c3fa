"""`etn select`: the candidates that are most worth labelling."""

from pathlib import Path
from typing import Annotated, Any

import typer

from etn.cli.arguments import Json, ModelPath, require_not_input, require_xyz_output
from etn.cli.data_info import say_more
from etn.cli.data_options import with_read_options
from etn.cli.terminal import count, print_json, say, table

_MAX_LISTED = 20


@with_read_options
def command(
    model_path: ModelPath,
    candidates: Annotated[
        list[str],
        typer.Argument(metavar="CANDIDATES...", help="LAMMPS dumps, or any other structures."),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT.xyz", help="The chosen, best first.")
    ],
    n: Annotated[
        int | None,
        typer.Option(
            "-n", metavar="N", min=1, help="How many. By default, as many as cover the rest."
        ),
    ] = None,
    threshold: Annotated[
        float | None,
        typer.Option(metavar="GRADE", help="Choose only above this grade: 1, or 0 with -n."),
    ] = None,
    max_grade: Annotated[
        float | None, typer.Option(metavar="GRADE", help="Pass over candidates above this grade.")
    ] = None,
    keep_labels: Annotated[
        bool, typer.Option("--keep-labels", help="Keep the energies, forces and stresses.")
    ] = False,
    as_json: Json = False,
    *,
    read_options: dict[str, Any],
) -> None:
    """Choose the structures that would teach a model most."""
    from etn.analysis import select
    from etn.data import origin, read, write
    from etn.model import load

    require_xyz_output(output)
    model = load(model_path)
    if not keep_labels:  # those of a trajectory are the model's own, and must not pass for DFT
        dropped = dict.fromkeys(("energy_key", "forces_key", "stress_key"), "none")
        read_options = {k: v for k, v in read_options.items() if k != "virial_key"} | dropped
    structures = read(candidates, require_labels=False, **read_options)
    require_not_input(output, structures)
    picks = select(model, structures, n, threshold, max_grade)
    chosen = [structures[pick.candidate] for pick in picks]
    places = [origin(structures[pick.candidate], pick.candidate) for pick in picks]
    for atoms, pick, place in zip(chosen, picks, places, strict=True):
        atoms.info.update(source=place, etn_max_grade=pick.grade)
    write(output, chosen)  # also when empty, or a loop would label the last round's file again

    if as_json:
        selected = [{"structure": at, **p._asdict()} for p, at in zip(picks, places, strict=True)]
        print_json({"candidates": len(structures), "selected": selected})
        return
    if not picks:
        say(f"No candidate has a grade in the range asked for, so {output} is empty.")
        return
    say(f"Wrote {len(picks):,} of {count(len(structures), 'candidate')} to {output}", "bold")
    rows = [
        [place, f"{pick.grade:.3g}", f"{pick.remaining_grade:.3g}"]
        for pick, place in zip(picks[:_MAX_LISTED], places, strict=False)
    ]
    table(["structure", "grade", "after the\nearlier picks"], rows)
    say_more(len(picks) - _MAX_LISTED)
