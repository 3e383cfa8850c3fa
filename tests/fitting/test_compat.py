"""Programs that drove a fit step by step, through the import paths of version 0.1."""

import numpy as np
import pytest

import etn
from labelled import emt_cells


def test_a_descent_runs_stops_and_is_restored(tmp_path):
    from etn.fitting.descent import Descent
    from etn.fitting.problem import Problem

    from etn.fitting import checkpoint, report
    from etn.fitting.driver import finished_model
    from etn.fitting.settings import CHOICES, REAL, WHOLE, Settings
    from etn.fitting.team import Team

    problem = Problem(emt_cells(count=12), None, Settings(cutoff=4.6, steps=2), Team(1))
    descent = Descent.start(problem, (shape := etn.Shape(5, 2, 1, 1, 2, 2)).nodes(), 0)
    descent.run(lambda now: checkpoint.save(tmp_path / "saved", now))
    again = checkpoint.restore(tmp_path / "saved", problem)
    assert again.finished() and report.progress(again) == report.progress(descent)
    assert len(again.curve) == 3 and again.losses()[2] < 0.1 * again.losses()[0]
    assert "grade" in finished_model(again, shape).arrays
    assert (WHOLE["input_degree"], REAL["cutoff"]) == ((1, 4), (0.1, 20))
    assert CHOICES["outliers"] == ("drop", "keep")


def test_a_guard_costs_nothing_within_its_slack():
    from etn.fitting.dataset import Dataset
    from etn.fitting.guards import lone_atom

    from etn.fitting.team import Team

    model = etn.Model.random(["Cu"], etn.Shape(4, 2, 1, 1, 1, 1), 4.0)
    energy = model.lone_energies["Cu"]
    guards = [lone_atom("Cu", energy + miss, 1.0, slack=1.0) for miss in (0.5, 3.0)]
    (chunk,) = Dataset(guards, ["Cu"], 4.0, Team(1)).chunks
    assert chunk.errors(model.potential, np.zeros(2)).energies == pytest.approx([0, -2])


def test_the_count_of_arithmetic_under_both_of_its_names():
    model = etn.load("Cu")
    count = etn.fitting.front.md_operations
    assert count is etn.fitting.shapes.front.md_operations
    assert model.potential.operations == count(model, 0) < count(model, 40)
