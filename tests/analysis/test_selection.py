"""Selection against a plain greedy search over determinants."""

import numpy as np
import pytest

import etn
from etn.analysis import select
from samples import crystal, kernel_structures

BARE = etn.Model.random(["Mo", "W"], etn.Shape(4, 3, 2, 2, 2, 2), cutoff=4.0)


def rows(atoms, species):
    descriptors = kernel_structures(BARE, [atoms]).descriptors(BARE.potential)
    return descriptors[BARE.species(atoms) == species]


def information(structures):
    blocks = [np.vstack([rows(atoms, s) for atoms in structures]) for s in (0, 1)]
    return np.array([block.T @ block for block in blocks])


def cells(count, rattle, seed):
    return [crystal(["Mo", "W"], (1, 1, 1 + i % 3), rattle, seed + i) for i in range(count)]


TRAINING = cells(30, 0.03, 100)
PRIOR = information(TRAINING) + 1e-6 * np.eye(BARE.potential.descriptor_size)
WHITENING = np.linalg.inv(np.linalg.cholesky(PRIOR))
MODEL = BARE.with_arrays({"grade": [matrix[np.tril_indices(len(matrix))] for matrix in WHITENING]})


def grade(atoms, known):
    squares = [np.sum(rows(atoms, s) @ np.linalg.inv(known[s]) * rows(atoms, s), 1) for s in (0, 1)]
    return np.sqrt(np.concatenate(squares).max())


@pytest.mark.parametrize("seed", [0, 20, 40])
def test_equals_the_plain_greedy_search(seed):
    candidates, known, left = cells(12, 0.2, seed), PRIOR, set(range(12))
    picks = select(MODEL, candidates, n=6)
    assert len(picks) == 6
    for pick in picks:
        trials = {i: known + information([candidates[i]]) for i in left}
        *_, best = max(
            (grade(candidates[i], known) > 1, np.linalg.slogdet(trials[i])[1].sum(), i)
            for i in left
        )
        expected = best, grade(candidates[best], PRIOR), grade(candidates[best], known)
        assert pick == pytest.approx(expected, rel=1e-5)
        known, left = trials[best], left - {best}


def test_without_a_number_the_picks_cover_the_rest():
    candidates = cells(40, 0.15, 0) + TRAINING[:3]
    picks = select(MODEL, candidates)
    known = PRIOR + information([candidates[pick.candidate] for pick in picks])
    assert len(picks) < sum(grade(atoms, PRIOR) > 1 for atoms in candidates)
    assert max(grade(atoms, known) for atoms in candidates) <= 1
    assert select(MODEL, TRAINING) == []


def test_near_duplicates_count_once():
    novel, other = crystal(["Mo", "W"], rattle=0.3), crystal(["Mo", "W"], rattle=0.03, a=3.03)
    twins = [novel.copy() for _ in range(4)]
    for seed, twin in enumerate(twins):
        twin.rattle(1e-5, seed=seed)
    assert grade(novel, PRIOR) > grade(other, PRIOR + information([novel])) > 1
    assert 4 in [pick.candidate for pick in select(MODEL, [*twins, other], n=2)]
    assert len(select(MODEL, [novel, novel.copy()], n=2)) == 1


def test_limits_on_the_grade():
    candidates = cells(9, 0.2, 0)
    grades = np.array([grade(atoms, PRIOR) for atoms in candidates])
    limit = np.mean(np.sort(grades)[3:5])
    below = {pick.candidate for pick in select(MODEL, candidates, n=9, max_grade=limit)}
    assert below == set(np.flatnonzero(grades < limit))
    above = select(MODEL, candidates, n=9, threshold=limit)
    assert above and all(pick.remaining_grade > limit for pick in above)


def test_refusals():
    with pytest.raises(etn.EtnError, match="no extrapolation grade"):
        select(BARE, TRAINING)
    for options in {"n": 0}, {"threshold": np.nan}, {"threshold": 3, "max_grade": 2}:
        with pytest.raises(etn.EtnError, match="must be"):
            select(MODEL, TRAINING, **options)
