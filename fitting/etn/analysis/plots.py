"""Figures, drawn without pyplot so that they need no display."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from ase.units import GPa
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter

from etn._files import PathLike, atomic_path, require_writable
from etn.analysis.batches import Array
from etn.analysis.comparison import Compared, by_group
from etn.analysis.holes import Curve
from etn.errors import EtnError

# label: title, unit, factor to that unit, unit of the error, factor from the one to the other
_PANELS = {
    "energy": ("Energy", "eV/atom", 1.0, "meV/atom", 1000.0),
    "forces": ("Force components", "eV/Å", 1.0, "meV/Å", 1000.0),
    "stress": ("Stress components", "GPa", 1 / GPa, "GPa", 1.0),
}
_MAX_POINTS = 60_000
_MAX_LEGEND = 20


def require_plottable(path: PathLike) -> None:
    """Fail now, before long work, if no figure could be saved under this name."""
    require_writable(path)
    if Path(path).suffix.lower()[1:] not in set(FigureCanvasBase.get_supported_filetypes()) - {
        "pgf"
    }:
        raise EtnError(f"{path}: end the name of a plot in .png, .pdf or .svg")


@contextmanager
def _figure(path: PathLike, width: float, height: float) -> Iterator[Figure]:
    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False}):
        figure = Figure((width, height), dpi=130, layout="constrained")
        yield figure
        with atomic_path(path) as temporary:
            figure.savefig(temporary, format=Path(path).suffix.lower()[1:])


def plot_errors(path: PathLike, compared: Sequence[Compared], title: str) -> None:
    """For each label a parity plot, and under it the error against the reference."""
    groups = by_group(compared)
    if len(groups) > _MAX_LEGEND:
        groups = {"all": list(compared)}
    palette = matplotlib.colormaps["tab10" if len(groups) <= 10 else "tab20"]
    colours = palette(np.arange(len(groups)))
    present = [label for label in _PANELS if any(item.pair(label) for item in compared)]
    with _figure(path, 4 * len(present) + 1.5, 6.6) as figure:
        axes = figure.subplots(2, len(present), squeeze=False, sharex="col", height_ratios=[3, 2])
        for label, (parity, residual) in zip(present, axes.T, strict=True):
            pairs = [
                (pair, index)
                for index, part in enumerate(groups.values())
                for item in part
                if (pair := item.pair(label))
            ]
            reference, predicted = np.concatenate([pair for pair, _ in pairs], axis=1)
            owners = np.concatenate([np.full(len(pair[0]), index) for pair, index in pairs])
            _panel(parity, residual, label, reference, predicted, colours[owners])
        if len(groups) > 1:
            marks = [Line2D([], [], marker="o", linestyle="", color=colour) for colour in colours]
            figure.legend(marks, [name[:30] for name in groups], loc="outside right center")
        figure.suptitle(title)


def _panel(parity: Any, residual: Any, label: str, x: Array, y: Array, colours: Array) -> None:
    title, unit, factor, error_unit, error_factor = _PANELS[label]
    x, y = factor * x, factor * y
    error = error_factor * (y - x)
    # In random order, so that no group hides another; a sample never drops the largest errors.
    shown = np.random.default_rng(0).permutation(len(x))
    if len(x) > _MAX_POINTS:
        shown = np.concatenate([shown[:_MAX_POINTS], np.argsort(np.abs(error))[-2000:]])
    size = 18 if len(x) < 500 else 7 if len(x) < 5000 else 3
    style = {"c": colours[shown], "s": size, "linewidths": 0, "alpha": 0.8, "rasterized": True}
    parity.axline((x[0], x[0]), slope=1, color="0.6", linewidth=0.8, zorder=0)
    parity.scatter(x[shown], y[shown], **style)
    parity.set(title=title, ylabel=f"model, {unit}")
    rmse, mae = np.sqrt(np.mean(error**2)), np.mean(np.abs(error))
    text = f"RMSE {rmse:.3g} {error_unit}\nMAE {mae:.3g} {error_unit}"
    parity.text(0.04, 0.96, text, transform=parity.transAxes, verticalalignment="top")
    residual.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    residual.scatter(x[shown], error[shown], **style)
    residual.set(xlabel=f"reference, {unit}", ylabel=f"model − reference, {error_unit}")
    for axis in parity, residual:
        axis.ticklabel_format(useOffset=False)
        axis.locator_params(axis="x", nbins=5)


def plot_learning(path: PathLike, points: Sequence[tuple[int, float]]) -> None:
    """Force errors in meV/Å against numbers of labels."""
    with _figure(path, 5.5, 3.2) as figure:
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
    with _figure(path, 5.5 * len(panels), 4.5) as figure:
        axes = figure.subplots(1, len(panels), squeeze=False)[0]
        for axis, (curves, name, label) in zip(axes, panels, strict=True):
            axis.set_yscale("symlog", linthresh=1)
            lines = [
                axis.plot(c.x, c.energies - c.energies[0], "--" if c.problem else "-")[0]
                for c in curves
            ]
            axis.axhline(0, color="0.6", linewidth=0.8, zorder=0)
            axis.yaxis.set_major_formatter("{x:g}")
            axis.set(title=name, xlabel=label, ylabel="change of energy, eV/atom")
            if len(curves) <= _MAX_LEGEND:
                names = [c.name.removeprefix("the ")[-40:] for c in curves]
                axis.legend(lines, names, fontsize="small", loc="upper right")
        figure.suptitle(title)


def plot_properties(path: PathLike, compounds: Sequence[Mapping[str, Any]], title: str) -> None:
    """A row for each result of `compound_properties`. Imaginary frequencies lie below zero."""
    with _figure(path, 11, 3.6 * len(compounds)) as figure:
        rows = figure.subplots(len(compounds), 2, squeeze=False, width_ratios=[1, 2])
        for (left, right), compound in zip(rows, compounds, strict=True):
            curve = compound["equation_of_state"]
            energies = 1000 * (np.array(curve["energies"]) - compound["energy"])
            left.plot(curve["volumes"], energies, "o-")
            left.set(title=compound["formula"], xlabel="volume, Å³/atom", ylabel="meV/atom")
            if bands := (compound["phonons"] or {}).get("dispersion"):
                _draw_bands(right, bands)
            else:
                right.text(0.5, 0.5, "The cell is too large for a dispersion.", ha="center")
                right.set_axis_off()
        figure.suptitle(title)


def _draw_bands(axis: Any, bands: Mapping[str, Any]) -> None:
    x, frequencies = np.array(bands["distances"]), np.array(bands["frequencies"])
    for part in np.split(np.arange(len(x)), np.flatnonzero(np.diff(x) == 0) + 1):
        axis.plot(x[part], frequencies[part], color="C0", linewidth=1)
    names: dict[float, list[str]] = {}  # the path jumps where two names share a place
    for place, label in zip(bands["ticks"], bands["labels"], strict=True):
        names.setdefault(place, []).append("Γ" if label == "G" else label)
    axis.set_xticks(list(names), ["|".join(labels) for labels in names.values()])
    axis.axhline(0, color="0.6", linewidth=0.8)
    axis.grid(axis="x")
    axis.set(xlim=(x[0], x[-1]), ylabel="frequency, THz")
