"""The threads and MPI ranks that share a fit."""

from __future__ import annotations

import logging
import os
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from etn._launcher import available_cores, launched_as, mpi_mode, usable_cores
from etn.errors import EtnError, EtnWarning
from etn.fitting.settings import Settings

T = TypeVar("T")
R = TypeVar("R")

# How long a rank that has failed waits for the others to fail too, before it ends the job.
_GRACE_SECONDS = 5.0
# mpiexec drops output that is still on its way when a job is aborted.
_FLUSH_SECONDS = 0.3


def launcher_world(mode: str | None = None) -> Any:
    """MPI's world if mpiexec or srun started several ranks, and otherwise None.

    The mode "yes" asks MPI whatever the environment says, and "no" never does.
    """
    mode = mpi_mode(mode)
    expected = launched_as().size
    if mode == "no" or (mode == "auto" and expected < 2):
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise EtnError(
            f"running on several ranks needs mpi4py (the extra 'mpi'): {error}."
            " To run as one process, add --mpi no"
        ) from None
    if MPI.COMM_WORLD.size == 1 and expected > 1:
        raise EtnError(
            "the ranks do not see each other: mpi4py uses another MPI than the launcher."
            " To run as one process, add --mpi no"
        )
    return MPI.COMM_WORLD


@contextmanager
def failing_together(comm: Any) -> Iterator[None]:
    """Raise an exception that every rank has met. One that only some have met ends the job.

    The other ranks would wait for ever in their next exchange. All ranks must enter the block.
    """
    if comm is None or comm.size == 1:
        yield
        return
    failed = comm.Dup()
    try:
        yield
    except Exception as error:
        everyone, deadline = failed.Ibarrier(), time.monotonic() + _GRACE_SECONDS
        while not everyone.Test():
            if time.monotonic() > deadline:
                print(f"error: rank {comm.rank}: {_reason(error)}", file=sys.stderr, flush=True)
                time.sleep(_FLUSH_SECONDS)
                comm.Abort(1)
            time.sleep(0.01)
        failed.Free()
        raise
    failed.Free()


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, EtnError) else f"{type(error).__name__}: {error}"


class Team:
    """Results are always combined in one order, so they do not depend on the number of threads."""

    def __init__(self, threads: int | None = None, comm: Any = None) -> None:
        self.comm = comm if comm is not None and comm.size > 1 else None
        self.rank: int = self.comm.rank if self.comm else 0
        self.size: int = self.comm.size if self.comm else 1
        self.threads = threads or min(self._fair_share(), usable_cores())
        self.all_threads = sum(self.gather(self.threads))
        self._pool = ThreadPoolExecutor(self.threads)

    def _fair_share(self) -> int:
        """This rank's cores, shared with the other ranks of the node that may use them too."""
        if self.comm is None:
            return available_cores()
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
        node = os.uname().nodename
        others = self.comm.allgather((node, cores))
        sharing = sum(name == node and bool(cores & theirs) for name, theirs in others)
        return max(1, available_cores() // sharing)

    def close(self) -> None:
        """Stop the threads."""
        self._pool.shutdown(cancel_futures=True)

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Results in order, from this rank's threads. Few are held at a time."""
        if self.threads == 1:
            yield from map(function, items)
            return
        pending: deque[Future[R]] = deque()
        for item in items:
            pending.append(self._pool.submit(function, item))
            if len(pending) > self.threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def sum(self, values: Any) -> NDArray[np.float64]:
        """Over ranks, and bit for bit the same on each, so that all take the same decisions."""
        values = np.asarray(values, dtype=float, order="C")
        if self.comm is None:
            return values
        total = np.empty_like(values)
        self.comm.Reduce(values, total, root=0)
        self.comm.Bcast(total, root=0)
        return total

    def gather(self, value: T) -> list[T]:
        """The value of each rank, on every rank."""
        return [value] if self.comm is None else self.comm.allgather(value)

    def agree(self, value: T) -> T:
        """Rank 0's value."""
        return value if self.comm is None else self.comm.bcast(value, root=0)

    def scatter(self, shares: Sequence[T]) -> T:
        """This rank's one of rank 0's `shares`."""
        return shares[0] if self.comm is None else self.comm.scatter(shares, root=0)

    def on_every_rank(self, work: Callable[[], R]) -> R:
        """Do `work`; a failure on any rank is raised on all of them."""
        if self.comm is None:
            return work()
        result: Any = None
        own: Exception | None = None
        try:
            result = work()
        except Exception as error:
            own = error
        reasons = self.gather(None if own is None else _reason(own))
        if own is not None:
            raise own
        for reason in reasons:
            if reason is not None:
                raise EtnError(reason)
        return result

    def on_root(self, work: Callable[[], Any]) -> Any:
        """Do `work` on rank 0 alone; the others wait, share its errors, and get None."""
        return self.on_every_rank(work if self.rank == 0 else lambda: None)

    def from_root(self, work: Callable[[], R]) -> R:
        """The result of `work` on rank 0, on every rank."""
        return self.agree(self.on_root(work))

    def spread(self, tasks: Sequence[Callable[[], R]]) -> list[R]:
        """The results of tasks that every rank knows, each done by one thread of one rank."""
        parts = self.gather(list(self.map(lambda task: task(), tasks[self.rank :: self.size])))
        return [parts[k % self.size][k // self.size] for k in range(len(tasks))]

    def warn(self, texts: Iterable[str]) -> None:
        """Issue warnings that every rank has, once."""
        for text in texts:
            if self.rank == 0:
                warnings.warn(text, EtnWarning, stacklevel=3)


@contextmanager
def working_team(settings: Settings, comm: Any, verbose: bool) -> Iterator[Team]:
    """A team whose threads are the only ones, and whose rank 0 shows progress if asked."""
    team = Team(settings.threads, comm)
    try:
        with shown_progress(verbose and team.rank == 0), threadpool_limits(1, "blas"):
            yield team
    finally:
        team.close()


@contextmanager
def shown_progress(verbose: bool) -> Iterator[None]:
    """Let the log show progress, on stderr unless it has a handler; or else only warnings."""
    log = logging.getLogger("etn")
    handler = logging.NullHandler() if log.hasHandlers() else logging.StreamHandler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO if verbose else logging.WARNING)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
