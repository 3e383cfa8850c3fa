"""Checkpoints, searches, and fits across MPI ranks."""

import csv
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

import etn
from etn.data import write
from etn.fitting.backing.record import Backing
from etn.fitting.hardening import rounds
from etn.fitting.pipeline import checkpoint
from etn.fitting.pipeline.state import State
from labelled import emt_cells, interruption, methane, quick_fit, rmse
from samples import assert_close

ALLOY = ("Ag", "Cu")
ETN = [sys.executable, "-m", "etn"]


def at_step_2(state):
    return state.descent and len(state.descent.curve) == 3


def with_momentum(state):
    return state.descent and state.descent.memory.keys() >= {"stride", "curvature"}


def interrupted(output, when=at_step_2, count=40, **keywords):
    with interruption(when):
        quick_fit(emt_cells(ALLOY, count), output=output, **keywords)


@pytest.mark.parametrize(
    ("optimiser", "steps", "when"),
    [(name, 4, at_step_2) for name in ("gauss-newton", "bfgs", "l-bfgs", "als", "dmrg")]
    + [("gauss-newton", 40, with_momentum)],
)
def test_a_resumed_fit_ends_where_an_unbroken_one_does(
    tmp_path, monkeypatch, optimiser, steps, when
):
    keywords = {"optimiser": optimiser, "steps": steps, "valid_fraction": 0}
    output, count = tmp_path / "m.etn", 40 if when is with_momentum else 8
    interrupted(output, when, count, **keywords)
    assert not output.exists()
    with monkeypatch.context() as patch:  # it must not start again
        patch.setattr("etn.fitting.optimisers.descent.random_start", None)
        quick_fit(emt_cells(ALLOY, count), output=output, resume=True, **keywords)
    assert output.read_text() == quick_fit(emt_cells(ALLOY, count), **keywords).text()
    names = {"m.etn", "m.settings.toml", "m.curve.csv", "m.curve.png"}
    assert {path.name for path in tmp_path.iterdir()} == names


def test_a_fit_resumes_from_within_every_stage(tmp_path, monkeypatch, short_searches):
    """With a topology and a budget of cost, from which the fit makes a size of its own."""
    monkeypatch.setattr(rounds, "MOST_ROUNDS", 1)
    data, saved, save = methane(220, 0), {}, checkpoint.save
    keywords = {"topology": "train", "max_cost": 2, "patience": 1, "cutoff": 3.0}
    keywords |= {"output": tmp_path / "m.etn", "threads": 1, "verbose": False, "resume": True}

    def save_and_copy(path, stored):
        save(path, stored)
        state = stored.state
        stages = {"scoring": state.hardening and state.hardening.scores, "search": state.hardening}
        stages |= {"polish": state.polish, "trials": state.trials}
        saved.setdefault(next((name for name in stages if stages[name]), ""), path.read_bytes())

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "save", save_and_copy)
        unbroken = etn.fit(data, **keywords).text()
    assert saved.keys() == {"", "trials", "polish", "search", "scoring"}
    monkeypatch.setattr("etn.fitting.pipeline.stages.scout", None)
    for stage in "trials", "polish", "search", "scoring":
        (tmp_path / "m.etn.checkpoint").write_bytes(saved[stage])
        assert etn.fit(data, **keywords).text() == unbroken, stage
    curve = list(csv.DictReader((tmp_path / "m.curve.csv").read_text().splitlines()))
    assert [*dict.fromkeys(row["stage"] for row in curve)][:2] == ["descent", "polish"]


def test_a_checkpoint_of_another_fit_is_refused_and_kept(tmp_path):
    output, saved = tmp_path / "m.etn", tmp_path / "m.etn.checkpoint"
    interrupted(output)
    content = saved.read_bytes()
    with pytest.raises(etn.EtnError, match="written with seed = 0"):
        quick_fit(emt_cells(ALLOY), output=output, resume=True, seed=1)
    with pytest.raises(etn.EtnError, match="other data"):
        quick_fit(emt_cells(ALLOY, 41), output=output, resume=True)
    saved.write_bytes(content[:-100])
    with pytest.raises(etn.EtnError, match=r"m\.etn\.checkpoint: the checkpoint is damaged"):
        quick_fit(emt_cells(ALLOY), output=output, resume=True)
    quick_fit(emt_cells(ALLOY), output=output, steps=0)
    assert (tmp_path / "m.etn.checkpoint.old").read_bytes() == content[:-100]


def test_a_killed_command_resumes(tmp_path):
    write(tmp_path / "train.xyz", emt_cells(ALLOY))
    (tmp_path / "fit.toml").write_text("shape = '6,3,3,2,3,2'\nsteps = 12\npatience = 99")
    command = [*ETN, "fit", "train.xyz", "-o", "m.etn", "--config", "fit.toml", "--threads", "1"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        for line in process.stderr:
            if line.startswith("   2 "):
                break
        time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    assert not (tmp_path / "m.etn").exists()
    resumed = subprocess.run([*command, "--resume"], cwd=tmp_path, capture_output=True, text=True)
    assert resumed.returncode == 0, resumed.stderr
    assert "\n   1 " not in resumed.stderr
    unbroken = etn.fit(tmp_path / "train.xyz", config=tmp_path / "fit.toml", verbose=False)
    assert (tmp_path / "m.etn").read_text() == unbroken.text()


@pytest.mark.parametrize("rank_by", ["parameters", "cost"])
def test_a_search_writes_its_front_and_resumes(tmp_path, rank_by):
    data = emt_cells(count=20)
    keywords = {"cutoff": 4.6, "steps": 3, "threads": 1, "verbose": False, "rank_by": rank_by}
    keywords |= {"warp": 0, "envelope_power": 2, "core": False}  # the paper's model
    keywords["repeats"] = 1 + (rank_by == "cost")
    assert etn.search(data, tmp_path / "a", minutes=0, **keywords) == []
    etn.search(data, tmp_path / "a", rounds=1, **keywords)
    with pytest.raises(etn.EtnError, match="add --resume"):
        etn.search(data, tmp_path / "a", rounds=2, **keywords)
    front = etn.search(data, tmp_path / "a", rounds=3, resume=True, **keywords)
    assert front == etn.search(data, tmp_path / "b", rounds=3, **keywords)
    assert front[0].shape == "5,1,1,1,1,1"
    assert np.all(np.diff([getattr(trial, rank_by) for trial in front]) > 0)
    assert np.all(np.diff([trial.loss for trial in front]) < 0)
    assert len(front) >= 3
    rows = list(csv.DictReader((tmp_path / "a" / "front.csv").read_text().splitlines()))
    sizes = [etn.load(tmp_path / "a" / row["model"]).n_parameters for row in rows]
    assert sizes == [trial.parameters for trial in front]
    assert (tmp_path / "a" / "front.png").stat().st_size > 1000


ON_RANKS = """
import numpy as np
from mpi4py import MPI
import etn
from etn.fitting.objective.problem import pose
from etn.fitting.settings import Settings
from etn.fitting.team import Team
from etn.fitting.training_set.collection import collect
from etn.fitting.training_set.data import Data

team = Team(1, MPI.COMM_WORLD)
problem = pose(Data(team, lambda: collect("train.xyz", None, Settings(), None)), Settings(), 4.6)
objective = problem.objective(etn.Shape(5, 3, 2, 2, 2, 2).nodes())
point = objective.at(np.random.default_rng(0).normal(0, 0.3, objective.coordinates.size))
results = dict(value=point.value, gradient=objective.gradient(point))
results["curvature"] = objective.curvature(point)
shares = team.gather(sum(len(chunk.species) for chunk in problem.train.chunks))
if team.rank == 0:
    np.savez(f"ranks{team.size}.npz", shares=shares, **results)
"""


def test_two_ranks_give_the_loss_and_gradient_of_one(tmp_path, mpiexec):
    for ranks in 1, 2:
        result = mpiexec(ranks, sys.executable, "-c", ON_RANKS)
        assert result.returncode == 0, result.stderr
    one, two = (np.load(tmp_path / f"ranks{ranks}.npz") for ranks in (1, 2))
    assert two["shares"].sum() == one["shares"].sum()
    assert two["shares"].max() < 0.55 * one["shares"].sum()
    assert_close(two["value"], one["value"], 1e-12)
    assert_close(two["gradient"], one["gradient"], 1e-10)
    assert_close(two["curvature"], one["curvature"], 1e-4)


def test_trials_and_the_last_steps_on_two_ranks(tmp_path, mpiexec):
    write(tmp_path / "many.xyz", emt_cells(count=140))
    (tmp_path / "fit.toml").write_text("patience = 2\ncore = false\nmax_cost = 0.65")
    result = mpiexec(2, *ETN, "fit", "many.xyz", "-o", "m.etn", "--config", "fit.toml")
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("Trial: ") >= 2 and result.stderr.count("Chose a tiny") == 1
    assert "more steps on all 140 structures" in result.stderr
    assert rmse(etn.load(tmp_path / "m.etn"), emt_cells(count=10, seed=1))[1] < 0.03


def test_commands_on_two_ranks(tmp_path, mpiexec):
    common = "train.xyz", "--cutoff", "4.6", "--steps", "5"
    result = mpiexec(2, *ETN, "fit", *common, "-o", "m.etn", "--shape", "5,3,2,2,2,2")
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("Validation RMSE") == 1
    assert rmse(etn.load(tmp_path / "m.etn"), emt_cells(ALLOY))[1] < 0.13
    result = mpiexec(2, *ETN, "search", *common, "-o", "front", "--rounds", "0")
    assert result.returncode == 0, result.stderr
    assert etn.load(tmp_path / "front" / "5-1-1-1-1-1.etn").elements == ALLOY
    result = mpiexec(2, *ETN, "fit", "missing.xyz", "-o", "m.etn")
    assert result.returncode != 0
    assert result.stderr.count("missing.xyz") == 1
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(("values", "written"), [(10, [0, 1, 2, 3]), (3_000_000, [0, 3])])
def test_only_large_checkpoints_are_spaced_out(tmp_path, monkeypatch, values, written):
    """By this clock, a write takes a second."""
    now, found, save = [0.0], [], checkpoint.save

    def slow_save(path, stored):
        save(path, stored)
        now[0] += 1

    monkeypatch.setattr(checkpoint, "save", slow_save)
    monkeypatch.setattr(checkpoint, "time", SimpleNamespace(monotonic=lambda: now[0]))
    writer = checkpoint.Writer(tmp_path / "saved")
    for number, seconds in enumerate([0.0, 10.0, 20.0, 31.0]):
        now[0] = seconds
        state = State(backing=Backing([], memory={"curvature": np.zeros(values)}))
        writer.offer(checkpoint.Stored({"number": number}, {}, state))
        found.append(checkpoint.read(tmp_path / "saved").asked["number"])
    assert sorted(set(found)) == written
