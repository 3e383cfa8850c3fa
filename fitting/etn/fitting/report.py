"""What a fit tells its user: progress lines, notes in the model, and the files beside it."""

from __future__ import annotations

import re
from pathlib import Path

from etn._files import atomic_path, write_text
from etn._version import __version__
from etn.fitting.optimisers.descent import Descent
from etn.fitting.training_set.dataset import Score
from etn.model import Model, Network, Shape

# Name, unit, and the factor from eV and Å.
_QUANTITIES = ("energy", "meV/atom", 1e3), ("force", "meV/Å", 1e3), ("stress", "GPa", 160.21766)
_INHERITED = "Of the model that this one started from: "
_ABOUT_A_FIT = re.compile(
    "Fitted by etn |(Training|Validation) RMSE on |The pressure of the stress labels "
    "|The data never have |The compositions of the data |No energies were fitted"
    "|Left out as bad: |After [0-9]+ more steps on all |Hardened at |Shrunk from "
)
_LEAST_OFFSET = 0.05  # GPa, worth a note


def _errors(score: Score) -> list[float | None]:
    return [x and x * factor for x, (_, _, factor) in zip(score[1:], _QUANTITIES, strict=True)]


def _listed(score: Score) -> str:
    pairs = zip(_errors(score), _QUANTITIES, strict=True)
    return ", ".join(f"{float(f'{x:.3g}'):g} {unit}" for x, (_, unit, _) in pairs if x is not None)


def introduction(descent: Descent) -> str:
    """What is about to be fitted. Every rank must call it."""
    problem = descent.problem
    train, shape = problem.train, problem.settings.shape
    threads = sum(problem.team.gather(problem.team.threads))
    return (
        f"Fitting {' '.join(problem.elements)} to {train.n_structures} structures"
        f" ({train.n_atoms} atoms), with {problem.valid.n_structures} for validation, on"
        f" {threads} thread{'s' * (threads > 1)}.\n"
        f"Cutoff {problem.cutoff:g} Å, {descent.best.n_parameters} parameters"
        f"{f', shape {shape}' if isinstance(shape, Shape) else ''}."
    )


def header() -> str:
    """The two lines above those of `progress`."""
    names = "".join(f"{f'{name} ({unit})':>20}" for name, unit, _ in _QUANTITIES)
    return f"RMSE          {names}\nstep   seconds" + f"{'train':>11}{'valid':>9}" * 3


def progress(descent: Descent) -> str:
    """The latest step, with a star if it is the best."""
    index, step = len(descent.curve) - 1, descent.curve[-1]
    line = f"{index:4}{step.seconds:10.1f}"
    for pair in zip(_errors(step.train), _errors(step.valid), strict=True):
        train, valid = ("-" if x is None else f"{x:.4g}" for x in pair)
        line += f" {train:>10} {valid:>8}"
    return line + " *" * (index == descent.best_step)


def notes(descent: Descent, shape: Shape | Network | None) -> list[str]:
    """What a model's file says of its fit: the shape, then the errors of the best step."""
    problem, step = descent.problem, descent.curve[descent.best_step]
    kept_shape = isinstance(shape, Shape) and problem.adapted(shape.nodes()) == descent.best.nodes
    lines = [f"Fitted by etn {__version__}{f' with the shape {shape}' if kept_shape else ''}."]
    for name, data, score in (
        ("Training", problem.train, step.train),
        ("Validation", problem.valid, step.valid),
    ):
        if data.n_structures:
            lines.append(f"{name} RMSE on {data.n_structures} structures: {_listed(score)}.")
    if abs(step.pressure_offset) >= _LEAST_OFFSET:
        lines.append(
            f"The pressure of the stress labels is {step.pressure_offset:+.2f} GPa from what the"
            " energies imply, as with a Pulay stress. The model follows the energies, and these"
            " errors leave the offset out."
        )
    return lines


def polish_notes(last: Descent) -> list[str]:
    """The errors after the steps on all the data."""
    return [
        f"After {last.best_step} more steps on all {last.problem.train.n_structures} structures,"
        f" the RMSE on them is {_listed(last.curve[last.best_step].train)}."
    ]


def inherited_notes(parent: Model) -> list[str]:
    """The notes of a model to start from, such as its credit, less those about its own fit."""
    kept = (note for note in parent.notes if not _ABOUT_A_FIT.match(note))
    return [note if note.startswith(_INHERITED) else _INHERITED + note for note in kept]


def write_record(output: Path, descent: Descent) -> None:
    """The settings as a config, and the learning curve as a table and a picture."""
    stem = output.name.removesuffix(".etn")
    write_text(output.with_name(f"{stem}.settings.toml"), descent.problem.settings.toml())
    columns = [
        f"{part}_{name}"
        for part in ("train", "valid")
        for name in ("loss", "energy_rmse", "force_rmse", "stress_rmse")
    ]
    rows = [["step", "seconds", "objective", *columns]]
    for index, step in enumerate(descent.curve):
        values = index, step.seconds, step.objective, *step.train, *step.valid
        rows.append(["" if value is None else f"{value:.8g}" for value in values])
    write_text(output.with_name(f"{stem}.curve.csv"), "".join(",".join(row) + "\n" for row in rows))
    _plot(output.with_name(f"{stem}.curve.png"), descent)


def _plot(path: Path, descent: Descent) -> None:
    from matplotlib.figure import Figure

    shown = [k for k, error in enumerate(_errors(descent.curve[0].train)) if error is not None]
    figure = Figure(figsize=(3.6 * len(shown) + 0.5, 3.2), layout="constrained")
    steps = range(min(1, len(descent.curve) - 1), len(descent.curve))
    for axes, k in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        for part, label in ("train", "training"), ("valid", "validation"):
            errors = [_errors(getattr(descent.curve[i], part))[k] for i in steps]
            if errors[0] is not None:
                axes.plot(steps, [max(x or 0.0, 1e-6) for x in errors], ".-", label=label)
        axes.axvline(descent.best_step, color="grey", linestyle=":", label="kept")
        axes.set(xlabel="step", ylabel="{} RMSE ({})".format(*_QUANTITIES[k]), yscale="log")
        axes.xaxis.get_major_locator().set_params(integer=True)
    figure.axes[0].legend()
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=110)
