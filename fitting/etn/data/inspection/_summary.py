"""What a data set holds, and which of its structures deserve a look."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols, covalent_radii
from scipy.linalg import norm

from etn.data._labels import Labels, group, labels, origin
from etn.data.inspection._bonds import find_bonds
from etn.data.inspection._suspicions import label_warnings
from etn.data.inspection._zero import composition_part
from etn.errors import EtnError

PAIR_CUTOFF = 5.0  # Å
_LARGE_FORCE = 50.0  # eV/Å
_CLOSE = 0.5  # of the sum of covalent radii
_ENERGY_GAP = 1.0  # eV/atom from the group's median, and also at least
_ENERGY_SPREADS = 10  # this many robust standard deviations
_N_ELEMENTS = len(chemical_symbols)


def summarise(structures: Sequence[Atoms]) -> dict[str, Any]:
    """A description that can be written as JSON; docs/scripting.md lists its keys."""
    if not len(structures):
        raise EtnError("there is no structure to describe")
    found = [labels(atoms, index) for index, atoms in enumerate(structures)]
    places = [origin(atoms, index) for index, atoms in enumerate(structures)]
    counts = np.array([np.bincount(atoms.numbers, minlength=_N_ELEMENTS) for atoms in structures])
    present = np.flatnonzero(counts.any(axis=0))
    counts, symbols = counts[:, present], [chemical_symbols[z] for z in present]
    groups = defaultdict(list)
    for index, atoms in enumerate(structures):
        groups[group(atoms)].append(index)

    shortest, contacts, lone = _distances(structures)
    pairs = {}
    for a, b in zip(*np.triu_indices(len(present)), strict=True):
        distance, index = shortest.get(present[a] * _N_ELEMENTS + present[b], (None, 0))
        place = None if distance is None else places[index]
        pairs[f"{symbols[a]}-{symbols[b]}"] = {"distance": distance, "structure": place}
    outliers = contacts + _force_outliers(found) + _energy_outliers(structures, found, groups, lone)
    with_energy = counts[[label.energy is not None for label in found]]
    rank = np.linalg.matrix_rank(with_energy) if with_energy.size else 0
    return {
        **_totals(structures, found, range(len(structures))),
        "periodic": sum(all(atoms.pbc.tolist()) for atoms in structures),
        "non_periodic": sum(not any(atoms.pbc.tolist()) for atoms in structures),
        "elements": {
            symbol: {"atoms": int(column.sum()), "structures": int(np.count_nonzero(column))}
            for symbol, column in zip(symbols, counts.T, strict=True)
        },
        "groups": {name: _totals(structures, found, members) for name, members in groups.items()},
        "shortest_distances": pairs,
        "isolated_atoms": [
            {
                "element": structures[index].get_chemical_formula(),
                "energy": found[index].energy,
                "structure": places[index],
            }
            for index in lone
        ],
        "species_energies_determined": bool(rank == len(present)),
        "outliers": [{"structure": places[index], "reason": text} for index, text in outliers],
        "duplicates": _duplicates(structures, found, places),
        "warnings": label_warnings(structures),
    }


def _totals(
    structures: Sequence[Atoms], found: list[Labels], members: Sequence[int]
) -> dict[str, Any]:
    sizes = {i: len(structures[i]) for i in members}
    energies = [e / sizes[i] for i in members if (e := found[i].energy) is not None and sizes[i]]
    forces = [f for i in members if (f := found[i].forces) is not None]
    stresses = [s for i in members if (s := found[i].stress) is not None]
    components = np.concatenate([np.zeros((0, 3)), *forces])
    return {
        "structures": len(members),
        "atoms": sum(sizes.values()),
        "labels": {
            "energy": sum(found[i].energy is not None for i in members),
            "forces": len(forces),
            "stress": len(stresses),
        },
        "energy_range": [min(energies), max(energies)] if energies else None,
        "force_rms": float(norm(components.ravel()) / components.size**0.5)
        if components.size
        else None,
        "force_max": float(np.abs(components).max()) if components.size else None,
        "stress_max": float(np.abs(stresses).max()) if stresses else None,
    }


def _distances(
    structures: Sequence[Atoms],
) -> tuple[dict[int, tuple[float, int]], list[tuple[int, str]], list[int]]:
    """The shortest distance of each pair of elements, close contacts, and isolated atoms."""
    best = np.full(_N_ELEMENTS**2, np.inf)
    where = np.zeros(_N_ELEMENTS**2, dtype=int)
    contacts, lone = [], []
    for index, atoms in enumerate(structures):
        # Look only as far as a new record or a close contact could be.
        kinds = sorted(set(atoms.numbers.tolist()))
        reach = max(
            (
                max(best[p * _N_ELEMENTS + q], _CLOSE * (covalent_radii[p] + covalent_radii[q]))
                for p, q in combinations_with_replacement(kinds, 2)
            ),
            default=0.0,
        )
        reach = PAIR_CUTOFF if len(atoms) == 1 else min(reach, PAIR_CUTOFF)
        first, second, _, lengths, cutoff = find_bonds(atoms, reach)
        if not len(lengths):
            if len(atoms) == 1 and cutoff == PAIR_CUTOFF:
                lone.append(index)
            continue
        a, b = atoms.numbers[first], atoms.numbers[second]
        codes = np.minimum(a, b) * _N_ELEMENTS + np.maximum(a, b)
        shorter = lengths < best[codes]
        if shorter.any():
            np.minimum.at(best, codes[shorter], lengths[shorter])
            where[codes[shorter]] = index
        ratios = lengths / (covalent_radii[a] + covalent_radii[b])
        if ratios[k := ratios.argmin()] < _CLOSE:
            names = (
                f"{first[k]} ({chemical_symbols[a[k]]}) and {second[k]} ({chemical_symbols[b[k]]})"
            )
            contacts.append((lengths[k], index, f"atoms {names} are {lengths[k]:.2f} Å apart"))
    shortest = {int(c): (float(best[c]), int(where[c])) for c in np.flatnonzero(best < np.inf)}
    return shortest, [(index, text) for _, index, text in sorted(contacts)], lone


def _force_outliers(found: list[Labels]) -> list[tuple[int, str]]:
    large = []
    for index, (_, forces, _) in enumerate(found):
        if forces is not None and (size := np.abs(forces).max(initial=0)) > _LARGE_FORCE:
            large.append((-size, index, np.abs(forces).argmax() // 3))
    return [(i, f"force of {-size:,.0f} eV/Å on atom {atom}") for size, i, atom in sorted(large)]


def _energy_outliers(
    structures: Sequence[Atoms], found: list[Labels], groups: dict[str, list[int]], lone: list[int]
) -> list[tuple[int, str]]:
    """Energies far from those of their group, once the composition is accounted for."""
    energies = np.array([np.nan if label.energy is None else label.energy for label in found])
    sizes = np.array([len(atoms) for atoms in structures])
    usable = np.isfinite(energies) & (sizes > 0)
    usable[lone] = False
    if usable.sum() < 5:
        return []
    values, residuals = energies[usable] / sizes[usable], np.full(len(found), np.nan)
    kept = [structures[index] for index in np.flatnonzero(usable).tolist()]
    residuals[usable] = values - composition_part(kept, values)
    outliers = []
    for members in groups.values():
        indices = np.array(members)[usable[members]]
        peers, whose = (
            (residuals[indices], "its group")
            if len(indices) >= 5
            else (residuals[usable], "the data")
        )
        centre = np.median(peers)
        limit = max(_ENERGY_GAP, _ENERGY_SPREADS * 1.4826 * np.median(np.abs(peers - centre)))
        for index in indices[np.abs(residuals[indices] - centre) > limit].tolist():
            gap = residuals[index] - centre
            text = f"energy {abs(gap):,.2f} eV/atom {'above' if gap > 0 else 'below'} {whose}"
            outliers.append((-abs(gap), index, text))
    return [(index, text) for _, index, text in sorted(outliers)]


def _duplicates(
    structures: Sequence[Atoms], found: list[Labels], places: list[str]
) -> list[dict[str, Any]]:
    """Sets with the same cell and atoms, in any order, when rounded to 1e-4 Å."""
    classes = defaultdict(list)
    for index, atoms in enumerate(structures):
        # The odd offset keeps round numbers away from the edges of the rounding.
        table = np.column_stack([atoms.numbers, np.floor(atoms.positions * 1e4 + 0.4537)])
        lattice = np.floor(atoms.cell.array[atoms.pbc] * 1e4 + 0.4537)
        key = hashlib.sha256(table[np.lexsort(table.T)].tobytes() + lattice.tobytes()).digest()
        classes[key].append(index)
    duplicates: list[dict[str, Any]] = []
    for members in classes.values():
        if len(members) > 1:
            energies = [e for i in members if (e := found[i].energy) is not None]
            size = max(1, len(structures[members[0]]))
            spread = (max(energies) - min(energies)) / size if energies else 0.0
            duplicates.append({"structures": [places[i] for i in members], "energy_spread": spread})
    return sorted(duplicates, key=lambda entry: -entry["energy_spread"])
