"""Shuffled batches from shards on disk, with only a few of those in memory at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from etn.data._packed import Packed

# Structures are shuffled among shards with this many atoms in all, and the shards among all.
_WINDOW_ATOMS = 500_000


@dataclass(frozen=True)
class Shard:
    """A file of packed structures.

    Attributes:
        n_atoms: Of the structures that are trained on.
        held: The indices of the others.
        origins: A file with the place of each structure in the user's data, if it was packed here.
    """

    path: Path
    n_atoms: int
    held: tuple[int, ...] = ()
    origins: Path | None = None

    def trained(self) -> Packed:
        """The structures that are not held out."""
        frames = Packed.load(self.path)
        return frames.take(np.delete(np.arange(len(frames)), self.held)) if self.held else frames

    def origin(self, index: int) -> str:
        """Names a structure, by its place among all of the shard."""
        if self.origins is None:
            return f"{self.path}, frame {index}"
        return self.origins.read_text(errors="replace").split("\n")[index]


def windows(shards: Sequence[Shard], seed: int, epoch: int) -> Iterator[Packed]:
    """Every training structure once, in an order that depends on the seed and the epoch alone."""
    rng = np.random.default_rng([seed, epoch])
    count = -(-sum(shard.n_atoms for shard in shards) // _WINDOW_ATOMS)
    for group in np.array_split(rng.permutation(len(shards)), min(count, len(shards))):
        frames = Packed.joined([shards[index].trained() for index in group])
        frames = frames.take(rng.permutation(len(frames)))
        yield frames


def batches(shards: Sequence[Shard], size: int, seed: int, epoch: int) -> Iterator[Packed]:
    """The same, in batches of about so many atoms."""
    for window in windows(shards, seed, epoch):
        yield from window.cut(size)
