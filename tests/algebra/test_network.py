"""Networks with loops, symmetry under O(3), and the manual's examples."""

import re
from functools import partial, reduce
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from etn import EtnError
from etn.algebra import Network, Tensor3, Train, Vector, parse_space
from reference import harmonics

close = partial(np.testing.assert_allclose, rtol=1e-10, atol=1e-10)
FEATURES, BOND = parse_space("2x0e 2x1o 1x2e"), parse_space("2x0e 1x1e 1x1o")
RING = Network.ring(4, FEATURES, BOND, seed=0)
PEPS = Network.peps(2, 3, FEATURES, BOND, seed=1)
GRID = Network.peps(3, 3, FEATURES, parse_space("1x0e 1x1o"), seed=2)


def vectors(count, batch=(3,)):
    return [Vector.random(FEATURES, batch, seed) for seed in range(count)]


def moved(x, sign):
    """x under a rotation, followed by an inversion if sign is −1."""
    rotation = Rotation.from_rotvec([0.4, -1.2, 0.9]).as_matrix()
    points = np.random.default_rng(0).normal(size=(30, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    blocks = {}
    for a, block in x.blocks.items():
        before, after = harmonics(a.l, points), harmonics(a.l, points @ rotation.T)
        wigner = np.linalg.lstsq(before, after, rcond=None)[0]
        blocks[a] = block @ wigner * (a.parity if sign < 0 else 1)
    return Vector(blocks)


@pytest.mark.parametrize("sign", [1, -1])
def test_everything_respects_rotations_and_reflections(sign):
    space = parse_space("1x0e 1x0o 2x1e 1x1o 1x2e 1x2o 1x3o 1x6e")
    core = Tensor3.random([space] * 3, seed=0)
    x, y = Vector.random(space, seed=1), Vector.random(space, seed=2)
    close(core(moved(x, sign), moved(y, sign)).dense(), moved(core(x, y), sign).dense())
    close(moved(x, sign).outer(moved(y, sign)).dense(), moved(x.outer(y), sign).dense())
    for network in RING, PEPS, GRID, Train.random(FEATURES, [BOND] * 4, seed=3):
        xs = vectors(len(network.inputs))
        close(network.contract([moved(x, sign) for x in xs]), network.contract(xs))


def test_ring_is_a_trace():
    xs = vectors(4, ())
    matrices = [np.tensordot(x.dense(), t.dense(), 1) for x, t in zip(xs, RING.cores, strict=True)]
    close(RING.contract(xs), np.trace(reduce(np.matmul, matrices)))


def test_peps_is_a_grid():
    xs = vectors(6, ())
    t = [core.dense() for core in PEPS.cores]
    sites = t[0], np.tensordot(t[1], t[2], 1), t[3], t[4], np.tensordot(t[5], t[6], 1), t[7]
    sites = [np.tensordot(x.dense(), site, 1) for x, site in zip(xs, sites, strict=True)]
    close(PEPS.contract(xs), np.einsum("ap,abq,br,pc,cqd,dr", *sites, optimize=True))


@pytest.mark.parametrize("network", [RING, PEPS])
def test_gradients_match_finite_differences(network):
    xs, weights = vectors(len(network.inputs)), np.array([1.0, -2.0, 0.5])
    by_core, by_input = network.gradients(xs, weights)
    value = weights @ network.contract(xs)
    # The network is linear in each core and input, so a whole step is exact.
    for i, core in enumerate(network.cores):
        step, cores = Tensor3.random(core.spaces, i), list(network.cores)
        cores[i] = Tensor3({k: w + step.blocks[k] for k, w in core.blocks.items()}, core.spaces)
        slope = sum((by_core[i].blocks[k] * w).sum() for k, w in step.blocks.items())
        close(slope, weights @ Network(cores, network.legs).contract(xs) - value)
    for i, x in enumerate(xs):
        step = Vector.random(FEATURES, (3,), 10 + i)
        ys = [*xs[:i], Vector.from_dense(x.dense() + step.dense(), FEATURES), *xs[i + 1 :]]
        close(by_input[i].dot(step).sum(), weights @ network.contract(ys) - value)


@pytest.mark.parametrize("network", [RING, PEPS, Network.ring(2, FEATURES, BOND, seed=4)])
def test_gauging_changes_nothing(network):
    xs = vectors(len(network.inputs))
    value = network.contract(xs)
    for bond in network.bonds:
        a, b = (i for i, names in enumerate(network.legs) if bond in names)
        for towards, other in (a, b), (b, a):
            network = network.gauge(bond, towards)
            leg = network.legs[other].index(bond)
            full = np.moveaxis(network.cores[other].dense(), leg, 0)
            close(np.tensordot(full, full, ((1, 2), (1, 2))), np.eye(len(full)))
        network = network.gauge(bond)
        close(network.cores[a].norm(), network.cores[b].norm())
    close(network.contract(xs), value)


def test_truncation_is_the_best_for_the_pair():
    def pair(ring):
        full = np.tensordot(ring.cores[0].dense(), ring.cores[1].dense(), (2, 1))
        return full.reshape(full.shape[0] * full.shape[1], -1)

    cut = RING.gauge(0, tolerance=0.6)
    rank = cut.cores[0].dense().shape[2]
    assert rank < 8
    tail = np.linalg.svd(pair(RING), compute_uv=False)[rank:]
    close(np.linalg.norm(pair(cut) - pair(RING)), np.linalg.norm(tail))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RING.gauge(("input", 0)), "no bond"),
        (lambda: RING.gauge(0, towards=2), "joins cores 0 and 1"),
        (lambda: RING.contract(vectors(3)), "3 vectors"),
        (lambda: Network(RING.cores[:2], ["abc", "bde"]), "bond 'b'"),
        (lambda: Network(RING.cores[:1], ["abb"]), "three different"),
        (lambda: Network.peps(4, 4, FEATURES, BOND), "at most 51"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(EtnError, match=message):
        call()


def test_the_manuals_examples_run():
    page = (Path(__file__).parents[2] / "docs" / "algebra.md").read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(examples) == 3
    exec("\n".join(examples), {})
