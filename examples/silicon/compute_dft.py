"""Label the cells of make_cells.py with GPAW (PBE, plane waves), which gives silicon.xyz.

Run it with a Python that has GPAW, such as Debian's `gpaw` and `gpaw-data`:

    /usr/bin/python3 compute_dft.py cells.xyz silicon.xyz

A run that was interrupted goes on where it stopped.
"""

from __future__ import annotations

import sys
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

PLANE_WAVE_CUTOFF = 250.0  # eV
CRYSTAL_K_POINTS = {"diamond-2": (6, 6, 6), "diamond-4": (3, 6, 6), "diamond-8": (4, 4, 4)}
K_LENGTH = 19.0  # Å; the number of k-points along an axis, times its length, in the other cells


def k_points(atoms: Atoms) -> tuple[int, ...]:
    """The grid, which has one point across a vacuum."""
    kind = atoms.info["config_type"]
    grid = tuple(np.rint(K_LENGTH / atoms.cell.lengths()).astype(int).tolist())
    return (CRYSTAL_K_POINTS | {"dimer": (1, 1, 1), "surface": (*grid[:2], 1)}).get(kind, grid)


def label(atoms: Atoms) -> Atoms:
    """The cell with its DFT energy, forces and stress."""
    from gpaw import GPAW, PW, FermiDirac

    atoms.calc = GPAW(
        mode=PW(PLANE_WAVE_CUTOFF),
        xc="PBE",
        kpts=k_points(atoms),
        occupations=FermiDirac(0.05),
        symmetry={"point_group": False},
        txt=None,
    )
    energy = atoms.get_potential_energy(force_consistent=True)
    forces, stress = atoms.get_forces(), atoms.get_stress()
    atoms.calc = SinglePointCalculator(atoms, energy=energy, forces=forces, stress=stress)
    return atoms


def main(cells: Path, output: Path) -> None:
    done = len(ase.io.read(output, ":")) if output.exists() else 0
    for index, atoms in enumerate(ase.io.read(cells, ":")):
        if index >= done:
            ase.io.write(output, label(atoms), format="extxyz", append=True)
            print(f"cell {index}: {len(atoms)} atoms", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
