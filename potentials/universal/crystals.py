"""The public crystals that the recipe starts from, and those that it keeps for the benchmark."""

import functools
import gzip
import hashlib
import io
import os
from pathlib import Path

import ase.io
from ase import Atoms

from .chemistry import reduced_formula


@functools.cache
def _crystals() -> list[Atoms]:
    if "ETN_DATA" not in os.environ:
        raise SystemExit("set ETN_DATA to the folder that holds crystals/all.xyz.gz")
    path = Path(os.environ["ETN_DATA"]) / "crystals" / "all.xyz.gz"
    # ASE seeks in the stream, which takes minutes if that is compressed.
    text = gzip.decompress(path.read_bytes()).decode()
    return ase.io.read(io.StringIO(text), ":", format="extxyz")


@functools.cache
def held_out() -> list[Atoms]:
    """A fifth of the binaries that have moduli, chosen by a hash of the reduced formula."""
    return [
        atoms
        for atoms in _crystals()
        if "bulk_modulus_vrh" in atoms.info
        and len(set(atoms.numbers)) == 2
        and int(hashlib.sha256(reduced_formula(atoms).encode()).hexdigest(), 16) % 5 == 0
    ]


@functools.cache
def _held_out_formulas() -> frozenset[str]:
    return frozenset(map(reduced_formula, held_out()))


def is_held_out(atoms: Atoms) -> bool:
    """Whether this is a periodic cell with the formula of one of `held_out`."""
    return bool(atoms.pbc.any()) and reduced_formula(atoms) in _held_out_formulas()


@functools.cache
def seeds() -> list[Atoms]:
    """All crystals of other formulas than those held out. Copy one before changing it."""
    return [atoms for atoms in _crystals() if not is_held_out(atoms)]
