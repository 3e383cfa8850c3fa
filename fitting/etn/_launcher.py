"""What mpiexec or srun has told this process. It imports nothing heavy, and never starts MPI."""

from __future__ import annotations

import os
from pathlib import Path
from typing import NamedTuple

from etn.errors import EtnError

MODES = ("auto", "yes", "no")

_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS: tuple[str, ...] = (
    "PMI_RANK",
    "PMIX_RANK",
    "OMPI_COMM_WORLD_RANK",
    "MV2_COMM_WORLD_RANK",
    "PMI_ID",
)
_RANKS += ("PALS_RANKID", "ALPS_APP_PE", "SLURM_PROCID")
# Set by the mpiexec of MPICH, Intel MPI or Open MPI, and not by srun.
_FROM_MPIEXEC = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE")
# By these, an MPI program finds the job that it belongs to.
_JOB_PREFIXES = ("PMI_", "PMIX_", "OMPI_COMM_", "OMPI_MCA_ess", "OMPI_MCA_orte", "MPI_LOCAL")


class Place(NamedTuple):
    """This process among the copies that a launcher started.

    Where the launcher gives no size, it is taken to have started several, and `size` is a guess.
    """

    rank: int
    size: int


def mpi_mode(given: str | None = None) -> str:
    """One of MODES: that which is given, or else that of the variable ETN_MPI.

    "auto" is refused under a launcher that gives a rank and no size.
    """
    mode = (given or os.environ.get("ETN_MPI") or "auto").lower()
    if mode not in MODES:
        raise EtnError(f"{'--mpi' if given else 'ETN_MPI'} must be auto, yes or no, not {mode!r}")
    rank, size = launched_as()
    if mode == "auto" and size > 1 and _number(_SIZES) is None:
        # Only MPI could tell, and one that does not suit the launcher aborts when it is asked.
        raise EtnError(
            f"the launcher calls this process rank {rank}, but does not say how many there are."
            " Add --mpi yes if they share this fit, or set ETN_MPI=no if each has its own"
        )
    return mode


def launched_as() -> Place:
    """The place that the environment suggests. A command typed in a Slurm shell is alone."""
    size = _number(_SIZES)
    # Slurm numbers a batch script too, which is no copy of anything.
    rank = _number(_RANKS if size and size > 1 else _RANKS[:-1])
    return Place(rank or 0, size or (1 if rank is None else max(2, rank + 1)))


def _number(names: tuple[str, ...]) -> int | None:
    """The first of these variables that is set, and speaks of this process."""
    if os.environ.get("ETN_MPI", "").lower() == "no" or _typed_in_slurm_shell():
        return None
    by_mpiexec = any(name in os.environ for name in _FROM_MPIEXEC)
    values = (os.environ.get(n, "") for n in names if not (by_mpiexec and "SLURM" in n))
    return next((int(value) for value in values if value.isdecimal()), None)


def available_cores() -> int:
    """The cores of this process's affinity mask."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def usable_cores() -> int:
    """The same, within the outermost level of OMP_NUM_THREADS."""
    limit = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return min(available_cores(), (limit.isdecimal() and int(limit)) or available_cores())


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
