"""The makers' file of weights, as the matrices and tables that the evaluator takes.

The file is a line of JSON, and then one NumPy array after another: the energies of lone atoms;
for each layer its radial network, the matrices `before`, `after` and `skip`, and the gains; and
the readout.
"""

from __future__ import annotations

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from etn.model.arrays import Array

# The first layer has a channel for each element; the evaluator wants a multiple of this.
_CHANNEL_STEP = 32
_DEGREES = 4


@dataclass(frozen=True)
class Layer:
    """As `LayerWeights` in teacher/network.h."""

    before: list[Array]
    after: list[Array]
    skip: list[Array]
    gain: list[Array]
    radial_values: Array
    radial_slopes: Array


@dataclass(frozen=True)
class Weights:
    """A site energy is the readout of the last features, plus the offset of the atom's species."""

    numbers: list[int]
    offsets: Array
    layers: list[Layer]
    readout: Array


def parse(content: bytes, intervals: int) -> Weights:
    """From the bytes of a file whose checksum is known to be right.

    The radial networks are tabulated at the ends of that many equal `intervals`.
    """
    stream = io.BytesIO(content)
    settings = json.loads(stream.readline())
    numbers, n_layers = sorted(settings["atomic_numbers"]), settings["n_layers"]

    def arrays(count: int) -> list[Array]:
        return [np.load(stream, allow_pickle=False).astype(float) for _ in range(count)]

    def matrices(count: int, factor: float = 1.0) -> list[Array]:
        return [matrix * (factor / np.sqrt(len(matrix))) for matrix in arrays(count)]

    def padded(array: Array, *axes: int) -> Array:
        for axis in axes:
            widths = [(0, -len(numbers) % _CHANNEL_STEP * (k == axis)) for k in range(2)]
            blocks = np.split(array, array.shape[axis] // len(numbers), axis)
            array = np.concatenate([np.pad(block, widths) for block in blocks], axis)
        return array

    offsets, layers = arrays(1)[0] + settings["shift"], []
    for k in range(n_layers):
        n_in, n_out = (1 if end else _DEGREES for end in (k == 0, k == n_layers - 1))
        *hidden, last = arrays(settings["radial_mlp_layers"] + 1)
        before, after = matrices(n_in), matrices(n_out, settings["avg_n_neighbors"] ** -0.5)
        skip, gain = matrices(min(n_in, n_out)), arrays(n_out)
        if k == 0:
            last, before = padded(last, 1), [padded(before[0], 0, 1)]
            after, skip = ([padded(matrix, 0) for matrix in group] for group in (after, skip))
        radial = _radial(hidden, settings["cutoff"], settings["radial_polynomial_p"], intervals)
        layers.append(Layer(before, after, skip, gain, radial[0] @ last, radial[1] @ last))
    return Weights(numbers, offsets, layers, matrices(1, settings["scale"])[0][:, 0])


def _radial(
    hidden: Sequence[Array], cutoff: float, p: float, intervals: int
) -> tuple[Array, Array]:
    """The last hidden values of a radial network at the ends of the intervals, and their slopes.

    Its input is sin(n π r / cutoff) / r, times a polynomial that fades out at the cutoff. A tiny
    imaginary part of r carries the slope through it.
    """
    tiny = 1e-30
    x = (np.linspace(0, 1, intervals + 1) + 1j * tiny)[:, None]
    n = np.arange(1, len(hidden[0]) + 1)
    fade = 1 - x**p * ((p + 1) * (p + 2) / 2 - p * (p + 2) * x + p * (p + 1) / 2 * x**2)
    values = 2 / cutoff**2 * np.sin(np.pi * n * x) / x * fade
    for matrix in hidden:
        values = values @ matrix
        values = values * (1 + np.tanh(values / 2)) / 2
    return values.real, values.imag / (tiny * cutoff)
