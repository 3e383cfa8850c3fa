"""Tests of a teacher: that it is the one that made the labels, and that it agrees with itself."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from ase import Atoms, units
from ase.stress import voigt_6_to_full_3x3_stress

from etn.data import labels, origin
from etn.errors import EtnError
from etn.learning._description import unlabelled
from etn.learning.teachers import CalculatorTeacher, working
from etn.model.arrays import Array

# One teacher repeats itself within these, also in single precision or with another start of its
# SCF. They are in eV/atom, eV/Å and eV/Å³, and forces and stress get a share of their size too.
_SAME = {"energy": 1e-3, "forces": 5e-3, "stress": 1e-3}
_SAME_SHARE = 0.01
_STEP = 0.02  # Å of the atom that moves most, and the size of the shear
_SHEAR = np.array([0, 0, 0, 1, 0, -1])
_UNEXPLAINED = 0.25  # of the work of the forces or the stress, whichever is less
# Forces that are predicted apart from the energy stay within this factor of its slope. A stress
# may be further off, since a basis of plane waves changes with the cell.
_FACTORS = {"forces": 1.4, "stress": 2.0}
_UNITS = {
    "forces": {"eV/Bohr": units.Bohr, "Hartree/Bohr": units.Bohr / units.Hartree},
    "stress": {"GPa": 1 / units.GPa, "kbar": 10 / units.GPa, "bar": 1 / units.bar},
}


def disagreement(teacher: CalculatorTeacher, structures: Sequence[Atoms]) -> str | None:
    """How the teacher differs from these labels, if it does. It is asked about each element.

    One label may be a slip, so a difference counts only if a second structure has one too.
    """
    working.debug("comparing %s with the labels so far", teacher.name)
    pairs = [(k, atoms) for k, atoms in enumerate(structures) if len(atoms) > 1]
    usable = [(k, atoms) for k, atoms in pairs if labels(atoms, k).forces is not None]
    usable.sort(key=lambda pair: len(pair[1]))
    left = {number for _, atoms in usable for number in atoms.numbers}
    while left:
        for index, atoms in [pair for pair in usable if min(left) in pair[1].numbers][:2]:
            if not (text := _difference(teacher, atoms)):
                left -= set(atoms.numbers)
                break
            text = f"for {origin(atoms, index).removesuffix(', frame 0')} {text}"
        else:
            return text
    return None


def _difference(teacher: CalculatorTeacher, atoms: Atoms) -> str | None:
    if isinstance(found := teacher.label([unlabelled(atoms)]), str):
        return f"it fails with {found}"
    for name, limit in _SAME.items():
        old, new = (getattr(labels(one), name) for one in (atoms, found[0]))
        if old is None or new is None:
            continue
        if name == "energy":
            if (error := abs(new - old) / len(atoms)) > limit:
                return f"its energy differs by {1000 * error:.3g} meV/atom"
        elif (error := _rms(new - old)) > limit + _SAME_SHARE * _rms(old):
            unit = "meV/Å" if name == "forces" else "meV/Å³"
            return f"its {name} differ{'s' * (name == 'stress')} by {1000 * error:.3g} {unit}"
    return None


def firmest(structures: Sequence[Atoms]) -> list[Atoms]:
    """The two whose energy changes most clearly in a step: with a stress, and large forces."""
    return sorted(structures, key=lambda a: (labels(a).stress is None, -_rms(a.get_forces())))[:2]


def stepped(base: Atoms, move: bool = True, shear: bool = True) -> Atoms:
    """A copy that is moved against its forces and sheared, both uphill."""
    atoms, (_, forces, stress) = unlabelled(base), labels(base)
    if move and forces is not None:  # the noise gives a direction where the forces have none
        way = 1e-9 * np.random.default_rng(0).normal(size=(len(base), 3)) - forces
        atoms.positions += _STEP * way / np.linalg.norm(way, axis=1).max()
    if shear and stress is not None:
        # yz against xy, which codes put in different orders
        way = voigt_6_to_full_3x3_stress(np.copysign(1, stress[3] - stress[5]) * _SHEAR)
        change = np.eye(3) + _STEP * way / np.linalg.norm(way)
        atoms.positions, atoms.cell = atoms.positions @ change, atoms.cell.array @ change
    return atoms


def is_consistent(base: Atoms, step: Atoms) -> bool:
    """Whether the forces and the stress explain the change of energy from `base` to `step`."""
    change, *work = _work(base, step)
    work = work if labels(base).stress is not None else work[:1]
    return abs(change - sum(work)) < _UNEXPLAINED * min(map(abs, work))


def step_fault(base: Atoms, step: Atoms) -> str | None:
    """What is wrong with a job that was only moved or only sheared, if its order has lasted."""
    if np.abs(step.positions - base.positions).max() > 1 or any(step.numbers != base.numbers):
        return None
    change, by_forces, by_stress = _work(base, step)
    name = "stress" if abs(by_stress) > abs(by_forces) else "forces"
    text = _mismatch(name, by_stress + by_forces, change)
    return text and f"the {name} {'is' if name == 'stress' else 'are'} {text}"


def stress_fault(teacher: CalculatorTeacher, bases: Sequence[Atoms]) -> str | None:
    """What is wrong with the teacher's stress. Raises EtnError if its forces are wrong.

    A fault must show at each of `bases`, since at one the teacher may jump to another state.
    """
    working.debug("testing the forces and the stress of %s", teacher.name)
    forces = stress = None
    for base in bases:
        requests = [unlabelled(base), stepped(base, shear=False)]
        requests += [stepped(base, move=False)] * (labels(base).stress is not None)
        if isinstance(found := teacher.label(requests), str):
            continue
        change, work, _ = _work(*found[:2])
        if forces := _mismatch("forces", work, change):
            continue
        change, _, work = _work(found[0], found[-1])
        if len(found) < 3 or not (stress := _mismatch("stress", work, change)):
            return None
    if stress:
        return (
            f"the stress of {teacher.name} is {stress}. It is left out of this run. To use it,"
            " let the teacher give eV/Å³ with tension positive, and choose another output"
        )
    if forces:
        raise EtnError(
            f"the forces of {teacher.name} are {forces}. A teacher must give a single point in eV"
            " and eV/Å. Mend it, and choose another output"
        )
    return None


def _work(start: Atoms, end: Atoms) -> tuple[float, float, float]:
    """The change of energy, and the parts of it that the forces and the stress predict.

    Those are by the trapezoid rule, which is exact for a harmonic solid.
    """
    first, last = labels(start), labels(end)
    strain, by_stress = np.zeros((3, 3)), 0.0
    if first.stress is not None and last.stress is not None:
        strain = np.linalg.solve(start.cell.array, end.cell.array) - np.eye(3)
        rates = strain, np.linalg.solve(np.eye(3) + strain, strain)
        for atoms, stress, rate in (start, first.stress, rates[0]), (end, last.stress, rates[1]):
            by_stress += atoms.cell.volume * np.vdot(voigt_6_to_full_3x3_stress(stress), rate) / 2
    moves = end.positions - start.positions @ (np.eye(3) + strain)
    by_forces = -np.vdot(start.get_forces() + end.get_forces(), moves) / 2
    return end.get_potential_energy() - start.get_potential_energy(), by_forces, by_stress


def _mismatch(name: str, work: float, change: float) -> str | None:
    if not change:
        return "not those of its energy, which stays the same when the structure changes"
    if 1 / _FACTORS[name] < (factor := work / change) < _FACTORS[name]:
        return None
    size = float(f"{abs(factor):.2g}")
    signs = ["with the opposite sign"] * bool(factor < 0)
    like = [f"as if in {unit}" for unit, ratio in _UNITS[name].items() if 0.8 < size / ratio < 1.25]
    signs += ["or in another order"] * (name == "stress" and 0.5 < size < 2)
    return ", ".join([f"about {size:g} times what its energies imply", *signs, *like])


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
