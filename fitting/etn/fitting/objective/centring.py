"""The means of the scalar features, and how a finished model takes their removal in."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from etn.algebra.irreps import SCALAR
from etn.fitting.training_set.moments import Moments
from etn.model.arrays import Array, ArraySpec, Role
from etn.model.nodes import Dot, Features, Node, Tensor, input_axis, output_axis, tensor_blocks
from etn.model.symmetry import closing_partner


class Centre:
    """The mean of the scalar channels of one features node, as a function of its arrays.

    `specs` are those of a network in which the node has a bias. If it has none of its own, all
    species share one mean.
    """

    def __init__(
        self, index: int, node: Features, specs: Mapping[str, ArraySpec], moments: Moments
    ) -> None:
        self._names = {
            spec.role: name
            for name, spec in specs.items()
            if spec.node == index and not spec.reads_inputs and spec.irreps in ((), (SCALAR,))
        }
        self.index = index
        self.has_bias = node.bias
        self.bias = self._names[Role.BIAS]
        self._means = moments.means[:, :, : node.radial[0]]
        n = len(moments.shares)
        # The share [u, s] of centres s in the mean that is taken from species u.
        self._mixing = np.eye(n) if node.bias else np.tile(moments.shares, (n, 1))

    def value(self, arrays: Mapping[str, Array]) -> Array:
        """[species, channel]."""
        radial = arrays[self._names[Role.RADIAL]]
        return np.einsum("nak,uak->un", radial, self._weighted(arrays))

    def derivatives(self, arrays: Mapping[str, Array]) -> Iterator[tuple[str, Array]]:
        """Each array that it depends on, with the derivative [species, channel, *extents]."""
        names = self._names
        radial = arrays[names[Role.RADIAL]]
        weighted = self._weighted(arrays)
        yield names[Role.RADIAL], np.einsum("nm,uak->unmak", np.eye(len(radial)), weighted)
        by_pair = np.einsum("nak,sta->nkst", radial, self._means)
        by_pair = np.einsum("us,nkst->unkst", self._mixing, by_pair)
        if Role.CENTRE_FACTOR not in names:
            yield names[Role.SPECIES], by_pair
            return
        g, u, v = self._factors(arrays)
        by_side = by_pair @ v.T  # [u, n, k, s, q]
        yield names[Role.SPECIES], u @ by_side
        yield names[Role.CENTRE_FACTOR], np.einsum("unksq,kpq->unps", by_side, g)
        yield names[Role.NEIGHBOUR_FACTOR], np.einsum("unkpt,kpq->unqt", u @ by_pair, g)

    def _factors(self, arrays: Mapping[str, Array]) -> list[Array]:
        roles = Role.SPECIES, Role.CENTRE_FACTOR, Role.NEIGHBOUR_FACTOR
        return [arrays[self._names[role]] for role in roles]

    def _weighted(self, arrays: Mapping[str, Array]) -> Array:
        """The mean of each basis function's sum, [species, basis function, rank]."""
        pairs = arrays[self._names[Role.SPECIES]]
        if Role.CENTRE_FACTOR in self._names:
            g, u, v = self._factors(arrays)
            pairs = u.T @ g @ v
        return np.tensordot(self._mixing, np.einsum("kst,sta->sak", pairs, self._means), 1)


def needs_biases(nodes: tuple[Node, ...]) -> bool:
    """Whether some reader of features is beyond `shift_inputs`."""
    for node in nodes:
        if isinstance(node, Tensor) and node.shares is not None:
            return True
        if isinstance(node, Features | Tensor):
            continue
        for source in node.inputs:
            other = sum(node.inputs) - source
            closed = isinstance(node, Dot) and isinstance(nodes[other], Tensor)
            if isinstance(nodes[source], Features) and not (
                closed and closing_partner(nodes, other) == source
            ):
                return True
    return False


def shift_inputs(
    nodes: tuple[Node, ...], arrays: dict[str, Array], index: int, shift: Array
) -> None:
    """Make the readers of a features node act as if `shift` were added to its scalar channels."""
    for reader, node in enumerate(nodes):
        if not isinstance(node, Tensor) or node.shares is not None:
            continue
        for name, irreps in tensor_blocks(nodes, reader).items():
            for leg, source in enumerate(node.inputs):
                if source == index and irreps[leg] == SCALAR:
                    block = np.moveaxis(arrays[name], input_axis(node, leg), 0)
                    block[0] += np.tensordot(shift, block[1:], 1)
            if irreps[-1] == SCALAR and closing_partner(nodes, reader) == index:
                block = np.moveaxis(arrays[name], output_axis(node), 0)
                block[0] += np.tensordot(shift, block[1:], 1)
