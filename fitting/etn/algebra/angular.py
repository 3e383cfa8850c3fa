"""Real spherical harmonics and real 3-j symbols, as docs/conventions.md defines them."""

from __future__ import annotations

from fractions import Fraction
from functools import cache
from math import factorial, pi, prod, sqrt

import numpy as np
from numpy.typing import ArrayLike, NDArray

from etn.errors import EtnError

Array = NDArray[np.float64]


def harmonics(l: int, vectors: ArrayLike) -> Array:
    """Y[..., m] at the directions of vectors [..., 3], which need not have unit length."""
    points = np.asarray(vectors, dtype=float)
    if l < 0 or points.shape[-1:] != (3,):
        raise EtnError(f"harmonics need l ≥ 0 and vectors [..., 3], not {l} and {points.shape}")
    lengths = np.linalg.norm(points, axis=-1, keepdims=True)
    if not np.all(np.isfinite(lengths) & (lengths > 0)):
        raise EtnError("harmonics need a direction, but a vector is zero or not finite")
    x, y, z = np.moveaxis(points / lengths, -1, 0)
    result = np.empty((*z.shape, 2 * l + 1))
    for m in range(l + 1):
        lower, polar = np.zeros_like(z), np.full_like(z, prod(range(1, 2 * m, 2)))
        for k in range(m + 1, l + 1):
            lower, polar = polar, ((2 * k - 1) * z * polar - (k + m - 1) * lower) / (k - m)
        norm = sqrt((2 if m else 1) * (2 * l + 1) * factorial(l - m) / factorial(l + m) / (4 * pi))
        value = norm * polar * (x + 1j * y) ** m
        result[..., l - m] = value.imag
        result[..., l + m] = value.real
    return result


@cache
def real_3j(l1: int, l2: int, l3: int) -> Array:
    """The read-only symbol C[m1, m2, m3]. It is zero unless the three form a triangle."""
    ls = int(l1), int(l2), int(l3)
    if min(ls) < 0:
        raise EtnError(f"angular momenta cannot be negative: {l1}, {l2}, {l3}")
    symbol = np.zeros([2 * l + 1 for l in ls], dtype=complex)
    if abs(l1 - l2) <= l3 <= l1 + l2:
        for m1 in range(-l1, l1 + 1):
            for m2 in range(max(-l2, -l3 - m1), min(l2, l3 - m1) + 1):
                symbol[l1 + m1, l2 + m2, l3 - m1 - m2] = _racah(*ls, m1, m2)
    for l in ls:
        symbol = np.tensordot(symbol, _to_real(l).conj(), (0, 1))
    part = symbol.imag if sum(ls) % 2 else symbol.real
    result = np.where(abs(part) < 1e-15, 0.0, part)  # terms that cancel leave an exact zero
    result.setflags(write=False)
    return result


def _racah(l1: int, l2: int, l3: int, m1: int, m2: int) -> float:
    """Wigner's symbol with m3 = −m1 − m2, in exact arithmetic up to the final root."""
    m3 = -m1 - m2
    rising, falling = (0, l3 - l2 + m1, l3 - l1 - m2), (l1 + l2 - l3, l1 - m1, l2 + m2)
    pairs = list(zip(rising, falling, strict=True))
    total = sum(
        Fraction((-1) ** k, prod(factorial(a + k) * factorial(b - k) for a, b in pairs))
        for k in range(-min(rising), min(falling) + 1)
    )
    sides = l1 + l2 - l3, l1 - l2 + l3, l2 + l3 - l1
    projections = l1 + m1, l1 - m1, l2 + m2, l2 - m2, l3 + m3, l3 - m3
    square = Fraction(prod(map(factorial, sides + projections)), factorial(l1 + l2 + l3 + 1))
    negative = (total < 0) != bool((l1 - l2 - m3) % 2)
    return (-1 if negative else 1) * sqrt(square * total**2)


def _to_real(l: int) -> NDArray[np.complex128]:
    """U[m, μ], which takes the complex harmonics to the real ones."""
    u = np.zeros((2 * l + 1, 2 * l + 1), dtype=complex)
    u[l, l] = 1
    for m in range(1, l + 1):
        u[l + m, [l - m, l + m]] = np.array([1, (-1) ** m]) * sqrt(0.5)
        u[l - m, [l - m, l + m]] = np.array([1j, -1j * (-1) ** m]) * sqrt(0.5)
    return u
