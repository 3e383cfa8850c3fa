"""Whole simulations: dynamics, Monte Carlo, minimisation and restarts."""

import functools

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk

import etn
from lammps_driver import ELEMENTS, PAIR, assert_matches, assert_same, from_ase
from samples import crystal, with_core

TALKATIVE = "thousands of messages are too slow on more ranks than cores"


@functools.cache
def solid_model():
    """A Morse potential, which holds a crystal together, and a weak random many-body part."""
    model = etn.Model.random(ELEMENTS, etn.Shape(10, 2, 3, 1, 2, 3), cutoff=4.2)
    arrays = {name: np.array(values) for name, values in model.arrays.items()}
    left, right = (name for name in arrays if name.endswith(".W0e"))
    for name in arrays:
        arrays[name] *= 0.1 if ".W" in name else 1
    arrays["0.A0"][:] = 1 + 0.03 * arrays["0.A0"]
    arrays[left][0], arrays[right][0] = [1, 0, 0], [0, 1, 0]  # the constant times channel 0
    inner, warp, power = model.basis
    r = np.linspace(1.8, 4.1, 100)
    u, u_inner, u_cutoff = (x / (1 + warp * x) for x in (r, inner, model.cutoff))
    basis = np.polynomial.chebyshev.chebvander(2 * (u - u_inner) / (u_cutoff - u_inner) - 1, 9)
    morse = (np.exp(-3.2 * (r - 2.8)) - 2 * np.exp(-1.6 * (r - 2.8))) / (1 + np.exp(6 * (r - 3.7)))
    envelope = (1 - (r / model.cutoff) ** 2) ** power
    arrays["0.B0"][0, :, 0] = np.linalg.lstsq(envelope[:, None] * basis, 0.3 * morse, 1e-6)[0]
    return with_core(model._with(arrays), outer=1.9, density=(20, 30))


def solid(repeat=2, rattle=0.05):
    atoms = bulk("Mo", "fcc", a=4.0, cubic=True).repeat(repeat)
    rng = np.random.default_rng(0)
    atoms.symbols = rng.permutation(np.resize(ELEMENTS, len(atoms)))
    atoms.positions += rng.normal(0, rattle, (len(atoms), 3))
    return atoms


@pytest.fixture
def stable(lmp):
    solid_model().save(lmp.folder / "model.etn")
    return solid_model()


@pytest.mark.variants("plain-1", "plain-4", "omp-1x1", "omp-2x3")
def test_flow_across_ranks_and_threads(lmp, stable):
    """Atoms change their owners and their order at many list builds."""
    commands = """
atom_modify sort 5 0
neigh_modify delay 0
velocity all create 1000 1 loop geom
velocity all set 90 50 -70 sum yes units box
fix md all nve
timestep 0.002
"""
    lmp.run(lmp.system(solid((12, 5, 5))) + PAIR + commands + lmp.report(steps=31))
    assert_matches(lmp.state(), stable)


def test_energy_error_falls_with_the_square_of_the_step(lmp, stable):
    """Bonds cross the cutoff all the time: the second neighbours are just inside it."""
    script = ""
    for steps in 25, 50, 100:
        script += f"""{lmp.system(solid())}{PAIR}
neigh_modify delay 0
velocity all create 1500 1 loop geom
fix md all nve
timestep {0.15 / steps}
variable e equal etotal
fix e all ave/time {steps // 25} 1 {steps // 25} v_e file {steps} format " %.17g"
run {steps} post no
"""
    lmp.run(script)
    errors = np.array([lmp.numbers(str(steps))[:, 1].std() for steps in (25, 50, 100)])
    np.testing.assert_allclose(errors[:-1] / errors[1:], 4, rtol=0.1)


def test_atom_crossing_the_cutoff(lmp, model):
    gaps = 1e-4, 1e-6, -1e-6
    trimers = [Atoms("MoWNb", [[0, 0, 0], [-2, 2, 0], [model.cutoff - gap, 0, 0]]) for gap in gaps]
    near, nearer, outside = lmp.evaluate(*trimers)
    assert not outside.forces[2].any()
    assert_same(nearer.energy, outside.energy)
    jumps = [np.abs(state.forces - outside.forces).max() for state in (near, nearer)]
    assert jumps[0] / jumps[1] == pytest.approx(100, rel=0.01)


def test_dimers_inside_the_core_repel(lmp, model):
    dimers = [Atoms("MoW", [[0, 0, 0], [r, 0, 0]]) for r in (0.3, 0.8, 1.5)]
    for state, atoms in zip(lmp.evaluate(*dimers), dimers, strict=True):
        assert state.forces[1, 0] > 0
        assert_matches(state, model, atoms)


@pytest.mark.parametrize(
    "fix",
    ["atom/swap 2 10 7 1e5 types 1 3 ke no", "sgcmc 2 0.02 1e5 0 0 randseed 3"],
    ids=["swap", "sgcmc"],
)
@pytest.mark.variants("plain-1", "omp-1x2", "plain-4")
def test_energy_after_swaps(lmp, model, fix):
    """fix sgcmc swaps after the forces of its step, so the run ends on another."""
    if fix.startswith("sgcmc"):
        lmp.at_most_ranks(1, "fix sgcmc is serial with a style that gives only total energies")
    lmp.needs(fix.split()[0])
    atoms = solid(5)
    lmp.run(lmp.system(atoms) + PAIR + f"fix mc all {fix}" + lmp.report(steps=3))
    assert (lmp.state().atoms.numbers != atoms.numbers).any()
    assert_matches(lmp.state(), model)


def test_gcmc_grows_from_nothing(lmp, stable):
    lmp.needs("gcmc")
    lmp.at_most_ranks(2, TALKATIVE)
    script = lmp.system(Atoms(cell=[40, 40, 40], pbc=True))
    script += PAIR.replace("etn\n", "etn lone_energy no\n", 1)
    script += "fix mc all gcmc 1 300 0 1 5 3000 3.0 0.5 full_energy max 500\n"
    lmp.run(script + "compute_modify thermo_temp dynamic/dof yes" + lmp.report(steps=4))
    state = lmp.state()
    assert len(state.atoms) == 500
    core = stable.arrays["core.energy"] - stable.arrays["lone_energy"]
    assert_matches(state, stable._with({"lone_energy": np.zeros(3), "core.energy": core}))


def test_excluded_atom_counts_as_deleted(lmp, model):
    """How fix gcmc tries a deletion."""
    atoms = crystal(ELEMENTS, (2, 2, 2))
    pair = PAIR.replace("etn\n", "etn lone_energy no\n", 1)
    (excluded,) = lmp.evaluate(atoms, pair=pair + "group x id 1\nneigh_modify exclude group x all")
    (deleted,) = lmp.evaluate(atoms[1:], pair=pair)
    assert_same(excluded.energy, deleted.energy)


def test_restart_needs_no_model_file(lmp, model):
    atoms = crystal(["Nb", "Mo"], (2, 2, 2))
    pair = "pair_style etn lone_energy no\npair_coeff * * model.etn Nb Mo"
    script = lmp.system(atoms, ("Nb", "Mo")) + pair + lmp.report("before")
    script += "write_restart saved\nclear\nshell mv model.etn moved.etn\nread_restart saved"
    script += lmp.report("after") + "pair_style etn\npair_coeff * * moved.etn Nb Mo"
    lmp.run(script + lmp.report("again"))
    before, after = lmp.state("before"), lmp.state("after")
    assert_same(after.forces, before.forces)
    assert_same(after.energy, before.energy)
    assert_matches(lmp.state("again"), model, atoms)


def test_restart_of_a_hybrid_keeps_the_settings(lmp):
    coeffs = "pair_coeff * * etn model.etn Mo W Nb\npair_coeff * * zbl 42 42"
    script = lmp.system(solid()) + f"pair_style hybrid/overlay etn lone_energy no zbl 2 3\n{coeffs}"
    script += lmp.report("before") + f"write_restart saved\nclear\nread_restart saved\n{coeffs}"
    lmp.run(script + lmp.report("after"))
    assert_same(lmp.state("after").energies, lmp.state("before").energies)


def test_minimize_with_box_relax(lmp, stable):
    lmp.at_most_ranks(2, TALKATIVE)
    atoms = solid()
    commands = "fix r all box/relax aniso 0 vmax 0.01 nreset 20\nminimize 0 1e-4 300 1000\nunfix r"
    lmp.run(lmp.system(atoms) + PAIR + commands + lmp.report())
    state, start = lmp.state(), from_ase(stable, atoms)
    assert_matches(state, stable)
    assert np.abs(state.forces).max() < 1e-3 < 0.1 < np.abs(start.forces).max()
    assert np.abs(np.diag(state.virial)).max() < 1e-3 * np.abs(np.diag(start.virial)).max()


def test_npt(lmp, stable):
    atoms = solid()
    commands = """change_box all triclinic
velocity all create 300 1 loop geom
fix md all npt temp 300 300 0.1 tri 0 0 0.2"""
    lmp.run(lmp.system(atoms) + PAIR + commands + lmp.report(steps=30))
    assert np.abs(lmp.state().atoms.cell - atoms.cell)[np.tril_indices(3)].min() > 1e-6
    assert_matches(lmp.state(), stable)


@pytest.mark.parametrize("method", ["shift xyz 5 1.0", "rcb"])
@pytest.mark.variants("plain-4", "omp-2x3")
def test_fix_balance(lmp, stable, method):
    atoms = solid(3)
    atoms.set_cell([40, 12, 12])
    commands = "comm_style tiled\n" if method == "rcb" else ""
    commands += f"fix b all balance 2 1.0 {method}\nfix md all nve"
    lmp.run(lmp.system(atoms) + PAIR + commands + lmp.report(steps=5))
    assert_matches(lmp.state(), stable)


def test_bonded_atom_style(lmp, model):
    """Weights of special bonds other than 0 flag entries of the list, and change nothing."""
    atoms = solid()
    script = lmp.system(atoms, before="special_bonds lj/coul 0.5 0.5 0.5", bonded=True) + PAIR
    script += "bond_style zero\nbond_coeff *\n"
    script += "create_bonds single/bond 1 1 2\ncreate_bonds single/bond 1 2 3"
    lmp.run(script + lmp.report())
    assert_matches(lmp.state(), model, atoms)


@pytest.mark.variants("plain-1")
def test_neb_of_a_vacancy_jump(lmp, stable):
    """Three replicas on a symmetric path, so the middle one ends on the saddle."""
    lmp.needs("neb", "fire/kk" if lmp.variant.suffix == "kk" else "fire")
    lmp.at_most_ranks(1, "the replicas take the ranks")
    atoms = bulk("Mo", "fcc", a=4.0, cubic=True).repeat(2)
    atoms.positions += 0.5
    x, y, z = atoms.pop(0).position
    (lmp.folder / "final").write_text(f"1\n1 {x} {y} {z}\n")
    commands = """
fix n all neb 1.0
min_style fire
timestep 0.01
neb 0 0.01 200 0 200 final final
unfix n
variable replica world 0 1 2
"""
    script = lmp.system(atoms) + PAIR + commands + lmp.report("${replica}")
    lmp.with_ranks(3).run(script, "-partition", "3x1", "-plog", "none", "-pscreen", "none")
    first, saddle, last = (lmp.state("${replica}", str(k)) for k in range(3))
    assert_matches(saddle, stable)
    assert np.abs(saddle.forces).max() < 0.02
    assert first.energy == pytest.approx(last.energy, abs=1e-3)
    assert saddle.energy > first.energy + 0.1
