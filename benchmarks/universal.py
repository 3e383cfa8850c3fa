"""The accuracy, safety and cost of a universal potential, against its targets.

    python benchmarks/universal.py                                   every section
    python benchmarks/universal.py forces binaries --model my.etn --sample 50

ETN_DATA names the folder of the data sets, and support/nep.py says how to get NEP89. The results
of NEP89 and the teacher are cached: empty that folder after changing a method. Cases with elements
that the model lacks are left out. `--model nequix` tries the teacher, except in LAMMPS and for the
grade. The exit status is 1 if a target is missed.
"""

import argparse
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

import etn
from support.universal import (
    ROOT,
    binaries,
    forces,
    grades,
    hot,
    metals,
    short_range,
    speed,
    training,
)
from support.universal.bench import Bench

SECTIONS = {
    section.__name__: section
    for section in (
        forces.forces,
        binaries.binaries,
        metals.defects,
        hot.hot,
        short_range.dimers,
        short_range.cascade,
        speed.cost,
        grades.grade,
        metals.elements,
        training.training,
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(f"{name:10}{section.__doc__}" for name, section in SECTIONS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("sections", nargs="*", help="default: all")
    parser.add_argument("--model", default="universal.etn", metavar="FILE")
    parser.add_argument("--sample", type=int, metavar="N", help="fewer cases in each section")
    parser.add_argument("--cache", type=Path, default=ROOT / "labels" / "benchmark")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"there is no section {', '.join(sorted(unknown))}")
    if options.sample is not None and options.sample < 1:
        parser.error("--sample must be 1 or more")
    bench, met = Bench(options.model, options.cache, options.sample), []
    with threadpool_limits(1):
        for name in options.sections or SECTIONS:
            print(f"== {name}")
            start = time.process_time()
            met.append(SECTIONS[name](bench))
            print(f"({time.process_time() - start:.0f} s)\n", flush=True)
    return int(not all(met))


if __name__ == "__main__":
    try:
        raise SystemExit(main())
    except etn.EtnError as error:
        raise SystemExit(f"error: {error}") from None
