"""The small changes that make a network cheaper."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from etn.model.arrays import Array
from etn.model.channels import Block, blocks, without_channel
from etn.model.nodes import Features, Node, array_shapes

SHORTER = 0.95  # of a cutoff
_FEWER_RADIAL = 2  # since the kernel takes them in pairs
_LEAST_RADIAL = 4


class Draft(NamedTuple):
    """A network with its arrays in a fit's coordinates, which mean much the same after a cut."""

    nodes: tuple[Node, ...]
    cutoff: float
    arrays: dict[str, Array]


@dataclass(frozen=True)
class FewerChannels:
    """One block loses its weakest channel."""

    block: Block

    def __call__(self, draft: Draft) -> Draft:
        """The draft after the cut."""
        nodes, arrays = without_channel(draft.nodes, draft.arrays, self.block)
        return Draft(nodes, draft.cutoff, arrays)

    def __str__(self) -> str:
        return f"a channel of l = {self.block.irrep.l} less in node {self.block.node}"


@dataclass(frozen=True)
class FewerRadial:
    """Features lose the roughest radial functions of one l."""

    node: int
    l: int

    def __call__(self, draft: Draft) -> Draft:
        """The draft after the cut."""
        nodes, node = list(draft.nodes), draft.nodes[self.node]
        assert isinstance(node, Features)
        radial = list(node.radial)
        radial[self.l] = (radial[self.l] - 1) // _FEWER_RADIAL * _FEWER_RADIAL
        nodes[self.node] = replace(node, radial=tuple(radial))
        shapes = array_shapes(nodes, len(draft.arrays["lone_energy"]))
        arrays = {name: draft.arrays[name][*map(slice, shapes[name])] for name in shapes}
        return Draft(tuple(nodes), draft.cutoff, arrays)

    def __str__(self) -> str:
        return f"fewer radial functions of l = {self.l} in node {self.node}"


@dataclass(frozen=True)
class Shorter:
    """The cutoff of one features node shrinks; or with None, that of the model."""

    node: int | None = None

    def __call__(self, draft: Draft) -> Draft:
        """The draft after the cut."""
        nodes, cutoff = list(draft.nodes), draft.cutoff
        if self.node is None:
            cutoff = round(SHORTER * cutoff, 2)
        for index, node in enumerate(nodes):
            if isinstance(node, Features) and node.within:
                within = round(SHORTER * node.within, 2) if index == self.node else node.within
                nodes[index] = replace(node, within=within if within < cutoff else None)
        return Draft(tuple(nodes), cutoff, draft.arrays)

    def __str__(self) -> str:
        return "a shorter cutoff" + ("" if self.node is None else f" in node {self.node}")


Cut = FewerChannels | FewerRadial | Shorter


def cuts(nodes: tuple[Node, ...]) -> Iterator[Cut]:
    """All that this network can take."""
    yield Shorter()
    yield from map(FewerChannels, blocks(nodes))
    for index, node in enumerate(nodes):
        if isinstance(node, Features):
            if node.within:
                yield Shorter(index)
            yield from (
                FewerRadial(index, l) for l, n in enumerate(node.radial) if n > _LEAST_RADIAL
            )
