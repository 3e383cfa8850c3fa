"""The cost of a Monte Carlo trial on 16,000 NbMoTaW atoms, as a share of an MD step.

python benchmarks/monte_carlo.py
"""

import time
from collections.abc import Callable
from contextlib import closing

import numpy as np

import etn
from support.boxes import box
from support.timing import etn_case, scratch, start

ROUNDS = 5
TRIAL_SHARE = 0.1  # of the atoms, in each round


def least_seconds(work: Callable[[], object]) -> float:
    """The least processor time of several calls."""

    def seconds() -> float:
        begin = time.thread_time()
        work()
        return time.thread_time() - begin

    return min(seconds() for _ in range(ROUNDS))


def report(name: str, trial: float, step: float) -> None:
    """Print the time of a trial, and its share of the time of a step."""
    print(f"{name}: {1e6 * trial:.0f} µs, or {100 * trial / step:.2f} % of a step (at most 2 %)")


def main() -> None:
    """Time trials with LAMMPS's default skin of 2 Å, against a step with a skin of 1 Å."""
    model, atoms = etn.load("NbMoTaW"), box("NbMoTaW", cells=20)
    with scratch() as folder, closing(start(etn_case(atoms, model, folder))) as lmp:

        def two_steps() -> None:
            lmp.command("run 2 pre no post no")

        step = least_seconds(two_steps) / 2
        lmp.command("neighbor 2.0 bin")
        lmp.command(f"fix mc all sgcmc 1 {TRIAL_SHARE} 600 0 0 0 atomic/energy yes")
        lmp.command("run 0 post no")
        trial = (least_seconds(two_steps) / 2 - step) / (TRIAL_SHARE * len(atoms))
    print(f"MD step: {1e3 * step:.1f} ms with {model.potential.isa}")
    report("fix sgcmc", trial, step)
    swaps = etn.Swaps(model, atoms)
    pairs = np.random.default_rng(0).integers(len(atoms), size=(200, 2)).tolist()
    swap = least_seconds(lambda: [swaps.try_swap(*pair) for pair in pairs]) / len(pairs)
    report("etn.Swaps, two atoms", swap, step)


if __name__ == "__main__":
    main()
