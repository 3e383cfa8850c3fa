"""What a round's runs hand to the teacher."""

import numpy as np
from ase.build import bulk

import etn
from analysis.models import dipped, label_with, pair_model
from etn.learning import exploring
from etn.learning.cells import Cells
from etn.learning.goal import Goal
from etn.md import Job, Known, explore
from etn.md.replay import last_steps
from samples import with_grade

CRYSTAL = bulk("Cu", a=3.6, cubic=True).repeat(2)
DATA = [label_with(etn.Calculator(pair_model()), CRYSTAL.copy())]


def test_a_replay_ends_in_the_frame_of_the_fault():
    model = dipped(1.8, 5)
    (outcome,) = explore(model, Known(model, DATA), [Job(CRYSTAL, 2000, 1500, 0.0)], look_every=20)
    assert outcome.fault and outcome.wreck
    assert np.array_equal(last_steps(model, outcome, 20)[-1].positions, outcome.wreck.positions)


def test_a_run_that_fails_suddenly_offers_one_step_on_the_brink(monkeypatch):
    monkeypatch.setattr(exploring, "BRINK", np.inf)  # this grade has no scale
    monkeypatch.setattr(exploring, "WILD", np.inf)
    goal = Goal.of([CRYSTAL], (1500, 2000), 0.0, False, 20, None, 32, 1500, 0, False)
    rng, model = np.random.default_rng(0), with_grade(dipped(1.8, 5))
    found = exploring.run_model(model, DATA, Cells([CRYSTAL], goal), goal, 600, rng, 1)
    brinks = [run[0] for run in found.runs if len(run) == 1 and "weight" in run[0].info]
    assert len(brinks) >= found.survey.runs - found.survey.lasted > 0
    for atoms in brinks:
        assert np.sort(atoms.get_all_distances(mic=True), axis=1)[:, 1].min() < 2.0
