"""The step of training in batches: SOAP (Vyas and others, arXiv:2409.11321).

It is Adam in the eigenvectors of the gradient's covariance along each axis of an array. That makes
up for inputs that are nearly alike, as radial functions and products of features are.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]

# How much of itself each running mean keeps in a step: of the gradient, its square and covariance.
_MOMENTUM, _SQUARES, _COVARIANCE = 0.9, 0.99, 0.98
_TURN_EVERY = 12  # steps between updates of the eigenvectors
_LEAST_TURNED = 256  # values; smaller arrays do not repay the calls


def _along_axes(values: Floats, matrices: Sequence[Floats]) -> Floats:
    """With each axis multiplied by its matrix. Each product moves the first axis to the end."""
    shape = values.shape
    for matrix in matrices:
        values = values.reshape(len(matrix), -1).T @ matrix
    return values.reshape(shape)


class Soap:
    """The running means of one array. `state` holds them all, for a checkpoint."""

    def __init__(self, shape: Sequence[int], state: Mapping[str, Floats] | None = None) -> None:
        self._sizes = [n for n in shape if n > 1] if np.prod(shape) >= _LEAST_TURNED else []
        self.state: dict[str, Floats] = dict(state or {})
        if not state:
            self.state |= {name: np.zeros(shape, np.float32) for name in ("mean", "squares")}
            for axis, n in enumerate(self._sizes):
                self.state[f"covariance{axis}"] = np.zeros((n, n), np.float32)
                self.state[f"basis{axis}"] = np.eye(n, dtype=np.float32)

    def direction(self, gradient: Floats, step: int) -> Floats:
        """The way uphill, with entries of the order of 1 at most. Steps count from 0."""
        self._measure(gradient)
        if step < _TURN_EVERY or step % _TURN_EVERY == 0:
            self._turn()
        bases = [self.state[f"basis{axis}"] for axis in range(len(self._sizes))]
        turned = _along_axes(gradient, bases)
        mean, squares = self.state["mean"], self.state["squares"]
        mean += (1 - _MOMENTUM) * (turned - mean)
        squares += (1 - _SQUARES) * (turned * turned - squares)
        unbiased = (1 - _SQUARES ** (step + 1)) ** 0.5 / (1 - _MOMENTUM ** (step + 1))
        ratio = unbiased * mean / np.sqrt(squares + 1e-20)
        return _along_axes(ratio, [basis.T for basis in bases])

    def _measure(self, gradient: Floats) -> None:
        for axis, n in enumerate(self._sizes):
            rows = gradient.reshape(n, -1)
            covariance = self.state[f"covariance{axis}"]
            covariance += (1 - _COVARIANCE) * (rows @ rows.T - covariance)
            gradient = np.ascontiguousarray(rows.T)

    def _turn(self) -> None:
        """One power iteration for each axis. The means move into the new basis."""
        changes = []
        for axis, n in enumerate(self._sizes):
            old, covariance = self.state[f"basis{axis}"], self.state[f"covariance{axis}"]
            size = np.trace(covariance) / n + np.float32(1e-30)
            image = (covariance / size) @ old + 1e-6 * old
            order = np.argsort(-(old * image).sum(axis=0), kind="stable")
            new = np.linalg.qr(image[:, order])[0].astype(np.float32, order="C")
            self.state[f"basis{axis}"] = new
            changes.append(old.T @ new)
        self.state["mean"] = _along_axes(self.state["mean"], changes)
        self.state["squares"] = _along_axes(self.state["squares"], [c * c for c in changes])
