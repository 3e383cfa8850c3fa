"""The vibrations of a relaxed crystal, by ASE's finite displacements."""

from __future__ import annotations

import inspect
import tempfile
from contextlib import suppress
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.phonons import Phonons

from etn.analysis.batches import Array
from etn.md.geometry import heights
from etn.model import Calculator, Model

IMAGINARY = 0.02  # of the highest frequency; anything smaller is noise around the acoustic modes

_THZ = 1e-12 / (2 * np.pi * units._hbar * units.J)  # noqa: SLF001 - ASE's name. Per eV.
_DISPLACEMENT = 0.005  # Å
_MOST_WORK = 500_000  # atoms, over all displaced supercells
_PATH_POINTS = 200


def phonons(model: Model, crystal: Atoms) -> dict[str, Any] | None:
    """Frequencies in THz, negative for imaginary ones; None if the cell is too large.

    The supercell holds all force constants within two cutoffs, or if that is too much work, within
    one. Failing that too, only the cell's own modes are found, and there is no "dispersion".
    "lowest" is at the wave vector "q", in units of the reciprocal cell.
    """
    for reach in 2, 1, 0:
        repeats = 2 * np.ceil(reach * model.cutoff / heights(crystal)).astype(int) + 1
        if 6 * len(crystal) ** 2 * repeats.prod() <= _MOST_WORK:
            break
    else:
        return None
    crystal = crystal.copy()
    crystal.wrap()
    # Newer versions of ASE warn unless they are given this option, which older ones lack.
    options: dict[str, Any] = {"use_mean_minimum_images": False}
    options = {k: v for k, v in options.items() if k in inspect.signature(Phonons).parameters}
    with tempfile.TemporaryDirectory() as folder:
        options |= {"name": f"{folder}/forces", "delta": _DISPLACEMENT}
        solver = Phonons(crystal, Calculator(model), tuple(repeats), **options)
        solver.run()
        solver.read(method="standard", acoustic=True)

    def frequencies(points: Array) -> Array:
        return solver.band_structure(points, verbose=False) * _THZ

    # At the wave vectors that fit the supercell, the frequencies are exact whatever its size.
    points = np.indices(repeats).reshape(3, -1).T / repeats
    points -= np.rint(points)
    values, dispersion = frequencies(points), None
    if reach:
        path = _path(crystal)
        distances, ticks, labels = path.get_linear_kpoint_axis()
        bands = frequencies(path.kpts)
        dispersion = {
            "q": path.kpts.tolist(),
            "distances": distances.tolist(),
            "frequencies": bands.tolist(),
            "ticks": np.asarray(ticks).tolist(),
            "labels": list(labels),
        }
        if reach == 2:
            points, values = np.vstack([points, path.kpts]), np.vstack([values, bands])
    return {
        "supercell": repeats.tolist(),
        "lowest": float(values.min()),
        "highest": float(values.max()),
        "q": points[values.min(axis=1).argmin()].tolist(),
        "imaginary": bool(values.min() < -IMAGINARY * np.abs(values).max()),
        "dispersion": dispersion,
    }


def _path(crystal: Atoms) -> Any:
    """The standard path of the lattice, or the three axes if ASE cannot name the lattice."""
    with suppress(RuntimeError, ValueError):
        return crystal.cell.bandpath(npoints=_PATH_POINTS, eps=2e-3)
    points = dict(zip("GXYZ", np.vstack([np.zeros(3), np.eye(3) / 2]), strict=True))
    return crystal.cell.bandpath("XGY,GZ", npoints=_PATH_POINTS, special_points=points)
