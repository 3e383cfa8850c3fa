"""Compute silicon.xyz, the demo's training set, with GPAW (PBE, plane waves).

Run it with a Python that has GPAW, such as Debian's `gpaw` and `gpaw-data`:

    /usr/bin/python3 compute_dft.py silicon.xyz

A run that was interrupted goes on where it stopped.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.calculators.singlepoint import SinglePointCalculator

LATTICE_CONSTANT = 5.47  # Å
PLANE_WAVE_CUTOFF = 250.0  # eV
K_POINTS = {2: (6, 6, 6), 4: (3, 6, 6), 8: (4, 4, 4)}  # by number of atoms


def cells() -> Iterator[Atoms]:
    """Strained and rattled diamond cells of 2, 4 and 8 atoms."""
    rng = np.random.default_rng(0)
    primitive = bulk("Si", a=LATTICE_CONSTANT)
    # Ideal cell, count, largest strain, and the count at which the rattle has grown by 0.2 Å.
    families = [
        (primitive, 40, 0.05, 40),
        (primitive.repeat((2, 1, 1)), 16, 0.03, 24),
        (bulk("Si", a=LATTICE_CONSTANT, cubic=True), 10, 0.02, 10),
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


def label(atoms: Atoms) -> Atoms:
    """The cell with its DFT energy, forces and stress."""
    from gpaw import GPAW, PW, FermiDirac

    grid = K_POINTS[len(atoms)]
    atoms.calc = GPAW(
        mode=PW(PLANE_WAVE_CUTOFF),
        xc="PBE",
        kpts=grid,
        occupations=FermiDirac(0.05),
        symmetry={"point_group": False},
        txt=None,
    )
    energy = atoms.get_potential_energy(force_consistent=True)
    forces, stress = atoms.get_forces(), atoms.get_stress()
    atoms.calc = SinglePointCalculator(atoms, energy=energy, forces=forces, stress=stress)
    return atoms


def main(output: Path) -> None:
    done = len(ase.io.read(output, ":")) if output.exists() else 0
    for index, atoms in enumerate(cells()):
        if index >= done:
            ase.io.write(output, label(atoms), format="extxyz", append=True)
            print(f"cell {index}: {len(atoms)} atoms", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
