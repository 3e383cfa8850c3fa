"""The objective against its definition and finite differences; coordinates against models."""

import numpy as np
import pytest

import etn
from etn.data import labels
from etn.fitting.objective.rows import Sampling
from etn.fitting.optimisers.descent import Descent, Origin
from labelled import emt_cells, problem_of, relabelled
from samples import assert_close, calculated

SHAPES = [
    "4,1,1,2,2,1",
    "4,2,2,2,2,2,bias=true",
    "4,3,2,2,2,2",
    "4,3,3,2,2,1,decay=9,end_cores=false",
    "3,4,2,2,2,2,decay=9,end_cores=false,factors=2",
    "3,3,2,1,2,2,shared_features=false",
    "3,3,2,1,2,2,shared_features=false,end_cores=false,bias=true,factors=1",
]


def mixed_labels():
    cells = emt_cells(("Ag", "Cu"), 12)
    for index, label in enumerate(("energy", "forces", "stress")):
        cells[index] = relabelled(cells[index], **{label: None})
    cells[4].info["weight"] = 3.0
    cells[5].info["force_weight"] = 0.5
    return cells


def objective_at_random(shape, **settings):
    problem = problem_of(mixed_labels(), **{"cutoff": 4.2, "valid_fraction": 0} | settings)
    objective = problem.objective(etn.Shape.parse(shape).nodes())
    return problem, objective, np.random.default_rng(0).normal(0, 0.4, objective.coordinates.size)


@pytest.mark.parametrize("shape", SHAPES)
def test_gradient(shape):
    _, objective, z = objective_at_random(shape)
    gradient = objective.gradient(objective.at(z))
    for name, indices in objective.coordinates.indices.items():
        step = np.zeros_like(z)
        step[indices] = np.random.default_rng(1).normal(0, 1e-6, len(indices))
        change = (objective.at(z + step).value - objective.at(z - step).value) / 2
        assert gradient @ step == pytest.approx(change, rel=1e-5, abs=1e-12), name


@pytest.mark.parametrize("shape", SHAPES)
def test_curvature_is_that_of_the_residuals(shape):
    _, objective, z = objective_at_random(shape, core=False, ridge=0)
    point = objective.at(z)
    curvature = objective.curvature(point)
    step = np.random.default_rng(1).normal(0, 1e-6, len(z))
    expected = 0.0
    after, before = objective.at(z + step).errors, objective.at(z - step).errors
    for chunk, new, old in zip(objective.chunks, after, before, strict=True):
        changes = [(a - b) / 2 for a, b in zip(new, old, strict=True)]
        expected += chunk.sums(type(new)(*changes))[0]
    expected = 2 * expected / point.total + 2 * objective.prior @ step**2
    assert step @ curvature @ step == pytest.approx(expected, rel=1e-3)


def test_sampled_curvature_is_unbiased():
    _, objective, z = objective_at_random("4,2,2,1,2,2", core=False)
    objective.prior[:] = 0.0  # at a random point it would hide the data
    point = objective.at(z)
    probes = list(np.random.default_rng(0).normal(size=(2, len(z))))
    samples = [objective.curvature(point, Sampling(100, [seed], probes)) for seed in range(600)]
    exact = objective.curvature(point)
    errors = (samples - exact) / np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    assert np.abs(errors).max() > 0.1
    assert np.abs(errors.mean(axis=0)).max() < 0.03


@pytest.mark.parametrize("loss", ["default", "paper"])
@pytest.mark.parametrize("shape", SHAPES)
def test_loss_is_that_of_the_finished_model(shape, loss):
    weights = {"energy_weight": 7.0, "force_weight": 2.0, "stress_weight": 0.3}
    groups = {"large": {"energy": 2.0, "stress": 0.0}}
    _, objective, z = objective_at_random(shape, loss=loss, group_weights=groups, **weights)
    z[-1] = 0.0
    model = objective.coordinates.model(z)
    assert model.nodes == etn.Shape.parse(shape).nodes()
    total = 0.0
    for atoms in mixed_labels():
        energy, forces, stress = labels(atoms)
        predicted, large, n = calculated(model, atoms), len(atoms) == 8, len(atoms)
        term = 0.0
        if energy is not None:
            weight = 7.0 * (2 if large else 1) / (1 if loss == "paper" else n)
            term += weight * (predicted.get_potential_energy() - energy) ** 2
        if forces is not None:
            weight = 2.0 * atoms.info.get("force_weight", 1)
            term += weight * np.sum((predicted.get_forces() - forces) ** 2)
        if stress is not None and not large:
            term += 0.3 / n * np.sum(((predicted.get_stress() - stress) * atoms.cell.volume) ** 2)
        total += atoms.info.get("weight", 1) * term
    assert objective.at(z).score.loss == pytest.approx(total / 12, rel=1e-7)
    assert_close(objective.coordinates.of_model(model), z, 1e-6)


@pytest.mark.parametrize(
    ("small", "large"),
    [
        ("4,1,1,1,1,1", "5,1,1,2,2,1"),
        ("4,2,1,1,2,1", "4,2,3,1,2,2"),
        ("4,3,2,1,2,2", "6,3,3,2,3,3,decay=3,bias=true"),
        ("3,4,2,1,2,1,end_cores=false,factors=1", "4,4,3,2,3,2,end_cores=false,factors=2"),
        ("3,3,2,1,2,2,shared_features=false", "4,3,2,2,3,3,shared_features=false"),
    ],
)
def test_growing_keeps_the_predictions(small, large):
    _, objective, z = objective_at_random(small)
    parent = objective.coordinates.model(z)
    problem = problem_of(emt_cells(("Cu", "Ni"), 8), parent)
    grown = Descent(
        problem, Origin.fresh(problem, etn.Shape.parse(large).nodes(), 0, parent), 0
    ).best
    assert grown.elements == ("Ag", "Cu", "Ni")
    atoms = mixed_labels()[7]
    before, after = calculated(parent, atoms), calculated(grown, atoms)
    assert_close(after.get_forces(), before.get_forces(), 1e-8)
    assert after.get_potential_energy() == pytest.approx(before.get_potential_energy(), rel=1e-8)
