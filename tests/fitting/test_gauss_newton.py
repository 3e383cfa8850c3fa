"""The default optimiser against SciPy's."""

import numpy as np
import pytest
from scipy.optimize import minimize

import etn
from etn.fitting.optimisers import gauss_newton, metric
from etn.fitting.optimisers.descent import Descent, Origin, Stopping
from labelled import emt_cells, problem_of, quick_fit, rmse


@pytest.mark.parametrize("seed", range(2))
def test_it_goes_only_downhill_and_ends_in_a_minimum(seed):
    problem = problem_of(emt_cells(("Ag", "Cu")), cutoff=4.2, valid_fraction=0)
    descent = Descent(
        problem, Origin.fresh(problem, etn.Shape(5, 3, 2, 2, 2, 2).nodes(), seed), seed
    )
    used = set()
    while not Stopping.after(120, 999).ends(descent):
        descent.step()
        used.update(descent.state.memory)
    assert used >= {"stride", "curvature"}
    assert np.all(np.diff([step.objective for step in descent.curve]) <= 0)

    def value_and_gradient(z):
        point = descent.state.objective.at(z)
        return point.value, descent.state.objective.gradient(point)

    end = descent.state.point
    polished = minimize(value_and_gradient, end.z, jac=True, options={"maxiter": 200})
    assert polished.fun > end.value - 0.005


def test_blocks_hold_every_coordinate_once_and_still_converge(monkeypatch):
    data, test = emt_cells(("Ag", "Cu")), emt_cells(("Ag", "Cu"), 10, seed=1)
    shape = (
        "features radial 5 4 species 3 2 channels 3 2 bias; product 0 0 -> 4x0e 2x1o per-element"
    )
    keywords = {"shape": f"{shape}; dot 1 0", "steps": 12, "valid_fraction": 0}
    whole = rmse(quick_fit(data, **keywords), test)[1]

    found, original = [], metric.coordinate_groups
    monkeypatch.setattr(metric, "LARGEST_WHOLE", 40)
    monkeypatch.setattr(metric, "LARGEST_BLOCK", 40)
    monkeypatch.setattr(
        gauss_newton, "coordinate_groups", lambda o: found.append(original(o)) or found[-1]
    )
    model = quick_fit(data, **keywords)
    assert len(found[-1]) >= 4 and max(map(len, found[-1])) <= 40
    assert sorted(np.concatenate(found[-1])) == list(range(model.n_parameters + 1))
    assert rmse(model, test)[1] < 1.5 * whole
    assert quick_fit(data, threads=2, **keywords).text() == model.text()
