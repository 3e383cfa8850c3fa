"""The default optimiser against SciPy's."""

import numpy as np
import pytest
from scipy.optimize import minimize

import etn
from etn.fitting.optimisers.descent import Descent
from etn.fitting.problem import Problem
from etn.fitting.settings import Settings
from etn.fitting.team import Team
from labelled import emt_cells


@pytest.mark.parametrize("seed", range(3))
def test_it_goes_only_downhill_and_ends_in_a_minimum(seed):
    settings = Settings.of({"cutoff": 4.2, "valid_fraction": 0, "steps": 120, "patience": 999})
    problem = Problem(emt_cells(("Ag", "Cu")), None, settings, Team(1))
    descent = Descent.start(problem, etn.Shape.parse("5,3,2,2,2,2").nodes(), seed)
    used = set()
    descent.run(lambda _: used.update(descent.state.memory))
    assert used >= {"stride", "curvature"}
    assert np.all(np.diff([step.objective for step in descent.curve]) <= 0)

    def value_and_gradient(z):
        point = descent.state.objective.at(z)
        return point.value, descent.state.objective.gradient(point)

    end = descent.state.point
    polished = minimize(value_and_gradient, end.z, jac=True, options={"maxiter": 200})
    assert polished.fun > end.value - 0.005
