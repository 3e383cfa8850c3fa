"""Trains against full arrays and the oracle."""

from functools import partial

import numpy as np
import pytest
from ase import Atoms
from hypothesis import given, settings
from hypothesis import strategies as st

from etn import EtnError
from etn.algebra import Irrep, Tensor2, Tensor3, Train, Vector, format_space, harmonics, parse_space
from reference import Reference

close = partial(np.testing.assert_allclose, rtol=0, atol=1e-10)
seeded = settings(max_examples=12, derandomize=True, deadline=None, database=None)
FEATURES, BOND = parse_space("3x0e 2x1o 1x2e"), parse_space("2x0e 1x1e 2x1o 1x2e 1x2o")
TRAIN = Train.random(FEATURES, [BOND] * 3, seed=0)
sides = st.sampled_from(["left", "right"])


def spaces(most):
    irreps = st.builds(Irrep, st.integers(0, 2), st.sampled_from([1, -1]))
    extra = st.dictionaries(irreps, st.integers(1, most), max_size=2)
    return extra.map(lambda space: parse_space("2x0e 1x1o") | space)


@st.composite
def trains(draw):
    """A train and one of its bonds."""
    order = draw(st.sampled_from([4, 3, 2]))
    inputs = [draw(spaces(1)) for _ in range(order)]
    bonds = [draw(spaces(4)) for _ in range(order - 1)]
    return Train.random(inputs, bonds, draw(st.integers(0, 99))), draw(st.integers(0, order - 2))


def dense(train):
    first, last = (
        end(Vector.from_dense(np.eye(len(Vector.random(space).dense())), space)).dense()
        for end, space in ((train.first, train.inputs[0]), (train.last, train.inputs[-1]))
    )
    for core in train.middle:
        first = np.tensordot(first, core.dense(), (-1, 1))
    return first @ last.T


def assert_valid(train):
    """Every irrep of a bond occurs in a block of both of its cores."""
    lefts = [set(train.first.blocks), *({k[2] for k in t.blocks} for t in train.middle)]
    rights = [*({k[1] for k in t.blocks} for t in train.middle), set(train.last.blocks)]
    assert lefts == rights == [set(bond) for bond in train.bonds]


def assert_orthogonal(train, centre):
    lefts = [train.first, *(core.matrix(2) for core in train.middle)]
    rights = [*(core.matrix(1) for core in train.middle), train.last]
    for matrix in lefts[:centre] + rights[centre:]:
        close((matrix @ matrix.T).dense(), np.eye(len(matrix.dense())))


def test_blocks_are_the_model_files_arrays():
    rng = np.random.default_rng(0)
    radial = [rng.normal(size=(n, 2, 1)) for n in (2, 2, 1)]
    b0, b1, b2 = map(format_space, TRAIN.bonds)
    assert "1e" in b1
    lines = [
        "etn 1\nelements H\ncutoff 4\nbasis chebyshev 0 0 2",
        "node 0 features radial 2 2 2 species 1 1 1 channels 2 2 1",
        f"node 1 linear 0 -> {b0}\nnode 2 product 0 1 -> {b1}\nnode 3 product 0 2 -> {b2}",
        f"node 4 linear 0 -> {b2}\nnode 5 dot 3 4",
    ]
    arrays = {"lone_energy": np.zeros(1)}
    for l in range(3):
        arrays |= {f"0.A{l}": np.ones((1, 1, 1)), f"0.B{l}": radial[l]}
    for node, core in (1, TRAIN.first), (4, TRAIN.last):
        arrays |= {f"{node}.W{a}": w for a, w in core.blocks.items()}
    for node, core in enumerate(TRAIN.middle, 2):
        arrays |= {f"{node}.W{a}.{b}.{c}": w for (a, b, c), w in core.blocks.items()}
    for name, array in arrays.items():
        lines += [f"array {name} {' '.join(map(str, array.shape))}", " ".join(map(str, array.flat))]
    bonds = rng.uniform(-1.5, 1.5, (5, 3))
    r = np.linalg.norm(bonds, axis=1)
    q = np.array([r**0, r / 2 - 1]) * (1 - r**2 / 16) ** 2
    v = [np.multiply.outer([1, 0], radial[l][..., 0] @ q @ harmonics(l, bonds)) for l in range(3)]
    v[0] = np.insert(v[0], 0, 1, axis=1)
    site, lone = TRAIN.contract(Vector({Irrep.harmonic(l): v[l] for l in range(3)}))
    oracle = Reference("\n".join([*lines, "end"]))
    close(site - lone, oracle.energies(Atoms("H6", [[0, 0, 0], *bonds]))[0])


@seeded
@given(trains())
def test_contraction_and_gauging_match_the_full_array(case):
    train, bond = case
    value = full = dense(train)
    xs = [Vector.random(space, seed=i) for i, space in enumerate(train.inputs)]
    for x in reversed(xs):
        value = value @ x.dense()
    close(train.contract(xs), value)
    close(train.norm(), np.linalg.norm(full))
    for centre in bond, bond + 1:
        gauged = train.orthogonalise(centre)
        close(dense(gauged), full)
        assert_orthogonal(gauged, centre)
    for towards in "left", "right", None:
        close(dense(train.split(bond, train.merge(bond), towards)), full)


@seeded
@given(trains(), sides, st.floats(0, 0.8))
def test_truncation_is_the_dense_optimum(case, towards, tolerance):
    train, bond = case
    full, cut = dense(train), train.truncate(bond, towards, tolerance=tolerance)
    values = np.linalg.svd(full.reshape(np.prod(full.shape[: bond + 1]), -1), compute_uv=False)
    rank = sum(a.dim * n for a, n in cut.bonds[bond].items())
    close(np.linalg.norm(dense(cut) - full), np.linalg.norm(values[rank:]))
    assert_valid(cut)
    assert_orthogonal(cut, bond + (towards == "right"))
    centred = train.orthogonalise(bond)
    close(dense(centred.split(bond, centred.merge(bond), tolerance=tolerance)), dense(cut))


@seeded
@given(trains(), st.floats(0, 1.5))
def test_compression_keeps_its_tolerance(case, tolerance):
    train, _ = case
    small = train.compress(tolerance=tolerance)
    assert np.linalg.norm(dense(small) - dense(train)) <= tolerance * train.norm() + 1e-12
    assert_valid(small)
    assert {n for bond in train.compress(max_rank=1).bonds for n in bond.values()} == {1}


@seeded
@given(trains(), sides)
def test_expansion_changes_nothing(case, towards):
    train, bond = case
    wide = train.orthogonalise(bond).expand(bond, towards, max_l=3)
    close(dense(wide), dense(train))
    assert_valid(wide)
    assert_orthogonal(wide, bond + (towards == "right"))
    assert all(a.l <= 3 for a in wide.bonds[bond])


@pytest.mark.parametrize("towards", ["left", "right"])
def test_one_two_site_step_finds_the_missing_irreps_and_ranks(towards):
    start = TRAIN.truncate(1, max_rank={Irrep(0, 1): 1}).expand(1, towards)
    k = int(towards == "right")
    xs = [Vector.random(FEATURES, (520,), seed) for seed in range(4)]
    before = start.first(xs[0])
    after = start.last(xs[3])
    left, right = xs[1].outer(before), xs[2].outer(after)
    irreps = list(start.bonds[1])
    columns = [left.blocks[a] @ right.blocks[a].swapaxes(1, 2) for a in irreps]
    design = np.hstack([c.reshape(520, -1) for c in columns])
    assert design.shape[1] == sum(w.size for w in start.middle[k].blocks.values()) < 520
    target = Train(
        start.first,
        Train.random(FEATURES, [start.bonds[0], BOND, start.bonds[2]], 5).middle,
        start.last,
        FEATURES,
    )
    solution = np.linalg.lstsq(design, target.contract(xs), rcond=None)[0]
    parts = np.split(solution, np.cumsum([c[0].size for c in columns])[:-1])
    merged = {a: p.reshape(c[0].shape) for a, p, c in zip(irreps, parts, columns, strict=True)}
    middle, leg = list(start.middle), 2 - k
    matrix = Tensor2(merged) if k else Tensor2(merged).T
    middle[k] = Tensor3.from_matrix(matrix, middle[k].other_spaces(leg), leg)
    found = Train(start.first, middle, start.last, FEATURES).truncate(1, towards, tolerance=1e-10)
    assert found.bonds == target.bonds
    close(dense(found), dense(target))


def skewed(sizes, seed):
    """Inputs whose channels are mixed from sources of the given sizes."""
    rng = np.random.default_rng(0)
    mix = {a: np.linalg.qr(rng.normal(size=(n, n)))[0] * sizes[:n] for a, n in FEATURES.items()}
    mix = Tensor2(mix)
    return mix, [mix(Vector.random(FEATURES, (500,), seed + i)) for i in range(4)]


def test_truncation_under_a_metric_is_the_best_for_the_data():
    mix, xs = skewed([1, 0.1, 0.01], 0)
    metric, root = mix @ mix.T, mix.dense()

    def whitened(train):
        full = np.einsum("abcd,ai,bj,ck,dl->ijkl", dense(train), *[root] * 4, optimize=True)
        return full.reshape(len(root) ** 2, -1)

    close(TRAIN.norm(metric), np.linalg.norm(whitened(TRAIN)))
    close(dense(TRAIN.orthogonalise(2, metric)), dense(TRAIN))
    cut = TRAIN.truncate(1, tolerance=0.2, metric=metric)
    rank = sum(a.dim * n for a, n in cut.bonds[1].items())
    tail = np.linalg.svd(whitened(TRAIN), compute_uv=False)[rank:]
    close(np.linalg.norm(whitened(cut) - whitened(TRAIN)), np.linalg.norm(tail))
    plain, aware = (
        np.linalg.norm(TRAIN.compress(max_rank=1, metric=m).contract(xs) - TRAIN.contract(xs))
        for m in (None, [Tensor2.second_moments(x) for x in xs])
    )
    assert aware < plain
    close(Tensor2.second_moments(xs[0]).dense(), metric.dense(), atol=0.1)


@pytest.mark.parametrize("small", [0, 1e-12])
def test_singular_metric_loses_nothing_on_the_data(small):
    _, xs = skewed([1, small, small], 0)
    cut = TRAIN.compress(tolerance=1e-5, metric=Tensor2.second_moments(xs[0]))
    assert set(cut.bonds[0].values()) == set(cut.bonds[2].values()) == {1}
    close(cut.contract(xs), TRAIN.contract(xs))
    assert cut.norm() < 10 * TRAIN.norm()


def test_zero_train_stays_a_network():
    zero = Tensor2({a: 0 * w for a, w in TRAIN.first.blocks.items()})
    small = Train(zero, TRAIN.middle, TRAIN.last, FEATURES).compress(tolerance=0.1)
    assert_valid(small)
    assert small.norm() == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TRAIN.merge(3), "no bond 3"),
        (lambda: TRAIN.orthogonalise(-1), "no core -1"),
        (lambda: TRAIN.expand(0, "up"), "towards"),
        (lambda: TRAIN.split(0, TRAIN.merge(1)), "does not fit bond 0"),
        (lambda: TRAIN.contract([Vector.random(FEATURES)] * 3), "3 vectors"),
        (lambda: TRAIN.compress(max_rank=[1, 1]), "2 entries"),
        (lambda: TRAIN.norm(Tensor2.identity(BOND)), "metric 0"),
        (lambda: TRAIN.norm(Tensor2({a: -np.eye(n) for a, n in FEATURES.items()})), "semidefinite"),
        (lambda: Train(TRAIN.first, [], TRAIN.last, BOND), "core 0 takes"),
        (lambda: Train(TRAIN.first, [], Tensor2.identity(FEATURES), FEATURES), "bond 0 is"),
        (
            lambda: Train.random(
                FEATURES,
                [parse_space("1x0e 1x1e"), parse_space("1x2o 1x0e"), parse_space("1x1e 1x0o")],
            ),
            "irrep",
        ),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(EtnError, match=message):
        call()
