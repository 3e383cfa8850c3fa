"""Make the cells of silicon.xyz, the demo's training set, without their labels.

    python make_cells.py cells.xyz

Small crystals teach the elastic constants and the phonons. Melts, surfaces and dimers keep the
model sensible when bonds break. The hot cells come from short runs of the shipped Si.etn.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator

import ase.io
import numpy as np
from ase import Atoms
from ase.build import bulk, diamond100, diamond111

import etn
from etn.md import Job, Replicas

LATTICE_CONSTANT = 5.47  # Å
VACUUM = 3.5  # Å on each side
CUBE = bulk("Si", a=LATTICE_CONSTANT, cubic=True)


def crystals() -> Iterator[Atoms]:
    """Strained and rattled diamond cells of 2, 4 and 8 atoms."""
    rng = np.random.default_rng(0)
    primitive = bulk("Si", a=LATTICE_CONSTANT)
    # Ideal cell, count, largest strain, and the count at which the rattle has grown by 0.2 Å.
    families = [
        (primitive, 40, 0.05, 40),
        (primitive.repeat((2, 1, 1)), 16, 0.03, 24),
        (CUBE, 10, 0.02, 10),
        (primitive, 26, 0.08, 26),
    ]
    for ideal, count, strain_width, span in families:
        for index in range(count):
            atoms = ideal.copy()
            strain = rng.uniform(-strain_width, strain_width, (3, 3))
            strain = (strain + strain.T) / 2 + np.eye(3) * rng.uniform(-strain_width, strain_width)
            atoms.set_cell(atoms.cell @ (np.eye(3) + strain), scale_atoms=True)
            amplitude = 0.02 + 0.2 * index / span
            atoms.positions += rng.normal(0.0, amplitude, atoms.positions.shape)
            atoms.info["config_type"] = f"diamond-{len(atoms)}"
            yield atoms


def broken_bonds() -> Iterator[Atoms]:
    """Dimers, vacancies, surfaces, and melts from 15 to 42 Å³ per atom."""
    model, seeds = etn.load("Si.etn"), iter(range(1000))

    def heated(start: Atoms, kind: str, *temperatures: float) -> Atoms:
        atoms = Atoms(start.numbers, start.positions, cell=start.cell, pbc=True)
        for kelvin in temperatures:
            run = Replicas(model, [Job(atoms, kelvin, 1000, seed=next(seeds))])
            run.advance(1000)
            atoms.positions = run.positions(0)
        atoms.wrap()
        atoms.info["config_type"] = kind
        return atoms

    for length in 1.9, 2.25, 2.8:
        dimer = Atoms("Si2", [(0, 0, 0), (0, 0, length)], cell=[7, 7, 9], pbc=True)
        yield heated(dimer, "dimer")
    for kelvin in 100, 600, 1200:
        yield heated(CUBE[1:], "vacancy", kelvin)
    for kelvin in 100, 1200:
        for cut in diamond100, diamond111:
            yield heated(cut("Si", (1, 1, 6), LATTICE_CONSTANT, vacuum=VACUUM), "surface", kelvin)
    for volume in 15, 16, 17, 18, 19, 20, 22, 24, 27, 31, 36, 42:
        start = CUBE.copy()
        start.set_cell(np.cbrt(len(CUBE) * volume) * np.eye(3), scale_atoms=True)
        for kelvin in 2000, 3200, 4400:
            yield heated(start, "melt", 4400, kelvin)


if __name__ == "__main__":
    ase.io.write(sys.argv[1], [*crystals(), *broken_bonds()], format="extxyz")
