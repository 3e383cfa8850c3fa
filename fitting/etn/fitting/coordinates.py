"""The well-conditioned coordinates in which a model is fitted.

In them the scalar features are centred, the radial basis of each l is whitened against the
training set, and a coefficient of order 1 is an effect of order 1 eV. All of that is folded back
into the coefficients of the finished model, so it costs nothing in MD.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from ase.units import GPa
from scipy import sparse

from etn.algebra.irreps import SCALAR
from etn.fitting.survey import Moments
from etn.model.model import Array, Model, checked_shapes, split_parameters
from etn.model.nodes import (
    Dot,
    Features,
    Message,
    Node,
    Tensor,
    array_shapes,
    input_axis,
    output_axis,
    tensor_blocks,
)
from etn.model.symmetry import canonical, closing_partner, multiplicities

# Directions in which the data hardly vary are not blown up: the covariance gets these shares of
# what random bonds, and of what any smooth function, would give.
BOND_FLOOR = 0.01
SMOOTH_FLOOR = 0.001
# The spread of the length of one channel.
FEATURE_SIZE = 0.3
MESSAGE_GAIN = 0.5


class Coordinates:
    """Maps a vector z to the parameters of `working`, a copy of the network with biases.

    z has the network's independent parameters in their order. Its `lone_energy` part is the energy
    offset of each species, less `baseline`. Its last entry is no part of the model: it is the
    pressure, in GPa, by which the stress labels are offset from what the energies imply.
    """

    def __init__(self, template: Model, moments: Moments, baseline: Array) -> None:
        self.template = template
        self.moments = moments
        self.baseline = baseline
        n_species = len(template.elements)
        self.shapes = checked_shapes(template.nodes, n_species)
        self._counts = multiplicities(template.nodes, n_species)
        self._free = np.concatenate([count.ravel() > 0 for count in self._counts.values()])
        self.size = int(self._free.sum()) + 1
        nodes = tuple(
            replace(n, bias=True) if isinstance(n, Features) else n for n in template.nodes
        )
        self._working_shapes = array_shapes(nodes, n_species)
        zeros = {name: np.zeros(shape) for name, shape in self._working_shapes.items()}
        self.working = replace(template, nodes=nodes, arrays=zeros, notes=())
        self._features = {i: n for i, n in enumerate(template.nodes) if isinstance(n, Features)}
        places = split_parameters(np.cumsum(self._free) - 1, self.shapes)
        self.indices = {name: places[name][count > 0] for name, count in self._counts.items()}
        owners = np.concatenate(
            [np.full(len(i), name.partition(".")[0]) for name, i in self.indices.items()]
        )
        edges = [0, *np.flatnonzero(owners[1:] != owners[:-1]) + 1]
        self.node_blocks = [slice(a, b) for a, b in itertools.pairwise(edges)]
        self.indices["pressure"] = np.array([self.size - 1])
        self._working_indices = split_parameters(
            np.arange(sum(values.size for values in zeros.values())), self._working_shapes
        )
        self._whitening = {
            name: _whitening(moments, l, size)
            for index, node in self._features.items()
            for l, size in enumerate(node.radial)
            for name in (f"{index}.B{l}", f"{index}.C{l}")
            if name in self.shapes
        } | {
            f"{index}.K{irrep}": _kernel_whitening(moments, node.radial)
            for index, node in enumerate(nodes)
            if isinstance(node, Message)
            for irrep in node.space
        }
        self._linear = self._linear_part()

    def split(self, z: Array) -> dict[str, Array]:
        values = np.zeros(len(self._free))
        values[self._free] = z[:-1]
        return split_parameters(values, self.shapes)

    def join(self, arrays: Mapping[str, Array]) -> Array:
        values = np.concatenate([np.ravel(arrays[name]) for name in self.shapes])
        return np.append(values[self._free], 0.0)

    def offsets(self, z: Array) -> Array:
        """The energy offset of each species, and then the pressure offset in eV/Å³."""
        return np.append(self.baseline + z[self.indices["lone_energy"]], z[-1] * GPa)

    def parameters(self, z: Array) -> Array:
        """Those of `working`."""
        parameters = self._linear @ z[:-1]
        arrays = split_parameters(parameters, self._working_shapes)
        for index in self._features:
            arrays[f"{index}.bias"] -= self._centre(index, arrays)
        return parameters

    def pull_back(self, z: Array, gradient: Array) -> Array:
        """`derivative(z) @ gradient`, without forming the matrix."""
        arrays = split_parameters(self._linear @ z[:-1], self._working_shapes)
        result = gradient[:-1].copy()
        parts = split_parameters(result, self._working_shapes)
        for index in self._features:
            for name, block in self._centre_derivatives(index, arrays):
                parts[name] -= np.tensordot(parts[f"{index}.bias"], block, 2)
        return np.append(result @ self._linear, gradient[-1] * GPa)

    def derivative(self, z: Array) -> sparse.csr_array:
        """Of `parameters` and then the pressure offset, as [coordinate, parameter]."""
        arrays = split_parameters(self._linear @ z[:-1], self._working_shapes)
        rows, columns, values = [], [], []
        for index in self._features:
            for name, block in self._centre_derivatives(index, arrays):
                biases = self._working_indices[f"{index}.bias"].ravel()
                others = self._working_indices[name].ravel()
                block = block.reshape(len(biases), len(others))
                row, column = np.nonzero(block)
                rows.append(biases[row])
                columns.append(others[column])
                values.append(block[row, column])
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        centring = sparse.csr_array(entries, shape=(self._linear.shape[0],) * 2)
        blocks = (self._linear - centring @ self._linear).T, [[GPa]]
        return sparse.csr_array(sparse.block_diag(blocks))

    def model(self, z: Array) -> Model:
        """The model at z, with no optional arrays."""
        parameters = self.parameters(z)
        lone_energy = self.offsets(z)[:-1] + self.working.lone_network(parameters)
        arrays = split_parameters(parameters, self._working_shapes) | {"lone_energy": lone_energy}
        for index, node in self._features.items():
            if not node.bias:
                shift_inputs(self.template.nodes, arrays, index, arrays.pop(f"{index}.bias")[0])
        return replace(self.template, arrays=arrays)

    def of_model(self, model: Model) -> Array:
        """The inverse of `model`."""
        arrays = {name: np.array(model.arrays[name]) for name in self.shapes}
        for index, node in self._features.items():
            centre = self._centre(index, arrays)
            if node.bias:
                arrays[f"{index}.bias"] += centre
            else:
                shift_inputs(self.template.nodes, arrays, index, centre[0])
        for name, whitening in self._whitening.items():
            arrays[name] = np.einsum("ab,nb...->na...", np.linalg.inv(whitening), arrays[name])
        z = self.scaled(arrays)
        z[self.indices["lone_energy"]] -= self.baseline + self.working.lone_network(
            self.parameters(z)
        )
        return z

    def unscaled(self, z: Array) -> dict[str, Array]:
        """The arrays of z, with the cores as they act on centred features."""
        scales = self._scales()
        return {name: values * scales.get(name, 1.0) for name, values in self.split(z).items()}

    def scaled(self, arrays: Mapping[str, Array]) -> Array:
        """The inverse of `unscaled`."""
        scales = self._scales()
        arrays = canonical(self.template.nodes, arrays)
        return self.join({name: values / scales.get(name, 1.0) for name, values in arrays.items()})

    def _scales(self) -> dict[str, Array]:
        """An order-3 block of unit coefficients is to keep the size of its inputs."""
        return {
            name: np.sqrt(irreps[2].dim * np.maximum(self._counts[name], 1))
            for index in range(len(self.template.nodes))
            for name, irreps in tensor_blocks(self.template.nodes, index).items()
            if len(irreps) == 3
        }

    def _linear_part(self) -> sparse.csr_array:
        scales = self._scales()
        blocks: list[Any] = []
        for name, shape in self._working_shapes.items():
            size = math.prod(shape)
            if name in self._whitening:
                block = sparse.kron(
                    self._whitening[name], sparse.identity(math.prod(shape[2:])), "csr"
                )
                blocks.append(sparse.kron(sparse.identity(shape[0]), block, "csr"))
            elif name in self.shapes:
                blocks.append(sparse.diags(np.ravel(scales.get(name, np.ones(size)))))
            else:
                blocks.append(sparse.csr_array((size, 0)))
        return sparse.csr_array(sparse.block_diag(blocks))[:, np.flatnonzero(self._free)]

    def _species_tensor(self, index: int, arrays: Mapping[str, Array]) -> Array:
        if not self._features[index].factors:
            return arrays[f"{index}.A0"]
        return np.einsum(
            "kpq,ps,qt->kst", *(arrays[f"{index}.{x}"] for x in ("G0", "U", "V")), optimize=True
        )

    def _means(self, index: int) -> tuple[Array, Array]:
        """F[s, t, a], and the share [u, s] of centres s in the mean that centres species u."""
        node, shares = self._features[index], self.moments.shares
        mixing = np.eye(len(shares)) if node.bias else np.tile(shares, (len(shares), 1))
        return self.moments.means[:, :, : node.radial[0]], mixing

    def _centre(self, index: int, arrays: Mapping[str, Array]) -> Array:
        """The mean [species, channel] of the scalar features."""
        means, mixing = self._means(index)
        weighted = np.einsum("kst,sta->sak", self._species_tensor(index, arrays), means)
        return mixing @ np.einsum("nak,sak->sn", arrays[f"{index}.B0"], weighted)

    def _centre_derivatives(
        self, index: int, arrays: Mapping[str, Array]
    ) -> Iterator[tuple[str, Array]]:
        means, mixing = self._means(index)
        b = arrays[f"{index}.B0"]
        weighted = np.einsum("us,kst,sta->uak", mixing, self._species_tensor(index, arrays), means)
        yield f"{index}.B0", np.einsum("nm,uak->unmak", np.eye(len(b)), weighted)
        by_a = np.einsum("us,nkst->unkst", mixing, np.einsum("nak,sta->nkst", b, means))
        if not self._features[index].factors:
            yield f"{index}.A0", by_a
            return
        g, u, v = (arrays[f"{index}.{x}"] for x in ("G0", "U", "V"))
        yield f"{index}.G0", np.einsum("unkst,ps,qt->unkpq", by_a, u, v, optimize=True)
        yield f"{index}.U", np.einsum("unkst,kpq,qt->unps", by_a, g, v, optimize=True)
        yield f"{index}.V", np.einsum("unkst,kpq,ps->unqt", by_a, g, u, optimize=True)


def _whitening(moments: Moments, l: int, size: int) -> Array:
    """B = whitening @ z along the radial axis. Its columns go from smooth to rough."""
    bonds = moments.bonds[:size, :size]
    roughness = np.diag((1.0 + np.arange(size)) ** 2) * max(moments.bonds[0, 0], 1e-3)
    covariance = (
        moments.covariances[l][:size, :size] + BOND_FLOOR * bonds + SMOOTH_FLOOR * roughness
    )
    return np.linalg.inv(np.linalg.cholesky(covariance)).T * FEATURE_SIZE / math.sqrt(2 * l + 1)


def _kernel_whitening(moments: Moments, size: int) -> Array:
    """The same for a message, which is to be about as large as what the neighbours send."""
    bonds = 4 * math.pi * moments.bonds[:size, :size]
    roughness = np.diag((1.0 + np.arange(size)) ** 2) * max(bonds[0, 0], 1e-3)
    return MESSAGE_GAIN * np.linalg.inv(np.linalg.cholesky(bonds + SMOOTH_FLOOR * roughness)).T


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
