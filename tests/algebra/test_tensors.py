"""Vectors and single tensors against full arrays."""

from functools import partial
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from etn import EtnError
from etn.algebra import Irrep, Tensor2, Tensor3, Vector, parse_space

close = partial(np.testing.assert_allclose, rtol=0, atol=1e-11)
seeded = settings(max_examples=20, derandomize=True, deadline=None, database=None)
irreps = st.builds(Irrep, st.integers(0, 3), st.sampled_from([1, -1]))
spaces = st.dictionaries(irreps, st.integers(1, 3), max_size=3).map(
    lambda space: parse_space("2x0e 1x1o") | space
)
tensors = st.builds(Tensor3.random, st.tuples(spaces, spaces, spaces), st.integers(0, 99))
E0, O1 = Irrep(0, 1), Irrep(1, -1)


def unfolded(tensor, leg):
    array = np.moveaxis(tensor.dense(), leg, 0)
    return array.reshape(len(array), -1)


@seeded
@given(tensors)
def test_products_match_the_full_array(t):
    x, y = Vector.random(t.spaces[0], (4, 1), 0), Vector.random(t.spaces[1], (2,), 1)
    close(t(x, y).dense(), np.einsum("abc,...a,...b->...c", t.dense(), x.dense(), y.dense()))
    outer, matrix = x.outer(y), t.matrix()
    np.testing.assert_allclose(outer.dot(outer), x.dot(x) * y.dot(y), rtol=1e-13)
    close(matrix(outer).dense(), t(x, y).restrict(matrix.rows).dense())
    close(matrix(outer).dense(), outer.restrict(matrix.columns).dense() @ matrix.dense().T)
    for legs in permutations(range(3)):
        close(t.transpose(*legs).dense(), t.dense().transpose(legs))


@seeded
@given(tensors, st.integers(0, 2))
def test_reshaping_keeps_the_spectrum_and_can_be_undone(t, leg):
    matrix = t.matrix(leg)
    close([t.norm(), matrix.norm()], np.linalg.norm(t.dense()))
    values = np.linalg.svd(matrix.dense(), compute_uv=False)
    close(values, np.linalg.svd(unfolded(t, leg), compute_uv=False)[: len(values)])
    back = Tensor3.from_matrix(matrix, t.other_spaces(leg), leg)
    close(Tensor3(back.blocks, t.spaces).dense(), t.dense())
    close(Tensor3.from_dense(t.dense(), t.spaces).dense(), t.dense())


@seeded
@given(tensors, st.integers(0, 2))
def test_transform_matches_the_full_array(t, leg):
    rng = np.random.default_rng(0)
    matrix = Tensor2({a: rng.normal(size=(2, n)) for a, n in t.spaces[leg].items()})
    close(unfolded(t.transform(leg, matrix), leg), matrix.dense() @ unfolded(t, leg))


@seeded
@given(tensors)
def test_qr(t):
    for matrix in t.matrix(), t.matrix().T:
        q, r = matrix.qr()
        close((q @ r).dense(), matrix.dense())
        close(q.dense().T @ q.dense(), np.eye(q.dense().shape[1]))
        assert not any(np.tril(block, -1).any() for block in r.blocks.values())


@seeded
@given(tensors, st.integers(0, 2), st.floats(0, 0.9))
def test_truncation_is_the_dense_optimum(t, leg, tolerance):
    u, s, vt = t.matrix(leg).svd(tolerance)
    cut = Tensor3.from_matrix(u @ s @ vt, t.other_spaces(leg), leg)
    error = np.linalg.norm(Tensor3(cut.blocks, t.spaces).dense() - t.dense())
    values = np.linalg.svd(unfolded(t, leg), compute_uv=False)
    close(error, np.linalg.norm(values[len(s.dense()) :]))
    assert error <= tolerance * t.norm() + 1e-13


def test_truncation_counts_each_value_2l_plus_1_times():
    matrix = Tensor2({E0: np.diag([9.0, 2.0, 0.0]), O1: np.diag([2.0, 1.0])})  # norm 10
    assert matrix.svd()[1].rows == matrix.svd(0.17)[1].rows == {E0: 2, O1: 2}
    assert matrix.svd(0.18)[1].rows == {E0: 2, O1: 1}
    assert matrix.svd(5.0)[1].rows == {E0: 1}
    assert matrix.svd(max_rank=1)[1].rows == {E0: 1, O1: 1}
    assert matrix.svd(max_rank={O1: 5})[1].rows == {O1: 2}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Vector({O1: np.ones((3, 2))}), "block 1o has shape"),
        (lambda: Vector({E0: np.ones((2, 1, 1)), O1: np.ones((1, 3))}), "block 1o has shape"),
        (lambda: Tensor2({E0: np.ones((0, 2))}), "extents"),
        (lambda: Tensor2({E0: [[np.nan]]}), "not finite"),
        (lambda: Tensor2.identity({E0: 2})(Vector.random({E0: 3})), "needs 2x0e"),
        (lambda: Tensor2.identity({E0: 2}) @ Tensor2.identity({E0: 3}), "channels differ"),
        (lambda: Tensor2.identity({E0: 2}).svd(max_rank=0), "no channel"),
        (lambda: Tensor2.identity({E0: 2}).svd(np.nan), "tolerance"),
        (lambda: Tensor3({(O1, O1, O1): np.ones((1, 1, 1))}), "do not couple"),
        (lambda: Tensor3({(E0, E0, E0): np.ones((1, 1, 2))}, [{E0: 1}] * 3), "does not fit"),
        (lambda: Tensor3.random([{E0: 1}] * 3).matrix(3), "legs 0, 1 and 2"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(EtnError, match=message):
        call()
