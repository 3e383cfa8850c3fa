"""The well-conditioned coordinates in which a model is fitted.

In them the scalar features are centred, the radial basis of each l is whitened against the
training set, and a coefficient of order 1 is an effect of order 1 eV. All of that is folded back
into the coefficients of the finished model, so it costs nothing in MD.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from ase.units import GPa
from scipy import sparse

from etn.fitting.objective.centring import Centre, shift_inputs
from etn.fitting.objective.kinship import TIED_ROLES, kinship_root
from etn.fitting.objective.whitening import along_axes, as_matrix, axis_maps
from etn.fitting.training_set.moments import Moments
from etn.model.arrays import Array, Axis, split_parameters
from etn.model.model import Model
from etn.model.nodes import Features, Node, array_shapes, array_specs, checked_shapes
from etn.model.symmetry import canonical, multiplicities


class Layout:
    """Where each array of a network lies in a vector z.

    z has the independent parameters in their order. Its last entry is no part of the model: it is
    the pressure, in GPa, by which the stress labels are offset from what the energies imply.
    """

    def __init__(self, nodes: tuple[Node, ...], n_species: int) -> None:
        self.shapes = checked_shapes(nodes, n_species)
        self.specs = array_specs(nodes, n_species)
        counts = multiplicities(nodes, n_species)
        self._free = np.concatenate([count.ravel() > 0 for count in counts.values()])
        self.size = int(self._free.sum()) + 1
        places = split_parameters(np.cumsum(self._free) - 1, self.shapes)
        self.indices = {name: places[name][count > 0] for name, count in counts.items()}
        sizes = [
            sum(len(self.indices[spec.name]) for spec in specs)
            for node, specs in itertools.groupby(self.specs.values(), lambda spec: spec.node)
            if node is not None
        ]
        edges = itertools.accumulate(sizes, initial=0)
        self.node_blocks = [slice(a, b) for a, b in itertools.pairwise(edges)]
        self.indices["pressure"] = np.array([self.size - 1])
        # An order-3 block of unit coefficients is to keep the size of its inputs.
        self._scales = {
            name: np.sqrt(spec.irreps[2].dim * np.maximum(counts[name], 1))
            if len(spec.irreps) == 3
            else np.ones(spec.extents)
            for name, spec in self.specs.items()
        }
        self._nodes = nodes

    def split(self, z: Array) -> dict[str, Array]:
        """The arrays of z by name, with zeros where another coefficient stands for one."""
        values = np.zeros(len(self._free))
        values[self._free] = z[:-1]
        return split_parameters(values, self.shapes)

    def join(self, arrays: Mapping[str, Array]) -> Array:
        """The inverse of `split`, with no pressure offset."""
        values = np.concatenate([np.ravel(arrays[name]) for name in self.shapes])
        return np.append(values[self._free], 0.0)

    def unscaled(self, z: Array) -> dict[str, Array]:
        """The arrays of z, with the cores as they act on centred features."""
        return {name: values * self._scales[name] for name, values in self.split(z).items()}

    def scaled(self, arrays: Mapping[str, Array]) -> Array:
        """The inverse of `unscaled`."""
        arrays = canonical(self._nodes, arrays)
        return self.join({name: arrays[name] / scale for name, scale in self._scales.items()})


class Coordinates(Layout):
    """Maps a vector z to the parameters of `working`, a copy of the network with biases.

    The `lone_energy` part of z is the energy offset of each species, less `baseline`. `moments`
    are those for all nodes, or for each value of `within` that the features have.
    """

    def __init__(
        self, template: Model, moments: Moments | Mapping[float | None, Moments], baseline: Array
    ) -> None:
        n_species = len(template.elements)
        super().__init__(template.nodes, n_species)
        self.template = template
        self.baseline = baseline
        by_reach: Mapping[float | None, Moments]
        by_reach = moments if isinstance(moments, Mapping) else {None: moments}
        nodes = tuple(
            replace(n, bias=True) if isinstance(n, Features) else n for n in template.nodes
        )
        self._working_shapes = array_shapes(nodes, n_species)
        zeros = {name: np.zeros(shape) for name, shape in self._working_shapes.items()}
        self.working = replace(template, nodes=nodes, arrays=zeros, notes=())
        self._centres = [
            Centre(index, node, array_specs(nodes, n_species), by_reach[node.within])
            for index, node in enumerate(template.nodes)
            if isinstance(node, Features)
        ]
        self._maps = {
            name: axis_maps(spec, by_reach[reach])
            for name, spec in self.specs.items()
            if spec.node is not None
            and (reach := getattr(nodes[spec.node], "within", None)) in by_reach
        }
        self.kinship = kinship_root(template.elements)
        for name, spec in self.specs.items():
            if spec.role in TIED_ROLES:
                self._maps[name][spec.axis(Axis.ELEMENT)] = self.kinship
        blocks = [
            as_matrix(self._maps.get(name, {}), shape) @ sparse.diags(self._scales[name].ravel())
            if name in self.shapes
            else sparse.csr_array((zeros[name].size, 0))
            for name, shape in self._working_shapes.items()
        ]
        self._linear = sparse.csr_array(sparse.block_diag(blocks))[:, np.flatnonzero(self._free)]

    def offsets(self, z: Array) -> Array:
        """The energy offset of each species, and then the pressure offset in eV/Å³."""
        return np.append(self.baseline + z[self.indices["lone_energy"]], z[-1] * GPa)

    def parameters(self, z: Array) -> Array:
        """Those of `working`."""
        parameters = self._linear @ z[:-1]
        arrays = split_parameters(parameters, self._working_shapes)
        for centre in self._centres:
            arrays[centre.bias] -= centre.value(arrays)
        return parameters

    def pull_back(self, z: Array, gradient: Array) -> Array:
        """`derivative(z) @ gradient`, without forming the matrix."""
        arrays = split_parameters(self._linear @ z[:-1], self._working_shapes)
        result = gradient[:-1].copy()
        parts = split_parameters(result, self._working_shapes)
        for centre in self._centres:
            for name, block in centre.derivatives(arrays):
                parts[name] -= np.tensordot(parts[centre.bias], block, 2)
        return np.append(result @ self._linear, gradient[-1] * GPa)

    def derivative(self, z: Array) -> sparse.csr_array:
        """Of `parameters` and then the pressure offset, as [coordinate, parameter]."""
        n = self._linear.shape[0]
        arrays = split_parameters(self._linear @ z[:-1], self._working_shapes)
        places = split_parameters(np.arange(n), self._working_shapes)
        rows, columns, values = [], [], []
        for centre in self._centres:
            for name, block in centre.derivatives(arrays):
                biases, others = places[centre.bias].ravel(), places[name].ravel()
                block = block.reshape(len(biases), len(others))
                row, column = np.nonzero(block)
                rows.append(biases[row])
                columns.append(others[column])
                values.append(block[row, column])
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        centring = sparse.csr_array(entries, shape=(n, n))
        blocks = (self._linear - centring @ self._linear).T, [[GPa]]
        return sparse.csr_array(sparse.block_diag(blocks))

    def model(self, z: Array) -> Model:
        """The model at z, with no optional arrays."""
        parameters = self.parameters(z)
        lone_energy = self.offsets(z)[:-1] + self.working.lone_network(parameters)
        arrays = split_parameters(parameters, self._working_shapes) | {"lone_energy": lone_energy}
        for centre in self._centres:
            if not centre.has_bias:
                shift_inputs(self.template.nodes, arrays, centre.index, arrays.pop(centre.bias)[0])
        return replace(self.template, arrays=arrays)

    def of_model(self, model: Model, pressure_offset: float = 0.0) -> Array:
        """The inverse of `model`."""
        arrays = {name: np.array(model.arrays[name]) for name in self.shapes}
        for centre in self._centres:
            if centre.has_bias:
                arrays[centre.bias] += centre.value(arrays)
            else:
                shift_inputs(self.template.nodes, arrays, centre.index, centre.value(arrays)[0])
        for name, maps in self._maps.items():
            inverses: dict[int, Any] = {
                axis: np.linalg.inv(matrix) for axis, matrix in maps.items()
            }
            arrays[name] = along_axes(inverses, arrays[name])
        z = self.scaled(arrays)
        lone = self.working.lone_network(self.parameters(z))
        z[self.indices["lone_energy"]] -= self.baseline + lone
        z[-1] = pressure_offset
        return z
