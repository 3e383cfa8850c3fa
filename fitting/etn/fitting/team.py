"""The threads and MPI ranks that share a fit."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from etn.errors import EtnError

T = TypeVar("T")
R = TypeVar("R")

_LAUNCHER_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def launcher_world() -> Any:
    """MPI's world if mpiexec or srun started several ranks, and otherwise None."""
    sizes = [os.environ.get(name, "") for name in _LAUNCHER_SIZES]
    expected = max((int(size) for size in sizes if size.isdigit()), default=1)
    if expected < 2:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise EtnError(
            f"running on several ranks needs mpi4py (the extra 'mpi'): {error}"
        ) from None
    if MPI.COMM_WORLD.size == 1:
        raise EtnError("the ranks do not see each other: mpi4py uses another MPI than the launcher")
    return MPI.COMM_WORLD


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Team:
    """Results are always combined in one order, so they do not depend on the number of threads."""

    def __init__(self, threads: int | None = None, comm: Any = None) -> None:
        self.comm = comm if comm is not None and comm.size > 1 else None
        self.rank: int = self.comm.rank if self.comm else 0
        self.size: int = self.comm.size if self.comm else 1
        self.threads = threads or self._fair_share()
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
        return [value] if self.comm is None else self.comm.allgather(value)

    def agree(self, value: T) -> T:
        """Rank 0's value."""
        return value if self.comm is None else self.comm.bcast(value, root=0)

    def scatter(self, shares: Sequence[T]) -> T:
        """This rank's one of rank 0's `shares`."""
        return shares[0] if self.comm is None else self.comm.scatter(shares, root=0)

    def on_every_rank(self, work: Callable[[], R]) -> R:
        """Do `work`; bad input on any rank stops all of them."""
        if self.comm is None:
            return work()
        result: Any = None
        message = None
        try:
            result = work()
        except EtnError as error:
            message = str(error)
        for failure in self.gather(message):
            if failure is not None:
                raise EtnError(failure)
        return result

    def on_root(self, work: Callable[[], Any]) -> Any:
        """Do `work` on rank 0 alone; the others wait, share its errors, and get None."""
        return self.on_every_rank(work if self.rank == 0 else lambda: None)
