"""How well and how fast etn fits. Each section prints its figures beside their targets.

    python benchmarks/fitting.py SECTION... [--sets Mo qm7] [--threads N]

ETN_DATA names the folder of the public data sets. Times are processor seconds, which a busy machine
changes little. The exit status is 1 if a target is missed.
"""

import argparse
import math
import os
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ase import Atoms
from threadpoolctl import threadpool_limits

import etn
from etn.analysis import errors
from etn.fitting.finishing.potential import finished
from etn.fitting.objective.problem import Problem, pose
from etn.fitting.optimisers.descent import Descent, Origin, Stopping
from etn.fitting.optimisers.steps import BFGS_ITERATIONS
from etn.fitting.presets import preset, propose_cutoff
from etn.fitting.settings import Settings
from etn.fitting.team import Team
from etn.fitting.training_set.collection import collect
from etn.fitting.training_set.data import Data

Results = Iterator[tuple[bool, str]]

# The most test RMSE, in meV/atom and meV/Å: 1.25 times and once that of the MTP of Zuo et al.
TARGETS = {
    "Mo": (5.0, 151),
    "Cu": (0.65, 13.5),
    "Ni": (0.9375, 26.9),
    "Si": (3.75, 88),
    "NbMoTaW": (6.0, 140),
}
ELEMENTS = ("Mo", "Cu", "Ni", "Si")
PAPER_SHAPE = etn.Shape(9, 3, 5, 3, 4, 3)
QM7_SHAPE = etn.Shape.parse("7,4,2,3,5/3,2/1,decay=5,pseudo_rank=0,bias=true,end_cores=false")
QM9_SHAPE = etn.Shape.parse("9,4,3,5,10/6/3,3/2/1,decay=5,pseudo_rank=0,bias=true,end_cores=false")


def read(name: str, part: str = "train") -> list[Atoms]:
    folder = Path(os.environ["ETN_DATA"], f"zuo2020-{name}" if name in ELEMENTS else name)
    return etn.read(
        next(p for p in (folder / f"{part}.xyz.gz", folder / "all.xyz.gz") if p.exists())
    )


def rmse(model: etn.Model, structures: Sequence[Atoms]) -> tuple[float, float]:
    found = errors(model, structures)
    return 1e3 * found["energy_rmse"], 1e3 * (found["force_rmse"] or 0.0)


def problem_of(data: Sequence[Atoms], threads: int, **keywords: Any) -> Problem:
    settings = Settings.of(keywords)
    samples = Data(Team(threads), lambda: collect(data, None, settings, None))
    cutoff = settings.cutoff or samples.ask(lambda collection: propose_cutoff(collection.train))
    return pose(samples, settings, cutoff)


def begun(problem: Problem, shape: Any, seed: int = 0, optimiser: str = "gauss-newton") -> Descent:
    return Descent(problem, Origin.fresh(problem, shape.nodes(), seed), seed, optimiser)


def advance(descent: Descent, steps: int) -> None:
    while not Stopping.after(steps, Settings.patience).ends(descent):
        descent.step()


def shipped(sets: Sequence[str], threads: int) -> Results:
    for name in sets or TARGETS:
        (energy, force), limits = rmse(etn.load(name), read(name, "test")), TARGETS[name]
        yield (
            energy <= limits[0] and force <= limits[1],
            f"{name}.etn: {energy:.2f} meV/atom, {force:.1f} meV/Å; at most {limits}",
        )


def qm9(sets: Sequence[str], threads: int) -> Results:
    problem = problem_of(read("qm9-20k"), threads, cutoff=4.5, valid_fraction=0.15)
    advance(descent := begun(problem, QM9_SHAPE), 14)
    energy = 1e3 * (descent.curve[descent.best_step].valid.energy or 0.0)
    yield (
        energy < 10,
        f"{descent.best.n_parameters} parameters, {problem.valid.n_structures} validation"
        f" molecules: {energy:.2f} meV/atom; under 10",
    )


def _descend(
    problem: Problem,
    shape: etn.Shape,
    optimiser: str,
    steps: int = 1000,
    goal: float = -math.inf,
    seconds: float = math.inf,
) -> tuple[float, Descent]:
    """Step until any of the three limits is reached, and give the time that it took."""
    descent = begun(problem, shape, optimiser=optimiser)
    begin = time.process_time()
    while (
        not Stopping.after(steps, 10**6).ends(descent)
        and descent.curve[-1].objective > goal
        and time.process_time() - begin < seconds
    ):
        descent.step()
    return time.process_time() - begin, descent


def _against_bfgs(name: str, threads: int, shape: etn.Shape | None = None) -> tuple[bool, str]:
    """Both start from one point, in the same whitened coordinates."""
    problem = problem_of(read(name), threads, cutoff=5.2 if name == "Mo" else 5.0)
    shape = shape or preset("medium", len(problem.elements))
    baseline, descent = _descend(problem, shape, "bfgs", steps=1000 // BFGS_ITERATIONS)
    objective, end = descent.state.objective, descent.state.point
    begin = time.process_time()
    for _ in range(10):
        objective.gradient(objective.at(end.z))
    gradients = 100 * (time.process_time() - begin)
    seconds, descent = _descend(
        problem, shape, "gauss-newton", goal=end.value, seconds=baseline / 3
    )
    reached = descent.curve[-1].objective
    return (
        reached <= end.value and seconds <= baseline / 5,
        f"{name}, {shape}: 1000 BFGS iterations reach {end.value:.4f} in {baseline:.0f} s"
        f" (1000 gradients take {gradients:.0f} s), Gauss-Newton {reached:.4f} in {seconds:.1f} s:"
        f" {seconds / baseline:.3f} of the time; at most 0.2",
    )


def bfgs(sets: Sequence[str], threads: int) -> Results:
    for name in sets or ("Mo", "NbMoTaW"):
        yield _against_bfgs(name, threads)


def bfgs_low_rank(sets: Sequence[str], threads: int) -> Results:
    """The same with the paper's shape, which has local minima."""
    for name in sets or ("Mo", "NbMoTaW"):
        yield _against_bfgs(name, threads, PAPER_SHAPE)


def optimisers(sets: Sequence[str], threads: int) -> Results:
    """The objective of each optimiser after about the time of ten Gauss-Newton steps."""
    for name in sets or ("Mo",):
        problem = problem_of(read(name), threads, cutoff=5.2)
        budget, descent = _descend(problem, PAPER_SHAPE, "gauss-newton", steps=10)
        best = descent.curve[-1].objective
        yield True, f"{name}, gauss-newton: {best:.3f} after {budget:.1f} s"
        for optimiser in "bfgs", "l-bfgs", "als", "dmrg":
            seconds, descent = _descend(problem, PAPER_SHAPE, optimiser, seconds=budget)
            value = descent.curve[-1].objective
            yield value >= best, f"{name}, {optimiser}: {value:.3f} after {seconds:.1f} s"


def pod(sets: Sequence[str], threads: int) -> Results:
    """On one core. Our time includes reading and preparing the data, as fitpod's does."""
    from support.peers import fitpod_seconds

    def children() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = children()
    fitpod_seconds("Mo", 1)
    theirs = children() - before
    test, begin = read("Mo", "test"), time.process_time()
    descent = begun(problem_of(read("Mo"), 1), preset("medium", 1))
    ours, force = time.process_time() - begin, float("inf")
    while force > 163 and len(descent.curve) <= 50:
        begin = time.process_time()
        descent.step()
        ours += time.process_time() - begin
        force = rmse(descent.best, test)[1]
    yield (
        force <= 163 and ours <= 4 * theirs,
        f"Mo: {force:.0f} meV/Å after {ours:.1f} s, fitpod {theirs:.1f} s:"
        f" {ours / theirs:.2f} times; at most 4",
    )


def seeds(sets: Sequence[str], threads: int) -> Results:
    for name in sets or ("Mo", "qm7"):
        problem = problem_of(read(name), threads)
        shape = QM7_SHAPE if name == "qm7" else preset("medium", len(problem.elements))
        scores = []
        for seed in range(10):
            advance(descent := begun(problem, shape, seed), 12)
            scores.append(descent.curve[descent.best_step].valid)
        for label in "energy", "force":
            values = sorted(1e3 * x for score in scores if (x := getattr(score, label)))
            if values:
                ratio = values[-1] / statistics.median(values)
                listed = " ".join(f"{value:.3g}" for value in values)
                yield ratio <= 1.25, f"{name}, {label}: {listed}; worst {ratio:.2f} of the median"


def memory(sets: Sequence[str], threads: int) -> Results:
    """Run this alone, since it reports the peak of the process."""
    data, per_atom = read("WBe-wood2019"), []
    for part in data[::10], data:
        problem = problem_of(part, threads)
        descent = begun(problem, preset("medium", 2))
        begin = time.process_time()
        point = descent.state.objective.at(descent.state.point.z)
        descent.state.objective.gradient(point)
        middle = time.process_time()
        advance(descent, 2)
        step = (time.process_time() - middle) / 2
        per_atom.append(step / problem.train.n_atoms)
        finished(problem, descent.best, grade=True)
        yield True, f"{len(part)} cells: {step:.1f} s a step, {middle - begin:.2f} s a gradient"
        del problem, descent, point
    growth = per_atom[1] / per_atom[0]
    yield growth <= 1.25, f"the time of a step per atom grows {growth:.2f} times; linear is 1"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    yield peak < 2, f"peak memory {peak:.2f} GB; under 2"


def large(sets: Sequence[str], threads: int) -> Results:
    """A model of 20,000 parameters, on some data and on ten times as much. Run this alone."""
    network = etn.Network()
    x = network.features(10, (14, 10, 8, 6, 4), 5, bias=True)
    network.dot(network.product(x, x, x.irreps, per_element=True), x)
    data, figures = read("dipeptides"), []
    for part in data[::10], data:
        descent = begun(problem_of(part, threads, valid_fraction=0), network)
        begin = time.process_time()
        descent.step()
        seconds = time.process_time() - begin
        finished(descent.problem, descent.best, grade=True)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        figures.append((seconds, peak))
        size = f"{descent.best.n_parameters} parameters, {len(part)} molecules"
        yield peak < 4, f"{size}: {seconds:.1f} s a step, {peak:.2f} GB; under 4"
    for k, name in enumerate(("time", "memory")):
        growth = figures[1][k] / figures[0][k]
        yield growth <= 10, f"{name} grows {growth:.1f} times; at most 10"


SECTIONS = {
    f.__name__: f
    for f in (shipped, qm9, bfgs, bfgs_low_rank, optimisers, pod, seeds, memory, large)
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="+", choices=SECTIONS)
    parser.add_argument("--sets", nargs="+", default=())
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    if "ETN_DATA" not in os.environ:
        parser.error("ETN_DATA must name the folder of the data sets")
    warnings.simplefilter("ignore", etn.EtnWarning)
    missed = False
    with threadpool_limits(1, "blas"):
        for section in arguments.sections:
            for met, line in SECTIONS[section](arguments.sets, arguments.threads):
                print(f"{'met   ' if met else 'MISSED'} {line}", flush=True)
                missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
