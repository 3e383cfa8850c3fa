"""The user's structures: read from the files that crystallographers and codes use, and checked."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from typing import Any, TypeAlias

import ase.io
import numpy as np
from ase import Atoms
from ase.io.formats import UnknownFileTypeError, filetype

from etn._files import PathLike
from etn.data import origin, read
from etn.errors import EtnError
from etn.model.evaluator import bonds_within

Structures: TypeAlias = Atoms | PathLike | Iterable[Atoms | PathLike]

MOST_STRUCTURES = 16
# ASE reads these, which hold a geometry alone. All other files go to our own readers.
_GEOMETRIES = ("cif", "vasp", "espresso-in", "aims", "proteindatabank", "mol", "xsf", "gen")
_OVERLAP = 0.5  # Å


def read_structures(given: Structures, type_map: Any = None) -> list[Atoms]:
    """Bare copies, without labels or constraints. Raises EtnError for one that cannot be run."""
    items = [given] if isinstance(given, Atoms | str | os.PathLike) else given
    if not isinstance(items, Iterable):
        raise EtnError(f"expected structures or their files, found {type(given).__name__}")
    named: list[tuple[str, Atoms]] = []
    for item in items:
        if isinstance(item, Atoms):
            named.append((origin(item, len(named)), item))
        elif isinstance(item, str | os.PathLike):
            named += _from_file(os.fspath(item), type_map)
        else:
            raise EtnError(f"expected an ase.Atoms or a path, found {type(item).__name__}")
    if not named:
        raise EtnError("no structure was given")
    if len(named) > MOST_STRUCTURES:
        raise EtnError(
            f"{named[MOST_STRUCTURES][0]}: give at most {MOST_STRUCTURES} structures to start runs"
            f" from, not {len(named)}. Labelled ones belong in --data"
        )
    return [_checked(name, atoms) for name, atoms in named]


def _from_file(path: str, type_map: Any) -> list[tuple[str, Atoms]]:
    try:
        kind = filetype(os.path.abspath(path)) if os.path.isfile(path) else None
    except (UnknownFileTypeError, OSError, EOFError):
        kind = None
    if kind not in _GEOMETRIES:
        dropped = dict.fromkeys(("energy_key", "forces_key", "stress_key"), "none")
        frames = read(path, require_labels=False, type_map=type_map, **dropped)
        return [(origin(atoms, 0), atoms) for atoms in frames]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # ASE remarks on many a sound CIF
            frames = list(ase.io.read(path, ":", kind, False, do_not_split_by_at_sign=True))
    except Exception as error:  # ASE's readers raise every kind
        cause = str(error) or type(error).__name__
        raise EtnError(f"{path}: cannot read it in the format {kind}: {cause}") from None
    if not frames:
        raise EtnError(f"{path}: it holds no structure")
    return [(f"{path}, frame {index}", atoms) for index, atoms in enumerate(frames)]


def _checked(name: str, atoms: Atoms) -> Atoms:
    sites = atoms.info.get("occupancy")
    for site in sites.values() if isinstance(sites, dict) else ():
        if any(isinstance(share, float) and share < 0.99 for share in site.values()):
            raise EtnError(
                f"{name}: a site of {' and '.join(site)} is partly occupied. Give a cell with one"
                " atom on each site, and name the elements that share sites with --alloy"
            )
    axes = atoms.cell.array[atoms.pbc]
    if len(atoms) < (1 if len(axes) else 2):
        raise EtnError(f"{name}: it needs a periodic cell with an atom, or else two atoms")
    if not atoms.numbers.all():
        raise EtnError(f"{name}: atom {atoms.numbers.argmin()} is of no element")
    if not (np.isfinite(atoms.positions).all() and np.isfinite(atoms.cell.array).all()):
        raise EtnError(f"{name}: its positions or its cell are not finite")
    if len(axes) and np.linalg.matrix_rank(axes, 1e-6) < len(axes):
        raise EtnError(f"{name}: it is periodic, but its cell is missing or flat")
    bare = Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=atoms.pbc)
    try:
        first, second, lengths = bonds_within(bare, _OVERLAP)
    except EtnError as error:
        raise EtnError(f"{name}: {error}") from None
    if len(lengths):
        k = lengths.argmin()
        raise EtnError(f"{name}: atoms {first[k]} and {second[k]} are {lengths[k]:.2f} Å apart")
    return bare
