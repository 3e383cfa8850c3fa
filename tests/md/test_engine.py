"""The integrator against statistical mechanics, and the estimate of a temperature against it."""

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk, fcc111

import etn
from analysis.models import morse, pair_model
from etn.md import Job, Known, Replicas
from etn.md.temperature import highest_temperature

MODEL = pair_model()
CRYSTAL = bulk("Cu", a=3.6, cubic=True).repeat(2)
DIMER = Atoms("Cu2", [(0, 0, 0), (0, 0, 2.4)])
TETRAMER = Atoms("Cu4", 1.7 * np.r_[np.eye(3), [[1, 1, 1]]])


def samples(replicas, measure, count, stride=20):
    replicas.advance(600)
    return np.array([replicas.advance(stride) or measure() for _ in range(count)])


def test_each_molecule_has_its_own_temperature():
    replicas = Replicas(MODEL, [Job(DIMER, (20, 60)[k % 2], 0, seed=k) for k in range(60)])
    lowest = min(MODEL.predict(Atoms("Cu2", [(0, 0, 0), (0, 0, r)])) for r in np.r_[2:3:500j])
    both = samples(
        replicas, lambda: [replicas.kinetic_energies(), replicas.potential_energies()], 200
    )
    kinetic, potential = both.reshape(-1, 2, 30, 2).mean(axis=(0, 2))
    assert kinetic / (3 * units.kB) == pytest.approx([20, 60], rel=0.06)
    assert (potential - lowest) / (units.kB / 2) == pytest.approx([20, 60], rel=0.15)


def test_a_run_depends_on_its_seed_and_not_on_its_company():
    jobs = [Job(DIMER, 100, 0, seed=seed) for seed in (1, 2)]
    together, alone = Replicas(MODEL, jobs), Replicas(MODEL, jobs[1:])
    together.advance(100)
    alone.advance(100)
    assert together.positions(1) == pytest.approx(alone.positions(0), abs=1e-7)
    assert np.abs(together.positions(0) - alone.positions(0)).max() > 0.01


def test_an_ideal_gas_takes_its_volume():
    gas = bulk("Cu", a=20, cubic=True)
    replicas = Replicas(pair_model(lambda r: 0 * r), [Job(gas, 300, 0, pressure=0.004)])
    volume = samples(replicas, lambda: np.linalg.det(replicas.cell), 600).mean()
    assert volume == pytest.approx(5 * units.kB * 300 / (0.004 * units.GPa), rel=0.1)


def test_a_crystal_takes_the_pressure_and_conserves_energy():
    replicas, atoms = Replicas(MODEL, [Job(CRYSTAL, 300, 0, pressure=5.0)]), CRYSTAL.copy()
    atoms.calc = etn.Calculator(MODEL)

    def measure():
        atoms.cell, atoms.positions = replicas.cell, replicas.positions(0)
        pressure = len(atoms) * units.kB * 300 / atoms.cell.volume - atoms.get_stress()[:3].mean()
        return pressure / units.GPa, replicas.conserved_energies()[0] / len(atoms)

    pressures, conserved = samples(replicas, measure, 150).T
    assert pressures.mean() == pytest.approx(5, abs=0.15)
    assert np.ptp(conserved) < 0.02 * units.kB * 300


def test_a_slab_relaxes_in_its_plane():
    slab = fcc111("Cu", (3, 3, 3), a=3.9, vacuum=8)
    replicas = Replicas(MODEL, [Job(slab, 50, 0, pressure=0.0)])
    replicas.advance(600)
    assert 0.85 < replicas.cell[0, 0] / slab.cell[0, 0] < 0.95
    with pytest.raises(etn.EtnError, match="can only be 0"):
        Job(slab, 50, 0, pressure=1.0)


def test_a_blow_up_spares_the_other_molecules():
    stiff = pair_model(lambda r: 1e12 * morse(r))
    lone = Atoms("Cu2", [(0, 0, 0), (0, 0, 50)])
    replicas = Replicas(stiff, [Job(atoms, 300, 0, time_step=5) for atoms in (lone, DIMER)])
    replicas.advance(20)
    assert np.isfinite(replicas.potential_energies()).tolist() == [True, False]


@pytest.mark.parametrize(("start", "runs", "each"), [(CRYSTAL, 1, 20), (TETRAMER, 100, 1)])
def test_the_temperature_of_data(start, runs, each):
    def frames(kelvin):
        replicas = Replicas(MODEL, [Job(start, kelvin, 0, seed=seed) for seed in range(runs)])
        places = samples(replicas, lambda: [replicas.positions(k) for k in range(runs)], each)
        places = places.reshape(-1, len(start), 3)
        return [Atoms(start.numbers, x, cell=start.cell, pbc=start.pbc) for x in places]

    cold, hot = frames(100), frames(400)
    assert Known(MODEL, cold).temperature == pytest.approx(100, rel=0.25)
    assert Known(MODEL, cold + hot).temperature == pytest.approx(400, rel=0.25)


def test_stretched_bonds_do_not_make_a_molecular_crystal_hot():
    """Dimers at rest, too far apart to feel each other, as zero-point motion would show them."""
    cell = Atoms("Cu2", [(0, 0, 0), (0, 0, 2.2)], cell=[5, 5, 7.2], pbc=True)
    assert highest_temperature(MODEL, [cell]) > 50
    assert highest_temperature(MODEL, [cell.repeat(2)]) < 1
