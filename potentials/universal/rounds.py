"""Shards as pure functions of their round and number, which any process can make."""

import fcntl
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from numpy.random import Generator

from etn.teaching import Nequix

from . import families, shards
from .labelling import Draft, label
from .matter import Matter
from .shards import Frame

SPLITS = ("train", "valid")
# Drafts are labelled together up to this many atoms.
_BATCH = 1000

Maker = Callable[[Generator, int], list[Frame]]


def fill(
    rng: Generator, teacher: Nequix, matter: Matter, family: families.Family, size: float
) -> list[Frame]:
    """Frames of at least `size` atoms in all, of one family."""
    frames: list[Frame] = []
    while size > 0:
        batch: list[Draft] = []
        planned = 0
        while planned < min(size, _BATCH):
            batch.append(draft := family(rng, matter))
            planned += len(draft.atoms) * draft.steps
        frames += (labelled := label(rng, teacher, matter, batch))
        size -= sum(len(frame.atoms) for frame in labelled)
    return frames


def first_round(teacher: Nequix, matter: Matter, rng: Generator, size: int) -> list[Frame]:
    """About `size` atoms of all families."""
    frames = []
    for family, share in families.SHARES.items():
        frames += fill(rng, teacher, matter, family, share * size)
    return frames


def make_shards(
    maker: Maker, folder: Path, split: str, round_: int, numbers: Iterable[int], size: int
) -> None:
    """Write those of the shards that neither exist nor are being made by another process."""
    (folder / split).mkdir(parents=True, exist_ok=True)
    (folder / "locks").mkdir(exist_ok=True)
    for number in numbers:
        path = folder / split / f"r{round_}-{number:03d}.npz"
        # The system drops the lock when its process dies.
        with (folder / "locks" / f"{split}-{path.stem}").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            if path.exists():
                continue
            start = time.process_time()
            rng = np.random.default_rng([SPLITS.index(split), round_, number])
            frames = maker(rng, size)
            shards.write(path, [frames[index] for index in rng.permutation(len(frames))])
            atoms, seconds = sum(len(frame.atoms) for frame in frames), time.process_time() - start
            print(f"{path}: {len(frames)} frames, {atoms} atoms, {seconds:.0f} s", flush=True)
