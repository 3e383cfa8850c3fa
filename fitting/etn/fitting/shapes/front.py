"""The trials of a shape search, and their front as models, a table and a plot."""

from __future__ import annotations

import csv
import re
import shutil
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from etn._files import atomic_path


@dataclass(frozen=True)
class Trial:
    """A fitted shape. The loss is a mean over repeats; the errors (eV, Å) are the best's."""

    shape: str
    parameters: int
    cost: int
    loss: float
    energy_rmse: float | None
    force_rmse: float | None
    stress_rmse: float | None

    @property
    def file(self) -> str:
        """The name of its model."""
        return "-".join(re.findall(r"\d+", self.shape)[:6]) + ".etn"


def write_front(folder: Path, trials: Sequence[Trial], rank_by: str) -> list[Trial]:
    """Write the trials that no smaller one beats, and return them."""
    front: list[Trial] = []
    for trial in sorted(trials, key=lambda trial: (getattr(trial, rank_by), trial.loss)):
        if not front or trial.loss < front[-1].loss:
            front.append(trial)
    for trial in trials:
        if trial in front:
            with atomic_path(folder / trial.file) as temporary:
                shutil.copyfile(folder / "trials" / trial.file, temporary)
        else:
            (folder / trial.file).unlink(missing_ok=True)
    with atomic_path(folder / "front.csv") as temporary, temporary.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["model", *(field.name for field in fields(Trial))])
        writer.writerows([trial.file, *astuple(trial)] for trial in front)
    if front:
        _plot(folder / "front.png", trials, front, rank_by)
    return front


def _plot(path: Path, trials: Sequence[Trial], front: Sequence[Trial], rank_by: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.5, 4.5), layout="constrained")
    axes = figure.subplots()
    for shown, style, colour, label in (
        (trials, ".", "silver", "tried"),
        (front, "o-", "C0", "front"),
    ):
        sizes = [getattr(trial, rank_by) for trial in shown]
        axes.loglog(sizes, [trial.loss for trial in shown], style, color=colour, label=label)
    for trial in front[:: -1 - len(front) // 10]:
        place = getattr(trial, rank_by), trial.loss
        axes.annotate(
            trial.file[:-4].replace("-", ","), place, (5, 5), textcoords="offset points", fontsize=7
        )
    size = "parameters" if rank_by == "parameters" else "multiply-adds per atom and MD step"
    axes.set(xlabel=size, ylabel="validation loss")
    axes.legend()
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=120)
