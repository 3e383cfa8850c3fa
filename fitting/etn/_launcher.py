"""What mpiexec or srun has told this process. It imports nothing heavy, and never starts MPI."""

from __future__ import annotations

import os
from pathlib import Path
from typing import NamedTuple

from etn.errors import EtnError

MODES = ("auto", "yes", "no")

_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID")
# Set by the mpiexec of MPICH, Intel MPI or Open MPI, and not by srun.
_FROM_MPIEXEC = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE")
# By these, an MPI program finds the job that it belongs to.
_JOB_PREFIXES = ("PMI_", "PMIX_", "OMPI_COMM_", "OMPI_MCA_ess", "OMPI_MCA_orte", "MPI_LOCAL")


class Place(NamedTuple):
    """This process among the copies that a launcher started."""

    rank: int
    size: int


def mpi_mode(given: str | None = None) -> str:
    """One of MODES: that which is given, or else that of the variable ETN_MPI."""
    mode = (given or os.environ.get("ETN_MPI") or "auto").lower()
    if mode not in MODES:
        raise EtnError(f"{'--mpi' if given else 'ETN_MPI'} must be auto, yes or no, not {mode!r}")
    return mode


def launched_as() -> Place:
    """The place that the environment suggests. A command typed in a Slurm shell is alone."""
    if os.environ.get("ETN_MPI", "").lower() == "no" or _typed_in_slurm_shell():
        return Place(0, 1)
    by_mpiexec = any(name in os.environ for name in _FROM_MPIEXEC)

    def first(names: tuple[str, ...], default: int) -> int:
        values = (os.environ.get(n, "") for n in names if not (by_mpiexec and "SLURM" in n))
        return next((int(value) for value in values if value.isdigit()), default)

    size = first(_SIZES, 1)
    # Slurm numbers a batch script too, which is no copy of anything.
    return Place(first(_RANKS if size > 1 else _RANKS[:-1], 0), size)


def environment_outside_job() -> dict[str, str]:
    """The environment for an MPI program that is to run alone, and not join this job."""
    return {name: value for name, value in os.environ.items() if not name.startswith(_JOB_PREFIXES)}


def _typed_in_slurm_shell() -> bool:
    """The shell of `srun --pty` has the variables of all its tasks, and hands them on."""
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in _FROM_MPIEXEC):
        return False
    try:  # a task of another srun, started from that shell, is a child of Slurm's daemon
        return not Path(f"/proc/{os.getppid()}/comm").read_text().startswith("slurmstepd")
    except OSError:
        return True
