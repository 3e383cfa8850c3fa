"""Holes in dimers, and the energy of a collision cascade."""

import itertools
from collections import defaultdict

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, covalent_radii

from etn.analysis.holes import CLOSEST, WELL_DEPTH
from potentials.universal.chemistry import RADII
from support.survival import run_cascade
from support.universal.bench import Bench, verdict

PAIRS = 89 * 90 // 2
DEPTH = WALL = 1.0  # eV/atom
RECOIL = 1000  # eV

_DISTANCES = np.geomspace(6, CLOSEST, 120)
# The teacher is asked at these multiples of the sum of the radii. It fails further in.
_RATIOS = np.geomspace(0.5, 1.7, 12)
# Dimers share a model with the elements of two blocks of this size, which saves making tables.
_BLOCK = 4


def _dimers(pair: tuple[str, str], distances: np.ndarray) -> Atoms:
    """One structure, in which the dimers are out of each other's reach."""
    positions = np.zeros((len(distances), 2, 3))
    positions[:, :, 0] = 15.0 * np.arange(len(distances))[:, None]
    positions[:, 1, 2] = distances
    return Atoms(list(pair) * len(distances), positions.reshape(-1, 3))


def _teachers_minimum(bench: Bench, pair: tuple[str, str]) -> tuple[float, float]:
    """The distance and the energy of an atom, where the teacher's dimer is lowest."""
    distances = np.append(_RATIOS * RADII[[atomic_numbers[each] for each in pair]].sum(), 6)
    (results,) = bench.teacher.label_many([_dimers(pair, distances)])
    energies = results["energies"].reshape(-1, 2).mean(1)
    return distances[energies.argmin()], float(energies.min())


def hole(distances: np.ndarray, energies: np.ndarray, core: float, floor: float) -> str | None:
    """What is wrong with a curve that leads inwards, in eV/atom.

    It must not lie DEPTH below `floor`, nor fall within `core`, and must end in a wall.
    """
    if not np.isfinite(energies).all():
        return "has no finite energy"
    if (depth := floor - energies.min()) > DEPTH:
        place = distances[energies.argmin()]
        return f"is {depth:.2f} eV/atom below the teacher's minimum at {place:.2f} Å"
    inner = distances <= core
    drops = np.maximum.accumulate(energies[inner]) - energies[inner]
    if drops.max(initial=0) > WELL_DEPTH:
        return f"falls by {drops.max():.2f} eV/atom, in to {distances[inner][drops.argmax()]:.2f} Å"
    return "has no wall" if energies[-1] < energies[0] + WALL else None


def dimers(bench: Bench) -> bool:
    """Holes in the dimers of all pairs, from 6 to 0.3 Å. The sample is of the pairs."""
    every = list(itertools.combinations_with_replacement(bench.teacher.elements, 2))
    minima = bench.cached(
        "dimers", lambda: {"-".join(p): _teachers_minimum(bench, p) for p in every}
    )
    pairs, blocks = bench.some([pair for pair in every if bench.knows(pair)]), defaultdict(list)
    for pair in pairs:
        blocks[tuple(atomic_numbers[symbol] // _BLOCK for symbol in pair)].append(pair)
    problems = []
    for block in blocks.values():
        calculator = bench.calculator(itertools.chain(*block))
        for pair in block:
            energies = calculator.get_potential_energies(_dimers(pair, _DISTANCES))
            bond, floor = minima["-".join(pair)]
            radii = covalent_radii[[atomic_numbers[symbol] for symbol in pair]].sum()
            core = min(0.85 * bond, 0.7 * radii)
            curve = energies.reshape(-1, 2).mean(1)
            # The teacher's lone Gd lies 26 eV above its metal. No hole lies above the lone atoms.
            if problem := hole(_DISTANCES, curve, core, min(floor, curve[0])):
                problems.append(f"{'-'.join(pair)} {problem}")
    for problem in problems[:30]:
        print(problem)
    text = f"{len(problems)} of {len(pairs)} dimers have a hole; none may"
    return verdict(text, not problems, len(pairs) == PAIRS)


def cascade(bench: Bench) -> bool:
    """A 1 keV cascade in Mo, for 0.5 ps. The sample is the number of atoms, 3456 at most."""
    cells = max(5, round((min(bench.sample or 3456, 3456) / 2) ** (1 / 3)))
    try:
        drift, _ = run_cascade(cells, RECOIL, 0.5, bench.model.source)
    except RuntimeError as error:
        return verdict(f"the cascade stopped: {error}", False)
    text = f"{2 * cells**3} atoms: the energy drifts by {drift:+.3f} eV; at most 1% of {RECOIL}"
    return verdict(text, abs(drift) < 0.01 * RECOIL, not bench.sample)
