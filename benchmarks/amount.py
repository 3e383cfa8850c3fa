"""How the test error of a default fit falls with the number of training frames.

    python benchmarks/amount.py [SET] [--frames 3 5 10 30]

The frames are spread evenly over the training file. Hardening, which hardly changes the errors, is
left out. ETN_DATA names the folder of the public data sets.
"""

import argparse
import time

import numpy as np

import etn
from defaults import read
from etn.analysis import errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("name", nargs="?", default="PbTe", metavar="SET")
    parser.add_argument("--frames", nargs="+", type=int, default=[3, 5, 10, 30])
    options = parser.parse_args()
    train, test = read(options.name, "train"), read(options.name, "test")
    print("| frames | atoms | cutoff, Å | energy, meV/atom | force, meV/Å | time, s |")
    for count in options.frames:
        data = [train[k] for k in np.linspace(0, len(train) - 1, count).round().astype(int)]
        started = time.process_time()
        model = etn.fit(data, harden=False, threads=1, verbose=False)
        seconds, found = time.process_time() - started, errors(model, test)
        energy, force = 1e3 * found["energy_rmse"], 1e3 * found["force_rmse"]
        print(
            f"| {count} | {sum(map(len, data)):,} | {model.cutoff:g} |"
            f" {energy:.2g} | {force:.0f} | {seconds:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
