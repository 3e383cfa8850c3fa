"""Irreps, harmonics and 3-j symbols, of the package and of the oracle."""

from itertools import product

import numpy as np
import pytest
import scipy.special
from sympy.physics.wigner import wigner_3j

import reference
from etn import EtnError, algebra
from etn.algebra import Irrep, couples, format_space, parse_space, real_3j

TRIANGLES = [(a, b, c) for a, b, c in product(range(7), repeat=3) if abs(a - b) <= c <= a + b]
BOTH = pytest.mark.parametrize("module", [algebra, reference])


def to_real(l):
    u = np.zeros((2 * l + 1, 2 * l + 1), complex)
    for m, mu in product(range(-l, l + 1), repeat=2):
        if abs(m) == abs(mu):
            phase = (-1) ** m if mu > 0 else 1
            u[l + m, l + mu] = phase * (-1j * np.sign(mu) if m < 0 else 1) / np.sqrt(2 if m else 1)
    return u


def complex_harmonic(l, m, polar, azimuth):
    if hasattr(scipy.special, "sph_harm_y"):
        return scipy.special.sph_harm_y(l, m, polar, azimuth)
    return scipy.special.sph_harm(m, l, azimuth, polar)


@BOTH
@pytest.mark.parametrize("l", range(7))
def test_harmonics_match_scipy(module, l):
    points = np.vstack([np.random.default_rng(l).normal(size=(20, 3)), np.eye(3), -np.eye(3)])
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    angles = np.arccos(points[:, 2]), np.arctan2(points[:, 1], points[:, 0])
    expected = to_real(l) @ [complex_harmonic(l, m, *angles) for m in range(-l, l + 1)]
    np.testing.assert_allclose(module.harmonics(l, points), expected.T, atol=1e-13)


@BOTH
@pytest.mark.parametrize("ls", [(1, 0, 1), (1, 1, 1), (1, 2, 2), (3, 2, 1), (4, 2, 5), (6, 6, 6)])
def test_symbols_match_sympy(module, ls):
    wigner = np.zeros([2 * l + 1 for l in ls])
    for ms in product(*(range(-l, l + 1) for l in ls)):
        if sum(ms) == 0:
            wigner[tuple(np.add(ls, ms))] = wigner_3j(*ls, *ms)
    us = [to_real(l).conj() for l in ls]
    expected = np.einsum("ijk,ai,bj,ck->abc", wigner, *us, optimize=True)
    np.testing.assert_allclose(module.real_3j(*ls) * 1j ** (sum(ls) % 2), expected, atol=1e-15)


def test_symbols_have_the_papers_properties():
    for a, b, c in TRIANGLES:
        symbol, sign = real_3j(a, b, c), (-1) ** (a + b + c)
        assert abs(symbol - reference.real_3j(a, b, c)).max() < 1e-15
        assert abs(symbol.transpose(1, 2, 0) - real_3j(b, c, a)).max() < 1e-15
        assert abs(symbol.transpose(1, 0, 2) - sign * real_3j(b, a, c)).max() < 1e-15
        ms = np.argwhere(symbol) - [a, b, c]
        assert (np.where(ms < 0, -1, 1).prod(1) == sign).all()
        assert (2 * abs(ms).max(1) == abs(ms).sum(1)).all()


@pytest.mark.parametrize(("a", "b"), [(0, 3), (1, 1), (2, 3), (4, 4)])
def test_symbols_are_orthogonal_and_complete(a, b):
    parts = [np.sqrt(2 * c + 1) * real_3j(a, b, c) for c in range(abs(a - b), a + b + 1)]
    matrix = np.concatenate(parts, axis=2).reshape((2 * a + 1) * (2 * b + 1), -1)
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(len(matrix)), atol=1e-14)
    assert not real_3j(a, b, a + b + 1).any()


def test_irreps_follow_the_file():
    assert format_space(parse_space("1x2e 3x1O 2x1e 4x0e")) == "4x0e 2x1e 3x1o 1x2e"
    vector = Irrep.parse("1o")
    assert vector == (1, -1) == Irrep.harmonic(1)
    partners = [Irrep(l, p) for l in range(4) for p in (1, -1)]
    assert [str(c) for c in partners if couples(vector, vector, c)] == ["0e", "1e", "2e"]


@pytest.mark.parametrize("text", ["1o", "0x1o", "2x1", "2x-1e", "1x0e 2x0e"])
def test_bad_spaces_are_refused(text):
    with pytest.raises(EtnError):
        parse_space(text)


def test_zero_vector_has_no_harmonics():
    with pytest.raises(EtnError, match="direction"):
        algebra.harmonics(1, [0, 0, 0])
