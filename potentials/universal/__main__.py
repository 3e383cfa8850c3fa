"""Make the shards of one round. Run it again to resume, or several times at once to share it."""

import argparse
import functools
from pathlib import Path

from numpy.random import Generator

import etn
from etn.teaching import Nequix

from . import lattices, rounds, walls
from .exploring import Explorer
from .matter import Matter
from .shards import Frame

_WALLS = 999  # the number of the shard with the walls of the dimers


def main() -> None:
    """Follow the command line."""
    parser = argparse.ArgumentParser(prog="python -m potentials.universal", description=__doc__)
    add = parser.add_argument
    add("--round", type=int, default=0)
    add("--student", type=Path, metavar="FILE.etn", help="makes the runs of the rounds after 0")
    add("--shards", type=int, help="for training; by default 52 in round 0, and 20 later")
    add("--atoms", type=int, default=50_000, help="in a shard")
    add("--valid-atoms", type=int, help="by default as many in round 0, and 0.4 of that later")
    add("--steps", type=int, default=Explorer.steps, help="of the student, for each frame")
    add("--dimers", action="store_true", help="only the dimers that the student has missed")
    add("--labels", type=Path, default=Path("labels"), help="the folder")
    options = parser.parse_args()
    if (options.round > 0) != (options.student is not None):
        parser.error("the rounds after 0, and only those, need --student")
    if options.dimers and not options.student:
        parser.error("--dimers needs --student")

    teacher = Nequix(threads=1)
    matter = Matter(lattices.table(teacher, options.labels))
    maker: rounds.Maker = functools.partial(rounds.first_round, teacher, matter)
    shards, valid = 52, options.atoms
    if options.student:
        maker = Explorer(teacher, matter, etn.load(options.student), options.steps)
        shards, valid = 20, round(0.4 * options.atoms)
    shards = shards if options.shards is None else options.shards
    valid = options.valid_atoms or valid
    mended = walls.walls(teacher, options.labels)

    def admitted(rng: Generator, size: int) -> list[Frame]:
        return [frame for frame in maker(rng, size) if mended.admit(frame.atoms)]

    def dimers(rng: Generator, _: int) -> list[Frame]:
        return mended.frames(matter, rng)

    make = functools.partial(rounds.make_shards, folder=options.labels, round_=options.round)
    if options.dimers:
        student = etn.load(options.student)
        for split in rounds.SPLITS:
            make(lambda rng, _: mended.missed(student, rng), split=split, numbers=[_WALLS], size=0)
        return
    make(admitted, split="valid", numbers=[0], size=valid)
    make(admitted, split="train", numbers=range(shards), size=options.atoms)
    make(dimers, split="train", numbers=[_WALLS], size=0)


if __name__ == "__main__":
    main()
