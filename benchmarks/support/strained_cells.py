"""The lattice and elastic constants that labelled, strained cells of a cubic crystal imply.

The energy per volume is expanded to fourth order in the Green strain, with cubic symmetry, and
fitted to either the stresses or the energies. The constants are its curvatures at its minimum.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from ase import Atoms
from ase.units import GPa

MAX_STRAIN = 0.085
ORDER = 4

_PAIRS = [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]
_ROWS, _COLUMNS = np.transpose(_PAIRS)
_ENGINEERING = np.array([1, 1, 1, 2, 2, 2])


def _invariants() -> list[np.ndarray]:
    """Each is a sum of monomials in the six strains, given as rows of exponents."""
    orbits = set()
    for powers in itertools.product(range(ORDER + 1), repeat=6):
        # A mirror changes the signs of two shears, so all three are even or all are odd.
        if sum(powers) <= ORDER and len({power % 2 for power in powers[3:]}) == 1:
            images = {
                tuple(powers[axis + offset] for offset in (0, 3) for axis in axes)
                for axes in itertools.permutations(range(3))
            }
            orbits.add(tuple(sorted(images)))
    return [np.array(orbit) for orbit in sorted(orbits, key=lambda o: (sum(o[0]), o))]


_INVARIANTS = _invariants()


def _terms(strain: np.ndarray, *by: int) -> np.ndarray:
    """The invariants at a strain, differentiated by the given components."""
    values = []
    for invariant in _INVARIANTS:
        powers, factors = invariant.copy(), np.ones(len(invariant))
        for component in by:
            factors *= powers[:, component]
            powers[:, component] = np.maximum(powers[:, component] - 1, 0)
        values.append(factors @ np.prod(strain**powers, axis=1))
    return np.array(values)


def cubic_constants(cells: Sequence[Atoms], basis: int, by: str) -> tuple[float, ...]:
    """a in Å, and C11, C12 and C44 in GPa, by "stress" or "energy".

    The cells are strained cubes, with `basis` atoms in the conventional cell. The energies of
    uniaxial strains do not determine C12, nor therefore a; both are then NaN.
    """
    repeats = [(len(atoms) / basis) ** (1 / 3) for atoms in cells]
    unstrained = np.median([a.cell.lengths() / n for a, n in zip(cells, repeats, strict=True)])
    rows, targets = [], []
    for atoms, edge in zip(cells, unstrained * np.array(repeats), strict=True):
        deformation = atoms.cell.array.T / edge
        green = (deformation.T @ deformation - np.eye(3)) / 2
        strain = green[_ROWS, _COLUMNS] * _ENGINEERING
        if np.abs(strain).max() > MAX_STRAIN:
            continue
        if by == "energy":
            rows.append(_terms(strain))
            targets.append(atoms.get_potential_energy() / edge**3)
        else:
            inverse = np.linalg.inv(deformation)
            piola = np.linalg.det(deformation) * inverse @ atoms.get_stress(voigt=False) @ inverse.T
            rows += [_terms(strain, component) for component in range(6)]
            targets += list(piola[_ROWS, _COLUMNS])
    sizes = np.array([MAX_STRAIN ** invariant[0].sum() for invariant in _INVARIANTS])
    scaled = np.array(rows) / sizes
    # From the lowest order up, a term is used if these strains tell it from the earlier ones.
    reached = np.zeros(len(sizes), bool)
    for index, column in enumerate(scaled.T):
        earlier = scaled[:, reached]
        rest = column - earlier @ np.linalg.lstsq(earlier, column, rcond=None)[0]
        reached[index] = np.abs(rest).max() > 0.05 * np.abs(scaled).max(axis=1).mean()
    weights = np.zeros(len(sizes))
    weights[reached] = np.linalg.lstsq(scaled[:, reached], targets, rcond=None)[0] / sizes[reached]

    strain, volumetric = np.zeros(6), np.array([1.0, 1, 1, 0, 0, 0])
    coupled = bool((_terms(strain, 0, 1) * reached).any())
    for _ in range(8 * coupled):
        slope = weights @ (_terms(strain, 0, 0) + 2 * _terms(strain, 0, 1))
        strain -= volumetric * (weights @ _terms(strain, 0)) / slope
    stretch = np.sqrt(1 + 2 * strain[0])
    c11, c12, c44 = (
        stretch * weights @ _terms(strain, *pair) / GPa for pair in [(0, 0), (0, 1), (3, 3)]
    )
    a = stretch * unstrained
    return (a, c11, c12, c44) if coupled else (np.nan, c11, np.nan, c44)
