"""Choosing the structures that would teach a model most, by greedy D-optimality."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from ase import Atoms
from scipy.linalg import solve_triangular

from etn._files import PathLike
from etn.analysis.batches import Array, as_list, as_model, batches, for_structures, grades
from etn.errors import EtnError
from etn.model import Model
from etn.model.inputs import input_rows


class Pick(NamedTuple):
    """A chosen candidate."""

    candidate: int  # its place among the candidates
    grade: float  # the largest of its atoms
    remaining_grade: float  # the same, with the earlier picks counted as training data


def select(
    model: Model | PathLike,
    candidates: Iterable[Atoms],
    n: int | None = None,
    threshold: float | None = None,
    max_grade: float | None = None,
) -> list[Pick]:
    """The most informative candidates, best first.

    Each pick counts as training data for the next, so near-duplicates are not all chosen.

    Args:
        n: The most to choose.
        threshold: Choose only while a candidate's remaining grade is above this. It is 1 if `n` is
            not given, and 0 otherwise.
        max_grade: Pass over candidates above this grade, such as the frames of a run gone wrong.
    """
    model, structures = as_model(model), as_list(candidates)
    if "grade" not in model.arrays:
        raise EtnError(f"{model.source}: the model has no extrapolation grade to select by")
    if n is not None and n < 1:
        raise EtnError(f"the number to select must be at least 1, not {n}")
    if threshold is None:
        threshold = 1.0 if n is None else 0.0
    if not threshold >= 0 or not (max_grade is None or max_grade > threshold):
        raise EtnError("the threshold must be 0 or more, and below the largest allowed grade")
    model = for_structures(model, structures)
    largest = [float(values.max()) for values in grades(model, structures)]
    limit = np.finfo(float).max if max_grade is None else max_grade

    # Those above 1 come first, then the larger gain. Both can only fall as picks are added, so a
    # stale entry is a bound, and only the head of the queue needs to be brought up to date.
    queue = [
        (False, -np.inf, i) for i in _distinct(model, structures) if threshold < largest[i] <= limit
    ]
    knowledge = _Knowledge(model)
    picks: list[Pick] = []
    while queue and len(picks) != n:
        *_, index = heapq.heappop(queue)
        novelty = knowledge.novelty(structures[index])
        grade = max(float(np.linalg.norm(rows, axis=1).max()) for rows in novelty.values())
        if grade <= threshold:
            continue
        entry = (grade <= 1, -sum(map(_gain, novelty.values())), index)
        if queue and entry > queue[0]:
            heapq.heappush(queue, entry)
        else:
            knowledge.learn(novelty)
            picks.append(Pick(index, largest[index], grade))
    return picks


def _distinct(model: Model, structures: list[Atoms]) -> Iterator[int]:
    seen = set()
    for index, atoms in enumerate(structures):
        parts = atoms.numbers, atoms.positions, atoms.cell.array, input_rows(model.inputs, atoms)
        key = hash(tuple(part.tobytes() for part in parts))
        if key not in seen:
            seen.add(key)
            yield index


def _gain(rows: Array) -> float:
    """log det(1 + ZᵀZ): the growth of the information matrix if these atoms were added."""
    gram = rows @ rows.T if len(rows) < rows.shape[1] else rows.T @ rows
    return float(np.log1p(np.linalg.eigvalsh(gram).clip(0)).sum())


class _Knowledge:
    """For each element, the matrix M of the grade |M b|, as it changes with the picks."""

    def __init__(self, model: Model) -> None:
        self._model = model
        size = model.potential.descriptor_size
        self._matrices = np.zeros((len(model.elements), size, size))
        self._matrices[(slice(None), *np.tril_indices(size))] = model.arrays["grade"]

    def novelty(self, atoms: Atoms) -> dict[int, Array]:
        """The rows M b of the atoms of each element. Recomputing them keeps the memory small."""
        ((_, batch),) = batches(self._model, [atoms])
        descriptors = batch.descriptors(self._model.potential)
        species = self._model.species(atoms)
        return {int(s): descriptors[species == s] @ self._matrices[s].T for s in np.unique(species)}

    def learn(self, novelty: dict[int, Array]) -> None:
        """M ← R⁻ᵀ M with RᵀR = 1 + ZᵀZ, which takes the grades of these atoms below 1."""
        for species, rows in novelty.items():
            factor = np.linalg.qr(np.vstack([rows, np.eye(rows.shape[1])]), mode="r")
            self._matrices[species] = solve_triangular(factor, self._matrices[species], trans="T")
