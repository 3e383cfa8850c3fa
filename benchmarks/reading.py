"""Time etn.read on a compressed extended XYZ file against ase.io.read on the unpacked one.

    python benchmarks/reading.py DATA.xyz.gz

The target is a fifth of ASE's time, and a time per frame that does not grow with the file.
Times are processor times, the best of several runs that alternate between the two readers.
"""

import argparse
import gc
import gzip
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import ase.io

from etn.data import read


def seconds(function: Callable[[], object]) -> float:
    """The processor time of one call."""
    gc.collect()
    start = time.process_time()
    result = function()  # kept until the clock has stopped: freeing it is not reading
    elapsed = time.process_time() - start
    del result
    return elapsed


def main() -> None:
    """Print the best time of each reader."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="a .xyz.gz file")
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    packed = arguments.data.read_bytes()
    with tempfile.TemporaryDirectory() as folder:
        plain, triple = Path(folder, "plain.xyz"), Path(folder, "triple.xyz.gz")
        plain.write_bytes(gzip.decompress(packed))
        triple.write_bytes(3 * packed)
        readers = {
            "ase.io.read, unpacked": lambda: ase.io.read(plain, ":"),
            "etn.read, unpacked": lambda: read(plain),
            "etn.read, compressed": lambda: read(arguments.data),
            "etn.read, compressed, 3 copies": lambda: read(triple),
        }
        runs = [[seconds(reader) for reader in readers.values()] for _ in range(arguments.runs)]
    best = [min(times) for times in zip(*runs, strict=True)]
    for name, elapsed in zip(readers, best, strict=True):
        print(f"{name:32}{elapsed:7.2f} s{elapsed / best[0]:7.2f} of ASE's time")


if __name__ == "__main__":
    main()
