"""The networks among which a fit chooses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from etn.algebra.irreps import Irrep, format_space
from etn.fitting.presets import FACTORISED_FROM, preset
from etn.model import Network, Shape
from etn.model.network import Output


class _Width(NamedTuple):
    """Radial functions for l = 0; the channels of each l in a train, in a tree and in its bonds."""

    radial: int
    train: tuple[int, ...]
    tree: tuple[int, ...]
    bond: tuple[int, ...]


_NARROWEST = _Width(7, (3, 2, 1), (3, 2, 1), (2, 1))
_ONE_ELEMENT = (
    _NARROWEST,
    _Width(8, (4, 3, 2, 2, 1), (4, 3, 2, 2, 1), (2, 1, 1)),
    _Width(10, (6, 4, 3, 3, 2, 1), (5, 4, 3, 3, 2), (3, 2, 1)),
    _Width(12, (7, 6, 5, 4, 3, 2, 2), (6, 5, 4, 3, 2), (3, 2, 1, 1, 1)),
)
_FEW_ELEMENTS = (
    _NARROWEST,
    _Width(8, (5, 3, 2, 1), (4, 3, 2, 1), (2, 1, 1)),
    _Width(9, (7, 5, 3, 2), (6, 4, 3, 2), (3, 2, 1)),
    _Width(12, (10, 7, 5, 3, 2), (7, 5, 4, 3, 2), (4, 3, 2)),
    _Width(12, (12, 9, 7, 5, 3), (9, 7, 5, 4, 2), (5, 4, 3, 1)),
)
_MANY_ELEMENTS = (
    _NARROWEST,
    _Width(7, (5, 3, 2), (4, 3, 2), (2, 1)),
    _Width(7, (7, 4, 2, 1), (6, 3, 2, 1), (3, 2, 1)),
    _Width(9, (10, 6, 4, 3, 2), (8, 5, 4, 2, 1), (4, 3, 2)),
    _Width(10, (14, 10, 7, 5, 3), (11, 8, 6, 4, 2), (5, 4, 3, 1)),
)
SIZES = {"small": 1, "medium": 2, "large": 3}  # the width of each preset

# With two ranges: the far features' channels, what the near ones give up for them, and the most
# radial functions of either.
_FAR_CHANNELS = 3, 2, 1
_NEAR_LESS = 2, 1, 0
_TWO_RANGE_RADIAL = 8


@dataclass(frozen=True)
class Design:
    """One candidate.

    Attributes:
        width: Its place in the list of widths for so many elements.
        topology: "train" is one product of three features, and "tree" one of three products.
        near: If not None, most channels end at this distance, and a few of low l go to the cutoff.
        plain: Take the preset of that width, whose products are the same for all elements.
    """

    n_species: int
    cutoff: float
    width: int = SIZES["medium"]
    topology: str = "train"
    near: float | None = None
    plain: bool = False

    @property
    def widths(self) -> Sequence[_Width]:
        """From the narrowest to the widest."""
        if self.n_species == 1:
            return _ONE_ELEMENT
        return _FEW_ELEMENTS if self.n_species < FACTORISED_FROM else _MANY_ELEMENTS

    def shape(self) -> Shape | Network:
        """The network."""
        size = {width: name for name, width in SIZES.items()}.get(self.width)
        width = self.widths[self.width]
        if size and self.near is None and (self.plain or self.n_species == 1):
            shape = preset(size, self.n_species, self.topology)
            channels = width.tree if self.topology == "tree" else width.train
            return shape if self.plain else replace(shape, n_l=len(channels), radial_rank=channels)
        network = Network()
        x = self._features(network, width)
        if self.topology == "tree":
            bond = format_space({Irrep.harmonic(l): n for l, n in enumerate(width.bond)})
            first, second, x = (network.product(x, x, bond) for _ in range(3))
            network.dot(network.product(first, second, bond), x)
        else:
            own = 1 < self.n_species < FACTORISED_FROM
            network.dot(network.product(x, x, x.irreps, per_element=own), x)
        return network

    def _features(self, network: Network, width: _Width) -> Output:
        def sums(radial: int, channels: Sequence[int], within: float | None = None) -> Output:
            # Counts fall with l as in the presets.
            rank = 1 if self.n_species == 1 else min(self.n_species + 1, 5)
            like = Shape(radial, 2, len(channels), rank, 1, 1, decay=3.0).nodes()[0]
            return network.features(
                getattr(like, "radial", radial),
                channels,
                getattr(like, "species", rank),
                factors=5 if self.n_species >= FACTORISED_FROM else 0,
                bias=True,
                within=within,
            )

        channels = width.tree if self.topology == "tree" else width.train
        if self.near is None:
            return sums(width.radial, channels)
        radial, less = min(width.radial, _TWO_RANGE_RADIAL), dict(enumerate(_NEAR_LESS))
        near = sums(radial, [n - less.get(l, 0) for l, n in enumerate(channels)], self.near)
        return network.join(near, sums(radial, _FAR_CHANNELS))

    def __str__(self) -> str:
        size = ("tiny", *SIZES, "very large")[self.width]
        near = f" (most channels within {self.near:g} Å)" if self.near else ""
        return f"a {size} {self.topology} at {self.cutoff:g} Å{near}"
