"""What the commands make of the environments of Slurm, mpiexec and OpenMP."""

import json
import os

import pytest

from analysis.models import emt_copper, pair_model
from etn import EtnError
from etn._launcher import launched_as
from etn.data import write
from etn.fitting.team import Team, launcher_world

SRUN = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2"}


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, (0, 1)),
        (SRUN, (2, 4)),
        (SRUN | {"SLURM_PTY_PORT": "4711"}, (0, 1)),
        (SRUN | {"ETN_MPI": "no"}, (0, 1)),
        ({"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}, (0, 1)),
        (SRUN | {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "1"}, (1, 2)),
        ({"PMIX_RANK": "2"}, (2, 3)),
        ({"PALS_RANKID": "0"}, (0, 2)),
        ({"PMI_RANK": "0", "PMI_SIZE": "1"}, (0, 1)),
    ],
)
def test_the_place_of_a_process(monkeypatch, variables, expected):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert launched_as() == expected
    assert launcher_world("no") is None


@pytest.mark.parametrize("rank", "01")
@pytest.mark.parametrize("name", ["PMIX_RANK", "PALS_RANKID", "PMI_RANK", "ALPS_APP_PE"])
def test_no_rank_fits_alone_under_a_launcher_that_gives_no_size(monkeypatch, name, rank):
    monkeypatch.setenv(name, rank)
    with pytest.raises(EtnError, match=f"rank {rank}, but .* --mpi yes"):
        launcher_world()
    monkeypatch.setenv("ETN_MPI", "no")
    assert launcher_world() is None


def test_threads_obey_openmp_and_the_affinity_mask(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2, 5}, raising=False)
    for value, expected in ("", 4), ("3,2", 3), ("64", 4):
        monkeypatch.setenv("OMP_NUM_THREADS", value)
        assert Team().threads == expected
    assert Team(6).threads == 6


def test_a_command_that_shares_no_work_runs_once(etn_command, monkeypatch):
    pair_model().save("Cu.etn")
    write("data.xyz", emt_copper(3, 0.1))
    command = "test", "Cu.etn", "data.xyz", "--json"
    monkeypatch.setenv("PMI_SIZE", "2")
    monkeypatch.setenv("PMI_RANK", "0")
    status, out, err = etn_command(*command)
    assert status == 0 and json.loads(out)["structures"] == 3 and "ETN_MPI=no" in err
    monkeypatch.setenv("PMI_RANK", "1")
    assert etn_command(*command) == (0, "", "")
    monkeypatch.setenv("ETN_MPI", "no")
    assert etn_command(*command)[:2] == (0, out)
