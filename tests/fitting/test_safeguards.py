"""Guards and core on weakly and strongly bound matter, and the pressure through the hand-over."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.calculators.lj import LennardJones

import etn
from analysis.models import label_with
from etn.analysis import check
from etn.data import labels
from etn.model.scales import binding_scales
from labelled import emt_cells, quick_fit, relabelled, rmse

SHIPPED = {
    "Cu": bulk("Cu", a=3.63),
    "Ni": bulk("Ni", a=3.51),
    "Mo": bulk("Mo", a=3.17),
    "Si": bulk("Si", a=5.47),
    "NbMoTaW": bulk("W", a=3.19),
}


def argon(count, seed):
    rng, cells = np.random.default_rng(seed), []
    truth = LennardJones(epsilon=0.0104, sigma=3.4, rc=7.0, ro=5.6, smooth=True)
    for _ in range(count):
        atoms = bulk("Ar", "fcc", a=5.3 * rng.uniform(0.97, 1.08), cubic=True).repeat((2, 1, 1))
        del atoms[: rng.integers(0, 2)]
        atoms.rattle(rng.uniform(0.03, 0.17), rng=rng)
        cells.append(label_with(truth, atoms))
    return cells


def pressures(model, atoms):
    calculator, result = etn.Calculator(model), []
    for scale in np.cbrt(np.arange(1.0, 0.3, -0.005)):
        cell = atoms.copy()
        cell.set_cell(atoms.cell * scale, scale_atoms=True)
        result.append(-calculator.get_stress(cell)[:3].mean())
    return np.array(result)


def assert_rises_smoothly(values):
    slopes = np.diff(values)
    assert slopes.min() > 0
    assert np.max(slopes[1:] / slopes[:-1]) < 1.5


@pytest.fixture(scope="module")
def argon_model():
    return quick_fit(argon(30, 0), shape="8,3,2,1,3,2", cutoff=7.0, steps=10)


def test_guards_do_not_spoil_argon(argon_model):
    test = argon(8, 1)
    size = np.vstack([labels(atoms).forces for atoms in test]).std()
    assert rmse(argon_model, test)[1] < 0.02 * size
    near, far = (argon_model.predict(Atoms("Ar2", [(0, 0, 0), (0, 0, r)])) for r in (3.82, 30))
    assert abs(near - far) < 0.1


def test_the_check_takes_its_scales_from_argon(argon_model):
    assert 0.04 < binding_scales(argon_model, argon(3, 1))[0] < 0.3
    report = check(argon_model, argon(30, 0), steps=100, lammps=False)
    assert report["passed"]
    assert 30 < report["dynamics"][0]["temperature"] < 400


@pytest.mark.parametrize("factor", [0.01, 3.0])
def test_the_scale_of_the_labels_does_not_matter(factor):
    def scaled(cells):
        return [
            relabelled(a, **{k: factor * v for k, v in labels(a)._asdict().items()}) for a in cells
        ]

    test = emt_cells(count=10, seed=1)
    plain = rmse(quick_fit(emt_cells(), steps=10), test)[1]
    assert rmse(quick_fit(scaled(emt_cells()), steps=10), scaled(test))[1] < 1.5 * factor * plain


@pytest.mark.parametrize("name", SHIPPED)
def test_the_pressure_of_a_shipped_potential_rises(name):
    assert_rises_smoothly(pressures(f"{name}.etn", SHIPPED[name]))


def test_the_pressure_of_new_fits_rises(argon_model):
    assert_rises_smoothly(pressures(argon_model, bulk("Ar", "fcc", a=5.3)))
    for seed in range(2):
        model = quick_fit(emt_cells(("Ag", "Cu")), seed=seed, steps=10)
        assert_rises_smoothly(pressures(model, bulk("AgCu", "cesiumchloride", a=3.05)))
