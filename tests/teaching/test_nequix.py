"""The evaluator against plain NumPy in double precision, and against its makers' package."""

import functools
import pickle

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, fcc111
from ase.neighborlist import neighbor_list
from ase.stress import voigt_6_to_full_3x3_stress
from scipy.spatial.transform import Rotation
from scipy.special import expit, factorial, lpmv

from etn import EtnError
from etn.model.evaluator import instruction_sets
from etn.teaching import Nequix, _nequix


def harmonics(l, vectors):
    x, y, z = (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).T
    m, angle = np.arange(-l, l + 1), np.arctan2(y, x)[:, None]
    norm = (2 * l + 1) * (1 + (m != 0)) * factorial(l - abs(m)) / factorial(l + abs(m))
    return np.sqrt(norm) * lpmv(abs(m), l, z[:, None]) * np.cos(m * angle + (m < 0) * np.pi / 2)


@functools.cache
def coupling(a, b, c):
    """The integral of three harmonics, by exact quadrature, scaled as in the network."""
    heights, weights = np.polynomial.legendre.leggauss(5)
    z, angle = (v.ravel() for v in np.meshgrid(heights, np.arange(10) * np.pi / 5, indexing="ij"))
    points = np.column_stack([np.cos(angle), np.sin(angle), z / np.sqrt(1 - z * z)])
    factors = [harmonics(l, points) for l in (a, b, c)]
    integral = np.einsum("n,np,nm,nq->pmq", np.repeat(weights, 10), *factors)
    return integral * np.sqrt(2 * c + 1) / np.linalg.norm(integral)


def site_energies(network, atoms):
    """Bond by bond. Features are [atom, component, channel], by degree."""
    settings = network.settings
    i, j, vectors = neighbor_list("ijD", atoms, 6.0)
    s = np.linalg.norm(vectors, axis=1, keepdims=True) / 6
    basis = np.sin(np.pi * np.arange(1, 9) * s) / (18 * s) * (1 - 28 * s**6 + 48 * s**7 - 21 * s**8)
    species = [settings["atomic_numbers"].index(number) for number in atoms.numbers]
    owners = np.eye(len(atoms))[:, i] / np.sqrt(settings["avg_n_neighbors"])
    x = [np.eye(89)[species][:, None]]

    def silu(values):
        return values * expit(values)

    def linear(features, matrices):
        return [f @ w / np.sqrt(len(w)) for f, w in zip(features, matrices, strict=False)]

    for layer in network.layers:
        first, second, third = layer["radial"]
        radial, sent, sums = (
            silu(silu(basis @ first) @ second) @ third,
            linear(x, layer["before"]),
            [],
        )
        for c in range(len(layer["after"])):
            parts = []
            for a, features in enumerate(sent):
                for b in range(abs(a - c), min(a + c, 3) + 1, 2):
                    weights, radial = np.hsplit(radial, [features.shape[2]])
                    matrices = np.einsum("pmq,em->eqp", coupling(a, b, c), harmonics(b, vectors))
                    parts.append(matrices @ features[j] * weights[:, None])
            sums.append(np.tensordot(owners, np.concatenate(parts, 2), 1))
        h = linear(sums, layer["after"])
        for l, skipped in enumerate(linear(x, layer["skip"])):
            h[l] += skipped
        squares = np.mean([(f**2).sum((1, 2)) / f.shape[1] ** 2 for f in h], 0)
        y = [f * g / np.sqrt(squares)[:, None, None] for f, g in zip(h, layer["gain"], strict=True)]
        scalars, *gates = np.split(1.6765648 * silu(y[0]), [128, 192, 224], 2)
        x = [scalars, *(f * gate for f, gate in zip(y[1:], gates, strict=False))]
    readout = linear(x, [network.readout])[0].ravel()
    return readout * settings["scale"] + settings["shift"] + network.lone[species]


def rattled(atoms, seed=0):
    atoms.rattle(0.1, seed=seed)
    return atoms


def random_structure(seed):
    """A few atoms of any elements, in a skewed cell of any periodicity, some far outside it."""
    rng = np.random.default_rng(seed)
    atoms = bulk("Cu", a=rng.uniform(4.2, 5.5)).repeat(rng.permutation([1, 2, rng.integers(1, 4)]))
    atoms.set_cell(atoms.cell @ (np.eye(3) + rng.normal(0, 0.08, (3, 3))), scale_atoms=True)
    atoms.numbers, atoms.pbc = rng.integers(1, 84, len(atoms)), rng.random(3) < 0.7
    atoms.positions += (rng.integers(-3, 4, (len(atoms), 3)) * atoms.pbc) @ atoms.cell
    return rattled(atoms, seed)


STRUCTURES = {
    "thin cell": rattled(bulk("GaN", "wurtzite", 3.3)),
    "one atom": Atoms("Pu", cell=[[3.1, 0, 0], [0.7, 2.8, 0], [0.4, 0.9, 3.4]], pbc=True),
    "slab": rattled(fcc111("Pt", (1, 2, 3), vacuum=5)),
    "cluster": rattled(Atoms("H2OAcBi", bulk("Na").repeat(2).positions[:5] / 2)),
    "with a far atom": Atoms("HFU", [(0, 0, 0), (0, 0, 1), (0, 30, 0)]),
    **{f"random {seed}": random_structure(seed) for seed in range(4)},
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_energies_and_their_finite_differences(name, random_network, random_weights, monkeypatch):
    atoms, rng, step = STRUCTURES[name], np.random.default_rng(1), 1e-5
    move, strain = rng.normal(size=(len(atoms), 3)), rng.normal(size=(3, 3))

    def slope(move, strain):
        ends = [atoms.copy(), atoms.copy()]
        for end, size in zip(ends, (step, -step), strict=True):
            change = np.eye(3) + size * strain
            end.positions, end.cell = (end.positions + size * move) @ change, end.cell @ change
        plus, minus = (site_energies(random_network, end).sum() for end in ends)
        return (plus - minus) / (2 * step)

    energies, by_move = site_energies(random_network, atoms), slope(move, 0)
    by_strain = slope(0, strain) if atoms.cell.rank == 3 else None
    assert abs(by_move) + abs(by_strain or 0) > 0.02  # or the tolerances would hide everything
    for isa in instruction_sets():
        monkeypatch.setenv("ETN_ISA", isa)
        (found,) = Nequix().label_many([atoms])
        assert found["energies"] == pytest.approx(energies, abs=1e-5)
        assert found["energy"] == found["free_energy"] == found["energies"].sum()
        assert -np.vdot(found["forces"], move) == pytest.approx(by_move, abs=2e-4)
        assert ("stress" in found) == (by_strain is not None)
        if by_strain is not None:
            work = np.vdot(voigt_6_to_full_3x3_stress(found["stress"]), strain)
            assert work * atoms.cell.volume == pytest.approx(by_strain, abs=1e-3)


def test_a_large_turned_and_shuffled_supercell_has_the_labels_of_its_cell(random_weights):
    """Its bonds are each a pair of their own, and its atoms fill more than one tile."""
    cell, turn = STRUCTURES["thin cell"], -Rotation.random(random_state=2).as_matrix()
    large = cell.repeat((5, 5, 4))
    order = np.random.default_rng(3).permutation(len(large))
    large = Atoms(large.numbers, large.positions @ turn, cell=large.cell @ turn, pbc=True)[order]
    small, found = Nequix(threads=2).label_many([cell, large])
    assert found["energies"] == pytest.approx(small["energies"][order % 4], abs=1e-5)
    assert found["forces"] == pytest.approx(small["forces"][order % 4] @ turn, abs=1e-4)
    stresses = [voigt_6_to_full_3x3_stress(one["stress"]) for one in (small, found)]
    assert stresses[1] == pytest.approx(turn.T @ stresses[0] @ turn, abs=1e-5)


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_the_numbers_depend_on_neither_threads_nor_company(threads, random_weights, monkeypatch):
    structures = [*map(random_structure, range(30)), Atoms(), rattled(bulk("Si").repeat(3))]
    alone = [Nequix(threads=1).label_many([atoms])[0] for atoms in structures]
    np.testing.assert_equal(Nequix(threads=threads).label_many(iter(structures)), alone)
    monkeypatch.setattr(_nequix, "_SHARED_ATOMS", 10)
    np.testing.assert_equal(Nequix(threads=threads).label_many(structures), alone)
    assert Nequix(threads=threads).label_many([]) == []


def test_it_is_an_ase_calculator(random_weights):
    atoms = STRUCTURES["thin cell"].copy()
    atoms.calc = pickle.loads(pickle.dumps(Nequix()))
    for _ in range(2):
        (expected,) = Nequix().label_many([atoms])
        assert atoms.get_potential_energy() == expected["energy"]
        assert np.array_equal(atoms.get_potential_energies(), expected["energies"])
        assert np.array_equal(atoms.get_forces(), expected["forces"])
        assert np.array_equal(atoms.get_stress(), expected["stress"])
        atoms.positions[0] += 0.1
    atoms.positions[0] = atoms.positions[1]
    for _ in range(2):  # no earlier result is left over
        with pytest.raises(EtnError, match="on top of each other"):
            atoms.get_forces()


@pytest.mark.parametrize(
    ("atoms", "message"),
    [
        (Atoms("HPoX", np.eye(3)), "has no Po X, only H to Bi and Ac to Pu"),
        (Atoms("H3", [(0, 0, 0), (0, 0, 1), (0, 0, 1)]), "atoms 1 and 2 are on top of each other"),
        (
            Atoms("H2", [(0, 0, 0), (0, 0, 3.99)], cell=[4] * 3, pbc=True),
            "atoms 0 and 1 are on top",
        ),
        (Atoms("H2", [(0, 0, 0), (0, 0, np.nan)]), "atom 1 has a position that is not finite"),
        (Atoms("H", pbc=True), "its cell has no volume"),
        (Atoms("H", cell=[0.2] * 3, pbc=True), "too thin"),
    ],
)
def test_bad_structures_are_named(atoms, message, random_weights):
    with pytest.raises(EtnError, match=f"structure 30: .*{message}"):
        Nequix(threads=2).label_many([STRUCTURES["thin cell"]] * 30 + [atoms])


def test_bad_settings(random_weights, monkeypatch):
    with pytest.raises(EtnError, match="threads must be 1 or more"):
        Nequix(threads=0)
    monkeypatch.setenv("ETN_ISA", "mmx")
    with pytest.raises(EtnError, match="no instruction set 'mmx'"):
        Nequix()


# From the package nequix 0.4.5: the energy, the force on the last atom, and the stress.
MAKERS = {
    "thin cell": (
        -23.619961,
        [0.4894, -0.0122, -2.1882],
        [0.03173, 0.07624, 0.07545, 0.00617, 0.00402, -0.01529],
    ),
    "one atom": (
        -13.363104,
        [0.0, 0.0, 0.0],
        [0.01787, -0.0015, 0.05734, -0.00537, -0.00172, -0.01714],
    ),
    "slab": (-33.859024, [0.1931, -1.8752, 1.2206], None),
    "cluster": (-16.31295, [-0.0277, 0.232, -0.1966], None),
}


@pytest.mark.parametrize("name", MAKERS)
def test_the_published_weights_give_their_makers_numbers(name, real_weights, monkeypatch):
    energy, force, stress = MAKERS[name]
    for isa in instruction_sets():
        monkeypatch.setenv("ETN_ISA", isa)
        (found,) = Nequix().label_many([atoms := STRUCTURES[name]])
        assert found["energy"] == pytest.approx(energy, abs=1e-5 * len(atoms))
        assert found["forces"][-1] == pytest.approx(force, abs=2e-3)
        assert stress is None or found["stress"] == pytest.approx(stress, abs=5e-5)
