"""Checks of signs and units that need no fitted model.

Each check looks at an even sample of one file, and stays silent unless the evidence is strong.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import zip_longest

import numpy as np
from ase import Atoms
from ase.units import GPa

from etn.data._keys import voigt, volume
from etn.data._labels import ORIGIN, Labels, group, labels
from etn.data.inspection._bonds import find_bonds, relative_lengths
from etn.data.inspection._pair_model import CUTOFF, Prediction, Sample, predict
from etn.data.inspection._placeholders import placeholder_warnings

_MAX_FILES = 6  # checked one by one; the smaller ones are checked together
_MIN_FILE = 8  # structures
_SAMPLE_STRUCTURES = 120
_SAMPLE_ATOMS = 6000
_NOBLE_GASES = (2, 10, 18, 36, 54, 86)


def label_warnings(structures: Sequence[Atoms]) -> list[str]:
    """Likely faults in the labels, each as one message that names the cause."""
    found = [labels(atoms, index) for index, atoms in enumerate(structures)]
    messages = []
    for name, indices in _by_file(structures).items():
        if samples := _sample(structures, found, indices):
            with np.errstate(all="ignore"):
                findings = list(_findings(samples))
            messages += [f"{name}: {text}" if name else text for text in findings]
    return messages + placeholder_warnings(structures, found)


def _by_file(structures: Sequence[Atoms]) -> dict[str, list[int]]:
    files = defaultdict(list)
    for index, atoms in enumerate(structures):
        files[str(atoms.info.get(ORIGIN, "")).rpartition(", frame ")[0]].append(index)
    largest = sorted(files, key=lambda name: -len(files[name]))[:_MAX_FILES]
    parts = {name: files[name] for name in largest if len(files[name]) >= _MIN_FILE}
    rest = [name for name in files if name not in parts]
    if rest:
        title = rest[0] + (f" and {len(rest) - 1} more files" if len(rest) > 1 else "")
        parts[title] = [index for name in rest for index in files[name]]
    return parts


def _sample(structures: Sequence[Atoms], found: list[Labels], indices: list[int]) -> list[Sample]:
    order = np.random.default_rng(0).permutation(indices).tolist()
    # Structures with a stress take every other place, since they may be few.
    stressed = [index for index in order if found[index].stress is not None]
    others = [index for index in order if found[index].stress is None]
    order = [i for pair in zip_longest(stressed, others) for i in pair if i is not None]
    samples, n_atoms = [], 0
    for index in order[:_SAMPLE_STRUCTURES]:
        atoms = structures[index]
        if 0 < len(atoms) <= _SAMPLE_ATOMS and n_atoms < _SAMPLE_ATOMS:
            bonds = find_bonds(atoms, CUTOFF)
            if bonds.cutoff and bonds.lengths.min(initial=1) > 1e-3:
                samples.append(Sample(atoms, found[index], bonds))
                n_atoms += len(atoms)
    return samples


def _findings(samples: list[Sample]) -> Iterator[str]:
    if text := _length_unit(samples):
        yield text
        return
    gradients = _forces_attract(samples)
    if gradients:
        yield (
            "the closest atoms attract each other, so the forces seem to be gradients, "
            "with the opposite sign (--flip-forces)"
        )
    predictions = predict(samples)
    if predictions and gradients:
        predictions = [Prediction(-energy, -virial) for energy, virial in predictions]
    if predictions and (text := _energy_scale(samples, predictions)):
        yield text
    yield from _stress(samples, predictions)


def _length_unit(samples: list[Sample]) -> str | None:
    """From the distance to the nearest neighbour, over the sum of covalent radii."""
    ratios = []
    for atoms, _, bonds in samples:
        if len(atoms) >= 3 and not np.isin(atoms.numbers, _NOBLE_GASES).any():
            nearest, lengths = np.full(len(atoms), 9.0), relative_lengths(atoms, bonds)
            np.minimum.at(nearest, bonds.first, lengths)
            np.minimum.at(nearest, bonds.second, lengths)
            ratios.append(np.median(nearest))
    if ratios and np.quantile(ratios, 0.25) > 1.6:
        return "the atoms are unusually far apart; are the lengths in Bohr (--length-unit Bohr)?"
    if ratios and np.quantile(ratios, 0.75) < 0.3:
        return "the atoms are absurdly close; are the positions in nm, or fractions of the cell?"
    return None


def _forces_attract(samples: list[Sample]) -> bool:
    """In any sample of a stable material, the most compressed bonds push their atoms apart."""
    pushes = []
    for atoms, found, bonds in samples:
        if found.forces is None:
            continue
        lengths = relative_lengths(atoms, bonds)
        shortest = np.argsort(lengths)[: 1 + len(atoms) // 16]
        # In a molecule, even the shortest bond may be stretched.
        limit = 0.9 if len(atoms) < 5 else 1.25 if atoms.pbc.all() else 1.0
        for bond in shortest[lengths[shortest] < limit]:
            difference = found.forces[bonds.second[bond]] - found.forces[bonds.first[bond]]
            pushes.append(difference @ bonds.vectors[bond] / bonds.lengths[bond])
    votes = np.array([push < 0 for push in pushes if abs(push) > 0.1])
    # Beyond chance by three standard deviations, and by a clear margin.
    return len(votes) > 0 and votes.mean() >= max(0.7, 0.5 + 1.5 / np.sqrt(len(votes)))


def _slope(x: np.ndarray, y: np.ndarray, least_correlation: float) -> float | None:
    """The typical y / x, if the two go together. A few huge values do not decide."""
    if len(x) < 8 or not (np.any(x) and np.any(y)):
        return None
    scales = [np.quantile(np.abs(v), 0.8) for v in (x, y)]
    x, y = (np.tanh(v / scale) for v, scale in zip((x, y), scales, strict=True))
    correlation = x @ y / np.sqrt((x @ x) * (y @ y))
    if not abs(correlation) >= max(least_correlation, min(0.95, 3.5 / np.sqrt(len(x)))):
        return None
    return float(np.sign(correlation) * scales[1] / scales[0])


def _within_classes(
    samples: list[Sample], key: Callable[[Sample], Hashable], pairs: dict[int, tuple[float, float]]
) -> tuple[np.ndarray, np.ndarray]:
    """The x and y of `pairs`, each less its median over the samples with the same key."""
    classes = defaultdict(list)
    for i, pair in pairs.items():
        classes[key(samples[i])].append(pair)
    parts = [np.array(rows) - np.median(rows, axis=0) for rows in classes.values() if len(rows) > 2]
    x, y = np.concatenate(parts).T if parts else np.zeros((2, 0))
    return x, y


def _same_kind(sample: Sample) -> Hashable:
    return np.bincount(sample.atoms.numbers).tobytes(), group(sample.atoms), sample.is_warm


def _same_box(sample: Sample) -> Hashable:
    return sample.atoms.numbers.tobytes(), sample.atoms.cell.array.round(3).tobytes()


def _energy_scale(samples: list[Sample], predictions: list[Prediction]) -> str | None:
    pairs = {
        i: (prediction.energy, sample.labels.energy)
        for i, (sample, prediction) in enumerate(zip(samples, predictions, strict=True))
        if sample.labels.energy is not None and sample.is_warm
    }
    slope = _slope(*_within_classes(samples, _same_box, pairs), 0.85)
    if slope is None or 0.125 < slope < 8:
        return None
    if slope < 0:
        return "the energy falls where the forces say that it rises; one has the wrong sign"
    return (
        f"the energies vary about {slope:.2g} times as much as the forces imply; are they in "
        "different units (--energy-unit, --force-unit), or is the energy per atom?"
    )


def _stress(samples: list[Sample], predictions: list[Prediction] | None) -> Iterator[str]:
    stresses = {i: s.labels.stress for i, s in enumerate(samples) if s.labels.stress is not None}
    if not stresses:
        return
    volumes = {i: volume(samples[i].atoms.cell.array) for i in stresses}
    # Shear stress against that of the pair potential, which knows little about pressure.
    slope = None
    warm = [i for i in stresses if samples[i].is_warm]
    if predictions and len(warm) > 1:
        expected = [_deviator(voigt(predictions[i].virial)) / volumes[i] for i in warm]
        given = [_deviator(stresses[i]) for i in warm]
        slope = _slope(np.concatenate(expected), np.concatenate(given), 0.4)
    # The bulk modulus, from cells near the usual density: tension grows with volume.
    sizes = {i: np.log(volumes[i] / len(samples[i].atoms)) for i in stresses}
    pairs = {i: (sizes[i], stress[:3].mean()) for i, stress in stresses.items()}
    x, y = _within_classes(samples, _same_kind, pairs)
    near = (np.abs(x) > 1e-3) & (np.abs(x) < 0.2)
    modulus = _slope(x[near], y[near], 0.8)

    signs = [value > 0 for value in (slope, modulus) if value is not None]
    if signs and not any(signs):
        yield (
            "the stress has the wrong sign: it seems to be positive in compression, as VASP prints"
            " it (--flip-stress), or it is a virial (--virial-key)"
        )
    typical = np.median([np.abs(stress).max() for stress in stresses.values()])
    # With no other evidence, only the size speaks; one or two cells may really be at a TPa.
    too_large = typical > (2 if len(stresses) > 2 else 20)
    factor = abs(slope or modulus or 0.0)  # a solid's modulus is about 1 eV/Å³
    if factor > 30 or (not factor and too_large):
        likely = "bar" if factor > 5e4 else "kbar" if factor > 500 else "GPa"
        guess = f"about {factor:.2g} times too large, most like {likely}" if factor else "too large"
        yield (
            f"the stress, typically {typical:.2g} eV/Å³ ({typical / GPa:,.0f} GPa), seems {guess}; "
            "is it in kbar or GPa (--stress-unit), or a virial in eV (--virial-key)?"
        ).replace("e+0", "e")
    elif slope is not None and abs(slope) < 1 / 30:
        yield (
            f"the stress is about {1 / abs(slope):,.0f} times smaller than the forces imply; is a "
            "stress stored as a virial (--stress-key), or in another unit (--stress-unit)?"
        )


def _deviator(stress: np.ndarray) -> np.ndarray:
    return stress - stress[:3].mean() * np.array([1, 1, 1, 0, 0, 0])
