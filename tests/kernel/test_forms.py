"""Trees, inputs, messages and pools against the oracle, finite differences and symmetry."""

import numpy as np
import pytest
from ase import Atoms
from scipy.spatial.transform import Rotation

import etn
from etn import _kernel
from etn.model.model import parse
from forms import FORMS, form, with_inputs
from reference_structures import StructureReference
from samples import assert_close, calculated, cluster, crystal, with_core

MAGNETIC = [name for name in FORMS if any(item.kind == "vector" for item in form(name).inputs)]


def structures():
    tiny = Atoms("W", cell=[[2.9, 0.3, 0.1], [1.2, 2.6, -0.2], [0.5, 0.9, 2.8]], pbc=True)
    plain = crystal(["Mo", "W", "Nb"]), tiny, Atoms("Nb"), cluster(["Mo", "W"], 5)
    return [with_inputs(atoms, seed) for seed, atoms in enumerate(plain)]


@pytest.mark.parametrize("core", [False, True], ids=["bare", "core"])
@pytest.mark.parametrize("name", FORMS)
def test_against_the_reference(name, core):
    model = with_core(form(name)) if core else form(name)
    expected = [StructureReference(model.text()).evaluate(atoms) for atoms in structures()]
    lists = model._lists(*structures())
    for isa in _kernel.instruction_sets():
        potential = _kernel.Potential(model.text().encode(), "test", isa)
        for mixed, tolerance in (False, 1e-10), (True, 2e-4):
            _, forces, virials, energies = lists.evaluate(potential, mixed=mixed)
            assert_close(energies, np.concatenate([e["energies"] for e in expected]), tolerance)
            assert_close(forces, np.vstack([e["forces"] for e in expected]), tolerance)
            assert_close(virials, [e["virial"] for e in expected], tolerance)
        by_inputs, column = lists.input_derivatives(potential), 0
        starts = np.cumsum([0, *map(len, structures())])[:-1]
        for item in model.inputs:
            found = by_inputs[:, column : column + item.width]
            found = np.add.reduceat(found, starts) if item.kind == "global" else found
            wanted = np.concatenate([e["inputs"][item.name].ravel() for e in expected])
            assert_close(found.ravel(), wanted, 1e-10)
            column += item.width


@pytest.mark.parametrize("name", FORMS)
def test_finite_differences(name):
    model, rng = with_core(form(name)), np.random.default_rng(0)
    atoms = calculated(model, with_inputs(crystal(model.elements, (3, 2, 2))))
    move, strain = rng.normal(size=(len(atoms), 3)), rng.normal(0, 0.2, (3, 3))
    expected = atoms.get_volume() * np.sum(atoms.get_stress(voigt=False) * strain)
    expected -= np.sum(atoms.get_forces() * move)
    changes = {}
    for key, derivative in atoms.calc.get_property("input_derivatives", atoms).items():
        changes[key] = rng.normal(size=np.shape(derivative)) * (1e3 if key in atoms.info else 1)
        expected += np.sum(derivative * changes[key])
    assert list(changes) == [item.name for item in model.inputs]

    def energy(step):
        moved = atoms.copy()
        moved.calc = atoms.calc
        moved.positions += step * move
        moved.set_cell(moved.cell @ (np.eye(3) + step * strain), scale_atoms=True)
        for key, change in changes.items():
            (moved.info if key in moved.info else moved.arrays)[key] += step * change
        return moved.get_potential_energy()

    a, b, c, d = (energy(k * 2e-5) for k in (-2, -1, 1, 2))
    assert (a - 8 * b + 8 * c - d) / 24e-5 == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", FORMS)
def test_invariance(name):
    model = form(name)
    atoms = with_inputs(crystal(model.elements))
    before = calculated(model, atoms)
    order = np.random.default_rng(0).permutation(len(atoms))
    for sign in 1, -1:
        matrix = sign * Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()
        turned = atoms[order]
        turned.set_cell(atoms.cell @ matrix)
        turned.positions = turned.positions @ matrix + [7.0, -3.0, 0.4]
        after = calculated(model, turned)
        assert_close(after.get_potential_energies(), before.get_potential_energies()[order], 1e-11)
        assert_close(after.get_forces(), before.get_forces()[order] @ matrix, 1e-10)
    doubled = calculated(model, atoms.repeat((2, 1, 1)))
    assert_close(doubled.get_potential_energy(), 2 * before.get_potential_energy(), 1e-11)


@pytest.mark.parametrize("name", MAGNETIC)
def test_moments_may_all_reverse_or_turn(name):
    model = form(name)
    atoms = with_inputs(crystal(model.elements))
    energy, moments = model.predict(atoms), atoms.arrays["magnetic_moments"]
    for matrix in -np.eye(3), Rotation.from_rotvec([1.0, 0.2, -0.6]).as_matrix():
        atoms.arrays["magnetic_moments"] = moments @ matrix
        assert model.predict(atoms) == pytest.approx(energy, rel=1e-11)
    atoms.arrays["magnetic_moments"][0] *= -1
    assert model.predict(atoms) != pytest.approx(energy, rel=1e-4)


@pytest.mark.parametrize(("name", "reach"), [("tree", 1), ("messages", 2), ("attention", 9)])
def test_how_far_an_atom_is_felt(name, reach):
    model = form(name)
    chain = Atoms("Mo10", [(2.5 * k, 0.3 * (k % 3), 0) for k in range(10)])
    before = calculated(model, chain).get_potential_energies()
    chain.positions[0] -= 0.2
    changed = np.abs(calculated(model, chain).get_potential_energies() - before) > 1e-11
    assert np.flatnonzero(changed).tolist() == list(range(reach + 1))


@pytest.mark.parametrize("name", FORMS)
def test_the_file_reads_back(name):
    model = form(name)
    again = parse(model.text().encode(), "again")
    assert (again.nodes, again.inputs, again.text()) == (model.nodes, model.inputs, model.text())
    assert etn.Network.parse(str(model.network)).nodes() == model.network.nodes()
