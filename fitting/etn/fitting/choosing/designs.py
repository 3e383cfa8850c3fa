"""The networks among which a fit chooses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from etn.algebra.irreps import Irrep, format_space
from etn.fitting.objective.kinship import TIED_FROM
from etn.fitting.presets import Size, sizes
from etn.fitting.settings import Settings
from etn.model import Network, Shape
from etn.model.network import Output

# With two ranges, the far features have these channels, of which the near ones give up all but one
# for each l. Each range is narrow, and so has the radial functions of a small network.
_FAR_CHANNELS = 3, 2, 1


@dataclass(frozen=True)
class Design:
    """One candidate.

    Attributes:
        size: Its name in the table of sizes.
        topology: "train" is one product of three features, and "tree" one of three products.
        near: If not None, most channels end at this distance, and a few of low l go to the cutoff.
        plain: It is a `Shape`, whose products are the same for all elements.
    """

    n_species: int
    cutoff: float
    size: str = "medium"
    topology: str = "train"
    near: float | None = None
    plain: bool = False

    def resized(self, rows: int) -> Design | None:
        """So many rows up or down the table, if there is such a size."""
        names = list(sizes(self.n_species))
        place = names.index(self.size) + rows
        return replace(self, size=names[place]) if 0 <= place < len(names) else None

    def shape(self, size: Size | None = None) -> Shape | Network:
        """The network, with these counts in place of those of its size."""
        size = size or sizes(self.n_species)[self.size]
        if self.near is None and (self.plain or self.n_species == 1):
            return size.shape(self.n_species, self.topology)
        network = Network()
        x = self._features(network, size)
        if self.topology == "tree":
            bond = format_space({Irrep.harmonic(l): n for l, n in enumerate(size.bond) if n})
            first, second, x = (network.product(x, x, bond) for _ in range(3))
            network.dot(network.product(first, second, bond), x)
        else:
            own = 1 < self.n_species < TIED_FROM
            network.dot(network.product(x, x, x.irreps, per_element=own), x)
        return network

    def asked(self, settings: Settings, size: Size | None = None) -> Shape | Network:
        """The same with the messages that the settings ask for, unless they give a shape."""
        shape = settings.shape or self.shape(size)
        return settings.wired(shape) if settings.shape or self.plain else shape

    def _features(self, network: Network, size: Size) -> Output:
        def sums(radial: int, channels: Sequence[int], within: float | None = None) -> Output:
            plain = Size(radial, tuple(channels), (), ()).shape(self.n_species, "train")
            like = vars(plain.nodes()[0])
            counts = like["radial"], channels, like["species"]
            return network.features(*counts, factors=plain.factors, bias=True, within=within)

        channels = size.tree if self.topology == "tree" else size.train
        if self.near is None:
            return sums(size.radial, channels)
        radial = min(size.radial, sizes(1)["small"].radial)
        near = [n + 1 - far for n, far in zip_longest(channels, _FAR_CHANNELS, fillvalue=1)]
        return network.join(sums(radial, near, self.near), sums(radial, _FAR_CHANNELS))

    def __str__(self) -> str:
        near = f" (most channels within {self.near:g} Å)" if self.near else ""
        return f"a {self.size} {self.topology} at {self.cutoff:g} Å{near}"
