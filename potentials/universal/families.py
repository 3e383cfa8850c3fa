"""The families of structures of round 0, and the share that each has of the atoms."""

import functools
from collections.abc import Callable

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from numpy.random import Generator

from etn.model.arrays import Array

from . import cells, defects, hosts
from .chemistry import ANIONS, ELEMENTS, RADII, stand_in
from .labelling import EXCESS, Draft
from .lattices import lattice
from .matter import Matter

Family = Callable[[Generator, Matter], Draft]
Cut = Callable[[Generator, Atoms, int], Atoms]

# Displacements, as fractions of the spacing of the atoms.
_COLD = (0.004, 0.012, 0.025, 0.05)
_WARM = (0.008, 0.02, 0.035, 0.05, 0.065, 0.085, 0.12)


def solid(
    rng: Generator, matter: Matter, kind: str, size: int, cut: Cut = cells.supercell
) -> Atoms:
    """A "crystal", "element" or "alloy" of about `size` atoms, cut from its lattice by `cut`."""
    if kind == "element":
        return cut(rng, hosts.element(rng, matter, 0.65 if size > 20 else 0.35), size)
    if kind == "alloy":
        numbers = hosts.alloy_elements(rng)
        atoms = cut(rng, hosts.alloy_lattice(rng, matter, numbers), size)
        hosts.mix(rng, matter, atoms, numbers)
        return atoms
    atoms = cut(rng, hosts.compound(rng, matter, 3 * size // 2)[0], size)
    if rng.random() < 0.2:
        hosts.dope(rng, matter, atoms)
    return atoms


def _shaken(
    rng: Generator, atoms: Atoms, group: str, rattle: float, steps: int, free_cell: bool = False
) -> Draft:
    cells.rattle(rng, atoms, rattle)
    cells.separate(atoms, rng.uniform(0.55, 0.72))
    return Draft(atoms, group, steps, 0.7 * rattle, free_cell)


def _distort(rng: Generator, atoms: Atoms) -> None:
    kind = rng.random()
    logarithm = rng.normal(0, 0.025 if kind < 0.45 else 0.08)
    if kind > 0.9:
        logarithm = rng.uniform(-0.35, 0.6)
    cells.strain(rng, atoms, np.exp(logarithm), rng.choice([0.005, 0.02, 0.04, 0.08]))


def crystal(rng: Generator, matter: Matter) -> Draft:
    """A strained and rattled compound. If its volume is a guess, it often takes a step."""
    host, guessed = hosts.compound(rng, matter)
    atoms = cells.supercell(rng, host, int(rng.integers(8, 19)))
    if rng.random() < 0.2:
        hosts.dope(rng, matter, atoms)
    _distort(rng, atoms)
    steps = 1 + int(rng.random() < (0.4 if guessed else 0.1))
    return _shaken(rng, atoms, "crystal", rng.choice(_WARM) * cells.spacing(atoms), steps, True)


def equation_of_state(rng: Generator, matter: Matter) -> Draft:
    """A small, nearly perfect cell, on its way to its own volume: mostly for its stress."""
    atoms = hosts.element(rng, matter) if rng.random() < 0.15 else hosts.compound(rng, matter, 8)[0]
    cells.strain(rng, atoms, np.exp(rng.normal(0, 0.08)), rng.choice([0, 0.02]))
    return _shaken(rng, atoms, "volume", 0.01, 2, True)


def bulk(kind: str, rng: Generator, matter: Matter) -> Draft:
    """A strained and rattled element or solid solution."""
    atoms = solid(rng, matter, kind, int(rng.integers(8, 25) + 4 * (kind == "alloy")))
    _distort(rng, atoms)
    steps = 1 + int(rng.random() < 0.3)
    return _shaken(rng, atoms, kind, rng.choice(_WARM) * cells.spacing(atoms), steps, True)


def sheared(rng: Generator, matter: Matter) -> Draft:
    """An element on the Bain path or the trigonal one, or in a large random shear."""
    atoms, kind = hosts.element(rng, matter, 0.6), rng.random()
    if kind < 0.55:
        atoms = lattice("bcc", atoms.numbers[0], cells.spacing(atoms) ** 3)
        axis = np.array([0, 0, 1]) if kind < 0.4 else np.full(3, 3**-0.5)
        ratio = rng.uniform(0.8, 1.6) if kind < 0.4 else rng.uniform(0.8, 4.2)
        cells.deform(atoms, (np.eye(3) + (ratio - 1) * np.outer(axis, axis)) / ratio ** (1 / 3))
    cells.strain(rng, atoms, np.exp(rng.normal(0.01, 0.04)), 0.01 if kind < 0.55 else 0.13)
    atoms = cells.supercell(rng, atoms, int(rng.integers(2, 9)))
    return _shaken(rng, atoms, "element-shear", rng.choice(_COLD) * cells.spacing(atoms), 1)


def add_point_defect(rng: Generator, atoms: Atoms) -> None:
    """Make a vacancy, an interstitial, a dumbbell or, among several elements, antisites."""
    number = int(rng.choice(atoms.numbers))
    if rng.random() < 0.1:
        number = stand_in(rng, number) if rng.random() < 0.5 else int(rng.choice([1, 2, 6, 7, 8]))
    kind = rng.random()
    if kind < 0.4:
        defects.vacancy(rng, atoms)
    elif kind < 0.6:
        defects.interstitial(rng, atoms, number)
    elif kind < 0.85 or len(set(atoms.numbers)) == 1:
        defects.dumbbell(rng, atoms, number)
    else:
        sites = rng.choice(len(atoms), 4, replace=False)
        atoms.numbers[sites] = np.roll(atoms.numbers[sites], 1)


def point_defect(kind: str, rng: Generator, matter: Matter) -> Draft:
    """A point defect, as made and on its way down."""
    atoms = solid(rng, matter, kind, int(rng.choice([21, 24, 27, 32, 36, 54])))
    cells.strain(rng, atoms, np.exp(rng.normal(0.005, 0.015)), 0.007)
    rattle = rng.choice(_COLD) * cells.spacing(atoms)
    add_point_defect(rng, atoms)
    return _shaken(rng, atoms, f"{kind}-defect", rattle, int(rng.choice([1, 1, 2, 3, 4])))


def planar_defect(kind: str, rng: Generator, matter: Matter) -> Draft:
    """A slab or a stacking fault."""
    group, cut = (
        ("surface", defects.slab) if rng.random() < 0.7 else ("fault", defects.stacking_fault)
    )
    atoms = solid(rng, matter, kind, int(rng.integers(12, 33)), cut)
    cells.strain(rng, atoms, np.exp(rng.normal(0, 0.02)), 0.01)
    rattle = rng.choice([0.02, 0.05, 0.1, 0.18])
    return _shaken(rng, atoms, f"{kind}-{group}", rattle, int(rng.integers(1, 3)))


def squeeze(matter: Matter, atoms: Atoms, pressure: float) -> float:
    """The factor on the volume at a pressure in GPa, by Murnaghan's equation."""
    modulus = 160.2 * matter.stiffness(atoms.numbers) / cells.spacing(atoms) ** 3
    return (1 + 4.5 * pressure / modulus) ** (-1 / 4.5)


def compressed(rng: Generator, matter: Matter) -> Draft:
    """A hot solid at up to about 100 GPa."""
    kind = str(rng.choice(["crystal", "alloy", "element"], p=[0.85, 0.07, 0.08]))
    atoms = solid(rng, matter, kind, int(rng.integers(8, 17)))
    cells.strain(rng, atoms, squeeze(matter, atoms, 2 + 90 * rng.random() ** 2), 0.04)
    rattle = rng.uniform(0.04, 0.15) * cells.spacing(atoms)
    return _shaken(rng, atoms, "compressed", rattle, int(rng.integers(1, 3)))


def melt(kind: str, rng: Generator, matter: Matter) -> Draft:
    """A solid that is shaken until its order is lost, on its way down."""
    atoms = solid(rng, matter, kind, int(rng.integers(12, 28)))
    size = cells.spacing(atoms)
    cells.strain(rng, atoms, np.exp(rng.normal(0.07, 0.12)), 0.05)
    cells.rattle(rng, atoms, rng.uniform(0.15, 0.4) * size)
    cells.separate(atoms, rng.uniform(0.72, 0.85))
    return Draft(atoms, f"{kind}-melt", 3, rng.uniform(0.02, 0.05) * size)


def _composition(rng: Generator, matter: Matter, count: int) -> Array:
    kind = rng.random()
    if kind < 0.45:
        return rng.choice(hosts.compound(rng, matter)[0].numbers, count)
    pool = ELEMENTS if kind < 0.85 else np.array([1, 1, 1, 6, 6, 7, 8, 8, *ANIONS])
    return rng.choice(rng.choice(pool, rng.integers(1, 6)), count)


def _scattered(rng: Generator, numbers: Array, volume: float) -> Atoms:
    side = volume ** (1 / 3)
    positions = side * rng.random((len(numbers), 3))
    atoms = Atoms(numbers=numbers, positions=positions, cell=side * np.eye(3), pbc=True)
    cells.strain(rng, atoms, 1, 0.05)
    cells.separate(atoms, rng.uniform(0.7, 1.0))
    return atoms


def packing(rng: Generator, matter: Matter) -> Draft:
    """Atoms at random places, on their way down."""
    numbers = _composition(rng, matter, int(rng.integers(8, 21)))
    atoms = _scattered(rng, numbers, matter.volume(numbers) * np.exp(rng.normal(0.1, 0.22)))
    return Draft(atoms, "packing", int(rng.integers(2, 5)), 0.06)


def close_pair(rng: Generator, matter: Matter) -> Draft:
    """A solid in which an atom has run into a neighbour."""
    kind = str(rng.choice(["crystal", "alloy", "element"], p=[0.6, 0.2, 0.2]))
    atoms = solid(rng, matter, kind, int(rng.integers(8, 15)))
    _shaken(rng, atoms, kind, 0.04 * cells.spacing(atoms), 1)
    i, j, vectors, lengths = cells.bonds(atoms, 1.5 * cells.spacing(atoms))
    if len(others := np.flatnonzero(i != j)):
        bond = rng.choice(others)
        wanted = rng.uniform(0.5, 0.75) * RADII[atoms.numbers[[i[bond], j[bond]]]].sum()
        shift, part = (1 - wanted / lengths[bond]) * vectors[bond], rng.random()
        atoms.positions[i[bond]] += part * shift
        atoms.positions[j[bond]] -= (1 - part) * shift
    return Draft(atoms, "close-pair")


def _volatile(rng: Generator, matter: Matter, count: int) -> Array:
    """A composition without the elements whose lone atoms the teacher gets absurdly wrong."""
    while True:
        numbers = _composition(rng, matter, count)
        if matter.cohesion[numbers].max() < EXCESS[1]:
            return numbers


def gas(rng: Generator, matter: Matter) -> Draft:
    """A thin fluid."""
    numbers = _volatile(rng, matter, int(rng.integers(6, 15)))
    atoms = _scattered(rng, numbers, matter.volume(numbers) * np.exp(rng.uniform(0.5, 2.3)))
    return Draft(atoms, "gas", 2, 0.1)


def cluster(rng: Generator, matter: Matter) -> Draft:
    """Three to twelve atoms, each bonded to an earlier one."""
    numbers = _volatile(rng, matter, int(rng.integers(3, 13)))
    radii, positions = covalent_radii[numbers], np.zeros((len(numbers), 3))
    for atom in range(1, len(numbers)):
        host = rng.integers(atom)
        length = rng.uniform(0.85, 1.2) * (radii[atom] + radii[host])
        positions[atom] = positions[host] + length * cells.direction(rng)
    atoms = Atoms(numbers=numbers, positions=positions)
    cells.separate(atoms, rng.uniform(0.8, 1.0))
    return Draft(atoms, "cluster", 3, 0.05)


def dimer(rng: Generator, matter: Matter) -> Draft:
    """Any two elements at any distance within the cutoff, but mostly near or within a bond."""
    numbers = rng.choice(ELEMENTS, 2)
    if rng.random() < 0.02:
        numbers[1] = numbers[0]
    bond = RADII[numbers].sum()
    length = bond * rng.uniform(0.48, 1.3) if rng.random() < 0.7 else rng.uniform(1.3 * bond, 6)
    return Draft(
        Atoms(numbers=numbers, positions=[[0, 0, 0], length * cells.direction(rng)]), "dimer"
    )


def lone_atom(rng: Generator, matter: Matter) -> Draft:
    """An atom of any element."""
    return Draft(Atoms(numbers=[rng.choice(ELEMENTS)]), "atom")


SHARES: dict[Family, float] = {
    crystal: 0.235,
    equation_of_state: 0.03,
    compressed: 0.08,
    functools.partial(point_defect, "crystal"): 0.035,
    functools.partial(planar_defect, "crystal"): 0.035,
    functools.partial(melt, "crystal"): 0.05,
    functools.partial(bulk, "element"): 0.07,
    sheared: 0.015,
    functools.partial(point_defect, "element"): 0.095,
    functools.partial(planar_defect, "element"): 0.04,
    functools.partial(melt, "element"): 0.03,
    functools.partial(bulk, "alloy"): 0.09,
    functools.partial(point_defect, "alloy"): 0.025,
    functools.partial(planar_defect, "alloy"): 0.017,
    functools.partial(melt, "alloy"): 0.018,
    packing: 0.06,
    close_pair: 0.015,
    gas: 0.012,
    cluster: 0.012,
    dimer: 0.035,
    lone_atom: 0.001,
}
