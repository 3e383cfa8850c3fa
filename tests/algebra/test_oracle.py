"""The oracle itself, against a closed form, finite differences and symmetry."""

from itertools import product

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from scipy.spatial.transform import Rotation

from etn.algebra import couples, parse_space
from reference import Reference

PAIR = """\
ETN 1
note not # a comment
elements cu
cutoff 4D0  # a comment
basis chebyshev 1 0 2
node 0 features radial 2 species 1 channels 1
node 1 linear 0 -> 1x0e
array 0.A0 1 1 1
2
array 0.B0 1 2 1
0.5
3
array 1.W0e 1 2
7 1.5
array lone_energy 1
-1
array grade 1 10
1  0 0  0 0 0  0 0 0 2
end
"""


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    features, bond = "3x0e 2x1o 1x2e", "2x0e 1x1e 1x1o 1x2e 1x2o"
    lines = [
        "etn 1\nelements Mo W\ncutoff 4.6\nbasis chebyshev 2 0.25 3",
        "node 0 features radial 4 3 3 species 2 2 2 channels 2 2 1 factors 3 bias",
        f"node 1 linear 0 -> {features}",
        f"node 2 product 0 1 -> {bond}",
        f"node 3 product 0 1 -> {bond} shares 2",
        "node 4 dot 2 3",
    ]
    shapes = {"0.U": (3, 2), "0.V": (3, 2), "0.bias": (2, 2), "lone_energy": (2,)}
    for l, (radial, channels) in enumerate([(4, 2), (3, 2), (3, 1)]):
        shapes |= {f"0.G{l}": (2, 3, 3), f"0.B{l}": (channels, radial, 2)}
    x, z = parse_space(features), parse_space(bond)
    shapes |= {f"1.W{a}": (n, n) for a, n in x.items()}
    shapes |= {
        f"2.W{a}.{b}.{c}": (x[a], x[b], z[c]) for a, b, c in product(x, x, z) if couples(a, b, c)
    }
    arrays = {name: 0.7 * rng.normal(size=shape) for name, shape in shapes.items()}
    arrays["core.distance"] = np.tile([2.0, 2.75], (2, 2, 1))
    arrays["core.density"] = np.array([[1.0, 6.0], [1.5, 5.0]])
    arrays["core.energy"] = np.array([1.0, 2.0])
    for name, array in arrays.items():
        lines += [f"array {name} {' '.join(map(str, array.shape))}", " ".join(map(str, array.flat))]
    return Reference("\n".join([*lines, "end"]))


@pytest.fixture
def cell():
    atoms = bulk("Mo", cubic=True)
    atoms.symbols[1] = "W"
    atoms.rattle(0.1, seed=1)
    return atoms


def test_dimer_has_its_closed_form():
    def v(r):
        return 2 * (0.5 + 3 * (2 * (r - 1) / 3 - 1)) * (1 - r * r / 16) ** 2 / np.sqrt(4 * np.pi)

    atoms = Atoms("Cu3", [[0, 0, 0], [0, 0, 3], [9, 0, 0]])
    result = Reference(PAIR).evaluate(atoms)
    np.testing.assert_allclose(result["energies"], np.array([1.5, 1.5, 0]) * v(3) - 1, rtol=1e-14)
    slope = 3 * v(3 + 1e-20j).imag / 1e-20
    np.testing.assert_allclose(result["forces"][:, 2], [slope, -slope, 0], rtol=1e-13)
    grade = np.hypot(1, 2 * 1.5 * v(3))
    np.testing.assert_allclose(Reference(PAIR).grades(atoms), [grade, grade, 1], rtol=1e-14)


def test_forces_and_virial_match_finite_differences(model, cell):
    rng = np.random.default_rng(2)
    shift, strain = rng.normal(size=(2, 3)), rng.normal(size=(3, 3))

    def energy(h):
        moved = cell.copy()
        moved.set_cell(cell.cell @ (np.eye(3) + h * strain), scale_atoms=True)
        moved.positions += h * shift
        return model.energies(moved).sum()

    result = model.evaluate(cell)
    slope = -(result["forces"] * shift).sum() - (result["virial"] * strain).sum()
    assert slope == pytest.approx((energy(1e-6) - energy(-1e-6)) / 2e-6, rel=1e-7)


def test_energies_and_descriptors_are_invariant(model, cell):
    mirror = -Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()
    image = cell.copy()
    image.set_cell(cell.cell @ mirror, scale_atoms=True)
    np.testing.assert_allclose(model.energies(image), model.energies(cell), rtol=1e-12)
    np.testing.assert_allclose(model.descriptors(image), model.descriptors(cell), rtol=1e-9)


def test_lone_atom_has_the_lone_energy(model):
    assert model.energies(Atoms("W")) == model.arrays["lone_energy"][1]
