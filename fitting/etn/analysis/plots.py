"""Figures, drawn without pyplot so that they need no display."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.ticker import LogFormatter

from etn._files import PathLike
from etn.analysis.batches import UNITS, Array
from etn.analysis.comparison import Compared, by_group
from etn.analysis.holes import Curve
from etn.properties.plots import require_plottable as require_plottable
from etn.properties.plots import saved_figure


def _colours(count: int) -> Sequence[Any]:
    """So many distinct colours; none if there are not enough, when a legend would mislead."""
    palette = matplotlib.color_sequences["tab10" if count <= 10 else "tab20"]
    return palette[:count] if count <= len(palette) else []


def plot_errors(path: PathLike, compared: Sequence[Compared], title: str) -> None:
    """For each label a parity plot, and under it the error against the reference."""
    groups = by_group(compared)
    groups = groups if _colours(len(groups)) else {"all": list(compared)}
    colours = dict(zip(groups, _colours(len(groups)), strict=True))
    present = [label for label in UNITS if any(item.pair(label) for item in compared)]
    with saved_figure(path, 4 * len(present) + 1.5, 6.6) as figure:
        axes = figure.subplots(2, len(present), squeeze=False, sharex="col", height_ratios=[3, 2])
        for label, (parity, residual) in zip(present, axes.T, strict=True):
            points = {
                colours[name]: np.hstack(pairs)
                for name, part in groups.items()
                if (pairs := [pair for item in part if (pair := item.pair(label))])
            }
            _panel(parity, residual, label, points)
        if len(groups) > 1:
            marks = [axes[0, 0].plot([], "o", color=colour)[0] for colour in colours.values()]
            figure.legend(marks, [name[:30] for name in groups], loc="outside right center")
        figure.suptitle(title)


def _panel(parity: Any, residual: Any, label: str, points: Mapping[Any, Array]) -> None:
    """`points` has the references and the predictions of each colour."""
    title, unit, factor, error_unit, error_factor = UNITS[label]
    reference, predicted = np.hstack(list(points.values()))
    size = 4 if len(reference) < 500 else 2.6 if len(reference) < 5000 else 1.7
    style = {"markersize": size, "markeredgewidth": 0, "alpha": 0.8, "rasterized": True}
    # The largest group comes first, so that it hides no other.
    for colour, (x, y) in sorted(points.items(), key=lambda entry: -entry[1].size):
        parity.plot(factor * x, factor * y, "o", color=colour, **style)
        residual.plot(factor * x, error_factor * (y - x), "o", color=colour, **style)
    parity.axline([factor * reference[0]] * 2, slope=1, color="0.6", linewidth=0.8, zorder=0)
    parity.set(title=title, ylabel=f"model, {unit}")
    error = error_factor * (predicted - reference)
    rmse, mae = np.sqrt(np.mean(error**2)), np.mean(np.abs(error))
    text = f"RMSE {rmse:.3g} {error_unit}\nMAE {mae:.3g} {error_unit}"
    parity.text(0.04, 0.96, text, transform=parity.transAxes, verticalalignment="top")
    residual.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    residual.set(xlabel=f"reference, {unit}", ylabel=f"model − reference, {error_unit}")
    for axis in parity, residual:
        axis.ticklabel_format(useOffset=False)
        axis.locator_params(axis="x", nbins=5)


def plot_learning(path: PathLike, points: Sequence[tuple[int, float]]) -> None:
    """Force errors in meV/Å against numbers of labels."""
    with saved_figure(path, 5.5, 3.2) as figure:
        axis = figure.subplots()
        axis.plot(*zip(*points, strict=True), "o-")
        axis.set(xlabel="labels", ylabel="force RMSE on held-out frames, meV/Å", yscale="log")
        axis.yaxis.set_major_formatter("{x:g}")
        axis.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))


def plot_curves(
    path: PathLike, dimers: Sequence[Curve], compressions: Sequence[Curve], title: str
) -> None:
    """The curves of the hole scan, on a scale that is linear up to 1 eV and logarithmic beyond."""
    panels = [(dimers, "Dimers", "distance, Å")]
    panels += [(compressions, "Compression", "fraction of the volume")] * bool(compressions)
    with saved_figure(path, 5.5 * len(panels), 4.5) as figure:
        axes = figure.subplots(1, len(panels), squeeze=False)[0]
        for axis, (curves, name, label) in zip(axes, panels, strict=True):
            axis.set_yscale("symlog", linthresh=1)
            axis.set_prop_cycle(color=_colours(len(curves)) or ["C0"])
            lines = [
                axis.plot(c.x, c.energies - c.energies[0], "--" if c.problem else "-")[0]
                for c in curves
            ]
            axis.axhline(0, color="0.6", linewidth=0.8, zorder=0)
            axis.yaxis.set_major_formatter("{x:g}")
            axis.set(title=name, xlabel=label, ylabel="change of energy, eV/atom")
            if _colours(len(curves)):
                names = [c.name.removeprefix("the ")[-40:] for c in curves]
                axis.legend(lines, names, fontsize="small", loc="upper right")
        figure.suptitle(title)
