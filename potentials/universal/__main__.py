"""Make the shards of one round. Run it again to resume, or several times at once to share it."""

import argparse
import functools
from pathlib import Path

from etn.teaching import Nequix

from . import lattices, rounds
from .matter import Matter


def main() -> None:
    """Follow the command line."""
    parser = argparse.ArgumentParser(prog="python -m potentials.universal", description=__doc__)
    parser.add_argument("--round", type=int, default=0)
    parser.add_argument("--shards", type=int, default=70, help="for training")
    parser.add_argument("--atoms", type=int, default=50_000, help="in a shard")
    parser.add_argument("--labels", type=Path, default=Path("labels"), help="the folder")
    options = parser.parse_args()

    teacher = Nequix(threads=1)
    matter = Matter(lattices.table(teacher, options.labels))
    maker = functools.partial(rounds.first_round, teacher, matter)
    for split, count in ("valid", 1), ("train", options.shards):
        rounds.make_shards(maker, options.labels, split, options.round, range(count), options.atoms)


if __name__ == "__main__":
    main()
