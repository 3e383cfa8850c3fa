"""Starting cells, and the test for equal structures."""

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT
from hypothesis import given, settings
from hypothesis import strategies as st

from etn.learning.cells import supercell
from etn.learning.jobs import is_same


def oxide(seed=0):
    atoms = bulk("MgO", "rocksalt", 4.2).repeat((2, 2, 1))
    atoms.rattle(0.1, seed)
    return atoms


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from(["Cu", "Ni"]), st.sampled_from(["fcc", "bcc", "hcp"]), st.integers(12, 90))
def test_a_supercell_is_the_same_crystal_and_compact(element, lattice, size):
    atoms = bulk(element, lattice, a={"fcc": 3.6, "bcc": 2.9, "hcp": 2.55}[lattice])
    larger = supercell(atoms, size)
    energies = [EMT().get_potential_energy(a) / len(a) for a in (atoms, larger)]
    assert energies[0] == pytest.approx(energies[1], abs=1e-9)
    assert 0.6 < len(larger) / size < 1.6
    assert 1 / larger.cell.reciprocal().lengths().max() > 0.7 * np.cbrt(larger.cell.volume)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_structures_match_however_a_code_turns_and_sorts_them(seed):
    atoms, rng = oxide(seed), np.random.default_rng(seed)
    other = atoms[rng.permutation(len(atoms))]
    other.rotate(rng.uniform(0, 360), rng.normal(size=3), rotate_cell=True)
    other.translate(rng.normal(size=3))
    other.wrap()
    other.positions = other.positions.round(5)
    assert is_same(other, atoms)
    moved, swapped = other.copy(), atoms.copy()
    moved.positions[0] += 0.02
    swapped.numbers = np.roll(atoms.numbers, 1)
    assert not any(is_same(wrong, atoms) for wrong in (moved, swapped, other[1:], oxide(seed + 1)))
