"""Labels from the teacher, along a few steps of descent, without what is unphysical."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from ase import Atoms
from ase.stress import voigt_6_to_full_3x3_stress
from numpy.random import Generator

from etn.teaching import Nequix

from . import cells
from .crystals import is_held_out
from .matter import Matter
from .shards import Frame

# The teacher's repulsion turns over at about 0.35 of the sum of the radii.
CLOSEST = 0.42
MAX_FORCE = 40.0
MAX_STRESS = 1.5
# In eV/atom above the elements. No compound lies lower, and no sound lone atom higher.
EXCESS = (-5.0, 12.0)


@dataclass
class Draft:
    """A structure to label.

    Attributes:
        steps: How many frames it gives. Each is a step of descent from the one before.
        noise: In Å, the displacements that are added after each step.
        free_cell: Whether the steps also lower the stress.
    """

    atoms: Atoms
    group: str
    steps: int = 1
    noise: float = 0.0
    free_cell: bool = False


def _can_be_labelled(matter: Matter, atoms: Atoms) -> bool:
    if atoms.pbc.all() and atoms.cell.volume < matter.least_volume(atoms.numbers):
        return False
    return not is_held_out(atoms) and cells.closest(atoms) > CLOSEST


def _label(teacher: Nequix, matter: Matter, drafts: Sequence[Draft]) -> list[tuple[Draft, Frame]]:
    for draft in drafts:
        draft.atoms.positions = draft.atoms.positions.astype(np.float32)
    drafts = [draft for draft in drafts if _can_be_labelled(matter, draft.atoms)]
    labelled = []
    for draft, results in zip(drafts, teacher.label_many(d.atoms for d in drafts), strict=True):
        stress = results.get("stress", np.full(6, np.nan))
        frame = Frame(draft.atoms, draft.group, results["energy"], results["forces"], stress)
        labelled.append((draft, frame))
    return labelled


def is_physical(matter: Matter, frame: Frame, max_force: float = MAX_FORCE) -> bool:
    """Whether the labels are within the range in which the teacher makes sense."""
    return bool(
        frame.largest_force < max_force
        and not (abs(frame.stress) > MAX_STRESS).any()
        and EXCESS[0] < matter.excess(frame.atoms, frame.energy) < EXCESS[1]
    )


def _descend(rng: Generator, matter: Matter, draft: Draft, frame: Frame) -> Draft:
    """A step of Newton's method, with guessed stiffnesses that grow with the load."""
    atoms = frame.atoms.copy()
    stiffness = matter.stiffness(atoms.numbers)
    spring = 1 + 5 * stiffness / (matter.volume(atoms.numbers) / len(atoms)) ** (2 / 3)
    loads = np.linalg.norm(frame.forces, axis=1, keepdims=True)
    atoms.positions += frame.forces / (spring + 2.5 * loads)
    cells.rattle(rng, atoms, draft.noise)
    if draft.free_cell:
        virial = voigt_6_to_full_3x3_stress(frame.stress) * atoms.cell.volume / len(atoms)
        modulus = 3 * (stiffness + 2.5 * np.linalg.norm(virial) / 3**0.5)
        cells.deform(atoms, np.eye(3) - virial / modulus)
    return Draft(atoms, draft.group, draft.steps - 1, draft.noise, draft.free_cell)


def label(
    rng: Generator,
    teacher: Nequix,
    matter: Matter,
    drafts: Sequence[Draft],
    max_force: float = MAX_FORCE,
) -> list[Frame]:
    """The physical frames of all steps of the drafts, none of a formula that is held out."""
    frames = []
    while drafts:
        labelled = _label(teacher, matter, drafts)
        frames += [frame for _, frame in labelled if is_physical(matter, frame, max_force)]
        drafts = [_descend(rng, matter, *pair) for pair in labelled if pair[0].steps > 1]
    return frames
