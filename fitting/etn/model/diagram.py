"""The diagram of a network."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from etn._files import PathLike, atomic_path
from etn.algebra.irreps import format_space
from etn.errors import EtnError
from etn.model.nodes import Features, Node, Tensor

_COLOURS = {"features": "#d9ead3", "linear": "#cfe2f3", "product": "#fce5cd", "dot": "#eeeeee"}
_OTHER_COLOUR = "#ead1dc"


def draw(nodes: Sequence[Node], path: PathLike) -> None:
    """Nodes are boxes, with their inputs above them. A dashed line joins those that share."""
    if not nodes:
        raise EtnError("the network has no nodes to draw")
    depths: list[int] = []
    for node in nodes:
        depths.append(0 if isinstance(node, Features) else 1 + max(depths[i] for i in node.inputs))
    places = [
        (depths[:index].count(depth) - (depths.count(depth) - 1) / 2, -depth)
        for index, depth in enumerate(depths)
    ]
    width, height = max(map(depths.count, depths)) + 1, max(depths) + 1
    figure = Figure(figsize=(2.0 * width, 1.05 * height), layout="constrained")
    kind = Path(path).suffix[1:].lower()
    if kind not in figure.canvas.get_supported_filetypes():
        raise EtnError(f"{path}: a diagram needs a suffix such as .png, .svg or .pdf")
    axes = figure.subplots()
    axes.set(xlim=(-width / 2, width / 2), ylim=(0.5 - height, 0.5))
    axes.set_axis_off()

    def line(start: int, end: int, bend: float, style: str = "-") -> None:
        look = {"arrowstyle": "-", "linestyle": style, "connectionstyle": f"arc3,rad={bend}"}
        axes.annotate("", places[end], places[start], arrowprops=look, zorder=1)

    for index, node in enumerate(nodes):
        for leg, source in enumerate(node.inputs):
            # A line bends round the levels that it skips, and away from its twin.
            levels = depths[index] - depths[source]
            size = 1.7 / levels if levels > 1 else 0.2 * (node.inputs.count(source) - 1)
            line(source, index, size * (1 - 2 * leg))
        if isinstance(node, Tensor) and node.shares is not None:
            line(node.shares, index, 0.1, "--")
        word = str(node).split()[0]
        box = {"boxstyle": "round", "facecolor": _COLOURS.get(word, _OTHER_COLOUR)}
        label = f"{index} {word}\n{textwrap.fill(format_space(node.space), 20)}"
        axes.text(*places[index], label, ha="center", va="center", fontsize=8, bbox=box, zorder=2)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=kind, dpi=130)
