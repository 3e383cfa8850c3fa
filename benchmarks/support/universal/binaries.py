"""Volumes and bulk moduli of the binaries that the recipe holds out, against DFT."""

import numpy as np
from ase import Atoms

import etn
from potentials.universal.crystals import held_out
from support.universal.bench import Bench, verdict
from support.universal.relaxing import CELL, bulk_modulus, relaxed

VOLUME, MODULUS = 0.01, 0.11


def _errors(bench: Bench, crystal: Atoms) -> tuple[float, float]:
    """Relative to the Materials Project's. A crystal that the model cannot relax counts too."""
    calculator, reference = bench.calculator(crystal.symbols), crystal.info["bulk_modulus_vrh"]
    try:
        atoms = relaxed(calculator, crystal, CELL)
        modulus = bulk_modulus(calculator, atoms)
    except etn.EtnError:
        return np.inf, np.inf
    return atoms.cell.volume / crystal.cell.volume - 1, (modulus - reference) / abs(reference)


def binaries(bench: Bench) -> bool:
    """Volumes and bulk moduli of held-out binaries. The sample is of the crystals."""
    crystals = bench.some([atoms for atoms in held_out() if bench.knows(atoms.symbols)])
    if not crystals:
        print("the model has the elements of no held-out binary")
        return False
    errors = np.array([_errors(bench, crystal) for crystal in crystals])
    medians = np.median(abs(errors), axis=0)
    print(f"{len(crystals)} of {len(held_out())} held-out binaries")
    for name, column, median in zip(("volume", "bulk modulus"), errors.T, medians, strict=True):
        worse = np.percentile(abs(column), 90, method="higher")
        print(
            f"{name:13}median error {median:6.2%}, with its sign {np.median(column):+6.2%};"
            f" nine tenths are within {worse:.1%}"
        )
    met, whole = (medians <= (VOLUME, MODULUS)).all(), len(crystals) == len(held_out())
    return verdict(f"at most {VOLUME:.0%} and {MODULUS:.0%}", met, whole)
