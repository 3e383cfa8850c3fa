"""From the arrays of a model with embeddings to the trainer's rows, and a gradient back.

The formulas are those of docs/model-file.md, for the species and pairs of one chunk.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from etn.fitting.batches._trainer import Chunk, Layout
from etn.fitting.batches.soap import Floats

Arrays = dict[str, Floats]
_PAIR_NETWORK = "embedding.centre", "embedding.neighbour", "embedding.hidden"


class Tables(NamedTuple):
    """A model's arrays, or a gradient by them, in the order of the trainer's columns.

    Attributes:
        shared, embedded: A row of a centre is `shared` plus its embedding times `embedded`.
        own: For each species, the columns of its row that are no mixture: biases, and an energy.
        radial: A row of a pair is its vector p times this.
    """

    shared: Floats
    embedded: Floats
    own: Floats
    radial: Floats
    elements: Floats
    centre: Floats
    neighbour: Floats
    hidden: Floats


class Arrangement:
    """Where the values of each array lie in `Tables`."""

    def __init__(
        self,
        layout: Layout,
        single: Mapping[str, tuple[int, ...]],
        kinds: Mapping[str, str],
        shapes: Mapping[str, tuple[int, ...]],
    ) -> None:
        self.layout, self.shapes = layout, dict(shapes)
        self._places: dict[str, tuple[str, slice | NDArray[np.intp]]] = {
            name: (name.removeprefix("embedding."), slice(None))
            for name in ("embedding.elements", *_PAIR_NETWORK)
        }
        own: list[int] = []
        first = 0
        for name, extents in single.items():
            end = first + math.prod(extents)
            columns: slice | NDArray[np.intp] = slice(first, end)
            if kinds[name] == "radial":
                columns = layout.columns[first:end]
            elif kinds[name] == "own":
                columns = slice(len(own), len(own) + end - first)
                own += range(first, end)
            self._places[name], first = (kinds[name], columns), end
        self.own_columns = np.array(own)

    def tables(self, arrays: Mapping[str, Floats]) -> Tables:
        """The arrays, by their names in the model file, as tables."""
        (n_species, n_element), n_hidden = (
            self.shapes["embedding.elements"],
            self.shapes["embedding.hidden"][0],
        )
        extents = [
            (1, self.layout.site_size),
            (n_element, self.layout.site_size),
            (n_species, len(self.own_columns)),
            (n_hidden + 1, self.layout.pair_size),
            *(self.shapes[name] for name in ("embedding.elements", *_PAIR_NETWORK)),
        ]
        tables = Tables(*(np.zeros(shape, np.float32) for shape in extents))
        for name, (kind, columns) in self._places.items():
            table = getattr(tables, kind)
            table[:, columns] = arrays[name].reshape(len(table), -1)
        return tables

    def arrays(self, tables: Tables) -> Arrays:
        """The reverse."""
        return {
            name: getattr(tables, kind)[:, columns].reshape(self.shapes[name])
            for name, (kind, columns) in self._places.items()
        }


def _ramp(x: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The function, and its slope."""
    sigmoid = x / np.sqrt(4 + x * x)
    gate = 0.5 + 0.5 * sigmoid
    return x * gate, gate * (1 + sigmoid * (1 - sigmoid))


class Rows:
    """The weights of a chunk: `sites` for its species, and `pairs` for its ordered pairs."""

    def __init__(self, arrangement: Arrangement, tables: Tables, chunk: Chunk) -> None:
        self._own, self._tables, self._chunk = arrangement.own_columns, tables, chunk
        self._vectors = np.ones((len(chunk.species), 1 + len(tables.embedded)), np.float32)
        self._vectors[:, 1:] = tables.elements[chunk.species]
        self.sites = self._vectors @ np.concatenate([tables.shared, tables.embedded])
        self.sites[:, self._own] = tables.own[chunk.species]

        self._sides = a, b = tables.centre[chunk.centres], tables.neighbour[chunk.neighbours]
        ramped, self._first_slope = _ramp(a + b)
        self._first = ramped + a * b
        ramped, self._second_slope = _ramp(self._first @ tables.hidden)
        self._second = self._first + ramped
        self.pairs = self._second @ tables.radial[1:]
        self.pairs += tables.radial[0]

    def pulled_back(self, by_sites: Floats, by_pairs: Floats) -> Tables:
        """The gradient by the tables, from that by these rows."""
        tables, chunk, (a, b) = self._tables, self._chunk, self._sides
        by_mixed = self._vectors.T @ by_sites
        own, elements = np.zeros_like(tables.own), np.zeros_like(tables.elements)
        own[chunk.species] = by_sites[:, self._own]
        elements[chunk.species] = (tables.embedded @ by_sites.T).T

        radial = np.concatenate([by_pairs.sum(axis=0, keepdims=True), self._second.T @ by_pairs])
        by_second = by_pairs @ tables.radial[1:].T
        by_sum = by_second * self._second_slope
        by_first = by_second + by_sum @ tables.hidden.T
        every = np.arange(len(own))[:, None]
        centre = (every == chunk.centres).astype(np.float32) @ (by_first * (self._first_slope + b))
        other = (every == chunk.neighbours).astype(np.float32) @ (
            by_first * (self._first_slope + a)
        )
        hidden = self._first.T @ by_sum
        return Tables(by_mixed[:1], by_mixed[1:], own, radial, elements, centre, other, hidden)
