"""Looking for holes: places at short distance where the energy falls instead of rising."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, covalent_radii

from etn.analysis.batches import Array, energies_per_atom
from etn.data import origin
from etn.data.weights import is_switched_off, weighted_labels
from etn.model import Model
from etn.model.scales import binding_scales

CLOSEST = 0.3  # Å
SMALLEST_VOLUME = 0.3
HOLE_DEPTH = 0.2  # eV/atom below every known structure
WELL_DEPTH = 0.1  # eV/atom below the barrier in front of it
# Both depths hold from this binding scale up, in eV, and shrink with a weaker one.
FULL_SCALE = 3.0

_CORE = 0.7  # of the shortest trained distance: nothing binds further in
_WALL = 1.0  # eV/atom above the separated atoms, at the least
_MAX_KNOWN = 3000
_MAX_COMPRESSED = 4
_ENOUGH_ATOMS = 64
_SCALE_SAMPLES = 4


@dataclass(frozen=True)
class Curve:
    """The energy along a path that leads inwards, and what is wrong with it."""

    name: str
    x: Array  # falling: a distance in Å, or a fraction of the volume
    energies: Array  # eV/atom
    problem: str | None
    is_hole: bool  # False for a well that lies above the known structures


class Floor:
    """The lowest energy per atom that a mixture of known structures has at each composition."""

    def __init__(self, model: Model, structures: Sequence[Atoms]) -> None:
        self._model = model
        step = max(1, -(-len(structures) // _MAX_KNOWN))
        self.known = [(i, structures[i]) for i in range(0, len(structures), step)]
        self.known = [(i, a) for i, a in self.known if len(a) and not is_switched_off(a, i)]
        stored = [(i, atoms, weighted_labels(atoms, i).energy) for i, atoms in self.known]
        if labelled := [(i, atoms, energy) for i, atoms, energy in stored if energy is not None]:
            self.known = [(i, atoms) for i, atoms, _ in labelled]
            self.energies = np.array([energy / len(atoms) for _, atoms, energy in labelled])
        else:
            self.known = self.known[:: 1 + len(self.known) // 100]
            self.energies = energies_per_atom(model, [atoms for _, atoms in self.known])
        self.fractions = np.array([self._fractions(atoms) for _, atoms in self.known])

    @cached_property
    def softness(self) -> float:
        """1 for a strongly bound material; it falls with the binding scale."""
        some = self.known[:: 1 + len(self.known) // _SCALE_SAMPLES]
        scale = binding_scales(self._model, [atoms for _, atoms in some]).max()
        return min(float(scale) / FULL_SCALE, 1.0) if scale > 0 else 1.0

    def _fractions(self, atoms: Atoms) -> Array:
        counts = np.bincount(self._model.species(atoms), minlength=len(self._model.elements))
        return counts / len(atoms)

    def __call__(self, atoms: Atoms) -> float | None:
        """None if no mixture has the composition of these atoms."""
        from scipy.optimize import linprog

        if not self.known:
            return None
        result = linprog(self.energies, A_eq=self.fractions.T, b_eq=self._fractions(atoms))
        return result.fun if result.success else None

    def stable(self) -> list[tuple[int, Atoms]]:
        """A few small, low periodic structures, as different in composition as they come."""
        if not self.known:
            return []
        excess = (
            self.energies
            - self.fractions @ np.linalg.lstsq(self.fractions, self.energies, rcond=None)[0]
        )
        sizes = np.array([len(atoms) if atoms.pbc.all() else np.inf for _, atoms in self.known])
        if np.isinf(sizes.min()):
            return []
        usable = np.flatnonzero(sizes <= max(_ENOUGH_ATOMS, sizes.min()))
        usable = usable[np.argsort(excess[usable], kind="stable")]
        # Among equal compositions, spread the picks over the lower half of the energies.
        rank = np.arange(len(usable)) / len(usable)
        places = np.column_stack([self.fractions[usable], 0.2 * np.minimum(rank, 0.5)])
        picks, distance = [0], np.linalg.norm(places - places[0], axis=1)
        while len(picks) < _MAX_COMPRESSED and distance.max() > 0:
            picks.append(int(distance.argmax()))
            distance = np.minimum(distance, np.linalg.norm(places - places[picks[-1]], axis=1))
        return [self.known[usable[pick]] for pick in picks]


def hole_scan(model: Model, structures: Sequence[Atoms]) -> list[str]:
    """One sentence for each hole or well at short distance; none if the model is repulsive.

    Every dimer is taken down to 0.3 Å, and a few of `structures`, normally the training data, are
    compressed to 0.3 of their volume. See docs/safety.md for what counts as a hole.
    """
    model = model.without_inputs()
    floor = Floor(model, structures)
    curves = dimer_curves(model, floor)
    curves += [compression_curve(model, a, origin(a, i), floor) for i, a in floor.stable()]
    return [curve.problem for curve in curves if curve.problem]


def shortest_distance(model: Model, first: str, second: str) -> float:
    """The shortest trained distance of a pair, or an estimate where the model has none."""
    if "shortest" in model.arrays:
        pair = model.elements.index(first), model.elements.index(second)
        if model.arrays["shortest"][pair] > 0:
            return float(model.arrays["shortest"][pair])
    return 0.8 * float(sum(covalent_radii[atomic_numbers[name]] for name in (first, second)))


def dimer_curves(model: Model, floor: Floor) -> list[Curve]:
    """The energy of each pair of elements, from the cutoff inwards."""
    distances = np.linspace(model.cutoff, min(CLOSEST, model.cutoff / 2), 150)
    dimers = [Atoms("H2", [(0, 0, 0), (0, 0, r)]) for r in distances]
    curves = []
    for first, second in itertools.combinations_with_replacement(model.elements, 2):
        for dimer in dimers:
            dimer.numbers[:] = atomic_numbers[first], atomic_numbers[second]
        radii = sum(covalent_radii[dimers[0].numbers])
        shortest = shortest_distance(model, first, second)
        name, energies = f"the {first}-{second} dimer", energies_per_atom(model, dimers)
        core = _CORE * min(shortest, radii)
        edge = _Edge(floor(dimers[0]), floor.softness, shortest, core)
        curve = _judged(name, distances, "{:.2f} Å", energies, edge)
        if not curve.is_hole and energies[-1] < energies[0] + _WALL:
            problem = f"{name} has no repulsive wall, even at {distances[-1]:.2f} Å"
            curve = replace(curve, problem=problem, is_hole=True)
        curves.append(curve)
    return curves


def compression_curve(model: Model, atoms: Atoms, name: str, floor: Floor) -> Curve:
    """The energy of a periodic cell as it is squeezed evenly."""
    fractions = np.geomspace(1, SMALLEST_VOLUME, 36)
    cells = [
        Atoms(atoms.numbers, atoms.positions * scale, cell=atoms.cell * scale, pbc=True)
        for scale in np.cbrt(fractions)
    ]
    energies = energies_per_atom(model, cells)
    edge = _Edge(floor(atoms), floor.softness, 1, _CORE**3)
    return _judged(name, fractions, "{:.2f} of its volume", energies, edge)


class _Edge(NamedTuple):
    """What is known along a curve: the `Floor` and its softness, and two places on it."""

    floor: float | None
    softness: float
    start: float
    core: float


def _judged(name: str, x: Array, place: str, energies: Array, edge: _Edge) -> Curve:
    """From `start` inwards a curve may fall to one minimum outside `core`, and must then rise."""
    floor, softness, start, core = edge
    hole_depth, well_depth = softness * HOLE_DEPTH, softness * WELL_DEPTH

    def curve(problem: str | None, is_hole: bool) -> Curve:
        return Curve(name, x, energies, problem and f"{name} {problem}", is_hole)

    if not np.isfinite(energies).all():
        return curve(f"has no finite energy at {place.format(x[~np.isfinite(energies)][0])}", True)
    lowest = int(energies.argmin())
    if floor is not None and energies[lowest] < floor - hole_depth:
        return curve(
            f"has a hole at {place.format(x[lowest])}, {_size(floor - energies[lowest])} eV/atom"
            " below the most stable known structures",
            True,
        )
    first = min(int(np.sum(x > start)), len(x) - 1)
    wall = first
    while wall + 1 < len(x) and x[wall] > core and energies[wall + 1] <= energies[wall]:
        wall += 1
    drops = np.maximum.accumulate(energies[wall:]) - energies[wall:]
    if drops.max() <= well_depth:
        return curve(None, False)
    bottom = wall + int(drops.argmax())
    top = wall + int(energies[wall:bottom].argmax())
    text = (
        f"is attractive from {place.format(x[top])} in to {place.format(x[bottom])}, where the"
        f" energy falls by {_size(drops.max())} eV/atom"
    )
    if (barrier := energies[top] - energies[wall]) > well_depth:
        text += f", behind a barrier of {_size(barrier)} eV/atom"
    return curve(text, bool(energies[bottom] < energies[: wall + 1].min() - well_depth))


def _size(energy: float) -> str:
    return f"{energy:.2f}" if 0.1 <= energy < 100 else f"{energy:.3g}"
