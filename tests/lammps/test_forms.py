"""Trees, inputs and messages in LAMMPS."""

from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms

import etn
from forms import FORMS, MOMENTS, form, with_inputs
from lammps_driver import PAIR, assert_matches, assert_same, assert_sum, from_ase
from samples import calculated, crystal, with_core, with_grade

HBAR = 4.135667403e-3 / (2 * np.pi)  # eV ps, LAMMPS's value
TREES = "tree", "tree with leaves", "shared weights"
POOLS = "attention", "messages and a pool"


def solid():
    return with_inputs(crystal(["Mo", "W", "Nb"], (3, 3, 2)))


def use(lmp, model):
    """Saves the model, unless this suffix is one that refuses it."""
    if lmp.variant.suffix == "kk":
        pytest.skip("etn/kk refuses inputs and messages")
    model.save(lmp.folder / "model.etn")
    return model


def properties(atoms):
    """Ghost atoms get no values from these commands."""
    lines = ["fix inputs all property/atom d2_magnetic_moments 3 d_charges"]
    for k, moment in enumerate(atoms.arrays["magnetic_moments"]):
        values = " ".join(f"d2_magnetic_moments[{c + 1}] {x:.17g}" for c, x in enumerate(moment))
        lines.append(f"set atom {k + 1} {values} d_charges {atoms.arrays['charges'][k]:.17g}")
    return "\n".join(lines) + "\n"


def pair(model, temperature=6500):
    if all(item.kind != "global" for item in model.inputs):
        return PAIR
    return PAIR.replace("etn\n", f"etn electronic_temperature {temperature}\n", 1)


def derivatives(model, atoms):
    return etn.Calculator(model).get_property("input_derivatives", atoms)


def test_every_form(lmp):
    """Each in turn in one process, so a style must also forget its last model."""
    names = TREES if lmp.variant.suffix == "kk" else [name for name in FORMS if name not in POOLS]
    atoms = solid()
    script = lmp.system(atoms) + properties(atoms)
    for k, name in enumerate(names):
        with_core(form(name)).save(lmp.folder / f"{k}.etn")
        script += pair(form(name)).replace("model.etn", f"{k}.etn") + lmp.report(f"form{k}")
    lmp.run(script)
    for k, name in enumerate(names):
        assert_matches(lmp.state(f"form{k}"), with_core(form(name)), atoms)


@pytest.mark.parametrize("newton", ["on", "off"])
def test_messages_while_atoms_move(lmp, newton):
    """The small cell is its own neighbour; in the other, some ranks have no atoms."""
    model = use(lmp, with_core(form("two messages, moments")))
    small = with_inputs(crystal(model.elements, (1, 1, 1)))
    corner = solid()
    corner.set_cell(corner.cell * 4)
    script = ""
    for k, atoms in enumerate([solid(), small, corner]):
        script += lmp.system(atoms, before=f"newton {newton}") + properties(atoms) + PAIR
        script += "velocity all create 30000 1\nfix md all nve/limit 0.1\nneigh_modify delay 0\n"
        script += lmp.report(f"state{k}", steps=12)
    lmp.run(script)
    for k, atoms in enumerate([solid(), small, corner]):
        state = lmp.state(f"state{k}")
        assert_matches(state, model, with_inputs(state.atoms))
        assert np.abs(state.atoms.positions - atoms.positions).max() > 0.1


def test_messages_under_hybrid_and_scaled(lmp):
    model, atoms = use(lmp, form("messages")), solid()
    script = lmp.system(atoms) + "pair_style hybrid etn zero 4\n"
    script += "pair_coeff * * etn model.etn NULL W Nb\npair_coeff 1 * zero\n" + lmp.report("null")
    script += PAIR + "variable s equal 0.25\nfix f all adapt 1 pair etn scale * * v_s\n"
    lmp.run(script + lmp.report("scaled"))
    rest = atoms.numbers != 42
    assert_same(lmp.state("null").forces[rest], from_ase(model, atoms[rest]).forces)
    assert_sum(lmp.state("scaled"), (0.25, from_ase(model, atoms)))


def test_input_derivatives_and_grade(lmp):
    model, atoms = use(lmp, with_grade(with_core(form("all inputs")))), solid()
    script = lmp.system(atoms) + properties(atoms) + pair(model)
    script += "fix d all pair 1 etn input_derivatives 1 grade 1\n"
    lmp.run(script + lmp.report(extra="f_d[*]"))
    found, expected = lmp.state().extra, derivatives(model, atoms)
    assert_same(found[:, 0].sum() * 1e3, expected["electronic_temperature"] * 1e3)
    assert_same(found[:, 1:4], expected["magnetic_moments"])
    assert_same(found[:, 4], expected["charges"])
    assert_same(found[:, 5], etn.Calculator(model).get_property("grades", atoms))


def created(atoms, style, settings):
    """Commands for an orthogonal cell in another atom style."""
    lines = ["units metal", f"atom_style {style}", "atom_modify map array"]
    lines += ["region box block 0 {} 0 {} 0 {}".format(*atoms.cell.lengths()), "create_box 3 box"]
    for k, (x, y, z) in enumerate(atoms.get_positions(wrap=True)):
        kind = ["Mo", "W", "Nb"].index(atoms.symbols[k]) + 1
        lines += [f"create_atoms {kind} single {x} {y} {z}", f"set atom {k + 1} {settings[k]}"]
    return "\n".join([*lines, "mass * 90\n"])


def orthogonal():
    atoms = solid()
    atoms.set_cell(atoms.cell.lengths(), scale_atoms=True)
    return atoms


def spins(lmp, atoms):
    lmp.needs("spin")
    lmp.system(atoms)
    moments = atoms.arrays["magnetic_moments"]
    settings = ["spin/atom {} {} {} {}".format(np.linalg.norm(m), *m) for m in moments]
    return created(atoms, "spin", settings) + PAIR


def test_atom_style_spin(lmp):
    """The torques are those of the last step alone, though package omp does not clear them."""
    model, atoms = use(lmp, with_core(form("moments, atom"))), orthogonal()
    script = spins(lmp, atoms) + "compute m all property/atom fmx fmy fmz spx spy spz\n"
    script += lmp.report(extra="c_m[*]", steps=2) + "min_style spin\nminimize 0 0 50 50\n"
    lmp.run(script + lmp.report("relaxed", "c_m[*]"))
    assert_matches(lmp.state(), model, atoms)
    lengths = np.linalg.norm(atoms.arrays["magnetic_moments"], axis=1, keepdims=True)
    assert_same(lmp.state().extra[:, :3], -lengths * derivatives(model, atoms)[MOMENTS.name] / HBAR)
    atoms.arrays["magnetic_moments"] = lengths * lmp.state("relaxed").extra[:, 3:]
    assert_matches(lmp.state("relaxed"), model, atoms)
    assert lmp.state("relaxed").energy < lmp.state().energy


def test_spin_dynamics_is_refused(lmp):
    use(lmp, form("moments, pair"))
    script = spins(lmp, orthogonal()) + "fix md all nve/spin lattice moving\nrun 1"
    assert "cannot drive fix nve/spin" in lmp.error(script)


def test_atom_style_charge(lmp):
    model, atoms = use(lmp, form("charges, atom")), orthogonal()
    lmp.system(atoms)
    script = created(atoms, "charge", [f"charge {q}" for q in atoms.arrays["charges"]])
    lmp.run(script + PAIR + lmp.report())
    assert_matches(lmp.state(), model, atoms)


def test_temperature_from_a_variable_and_a_restart(lmp):
    model, atoms = use(lmp, form("temperature, pair")), solid()
    script = lmp.system(atoms) + "variable t equal 4500+1000*step\n" + pair(model, "v_t")
    script += lmp.report("ramp", steps=2) + "pair_style etn input Electronic_Temperature 6500\n"
    lmp.run(script + "write_restart saved\nclear\nread_restart saved\n" + lmp.report("restarted"))
    assert_matches(lmp.state("ramp"), model, atoms)
    assert_matches(lmp.state("restarted"), model, atoms)
    atoms.info["electronic_temperature"] = 4500
    assert abs(calculated(model, atoms).get_potential_energy() - lmp.state("ramp").energy) > 0.01


@pytest.mark.parametrize(
    ("name", "commands", "message"),
    [
        ("attention", PAIR, "pools over the whole structure"),
        ("temperature, pair", PAIR, "needs 'pair_style etn electronic_temperature VALUE'"),
        ("temperature, pair", pair(form("temperature, pair"), "v_t"), "v_t is not an equal-style"),
        ("moments, pair", PAIR, "property/atom d2_magnetic_moments 3' or atom_style spin"),
        ("charges, atom", "fix q all property/atom i_charges\n" + PAIR, "property/atom d_charges"),
        ("tree", pair(form("temperature, pair")), "does not read a global input electronic_temp"),
        (
            "messages",
            PAIR + "compute c all centroid/stress/atom NULL pair\ndump d all custom 1 d c_c[1]\n",
            "has no centroid stress",
        ),
    ],
)
@pytest.mark.variants("plain-2")
def test_refusals(lmp, name, commands, message):
    lmp.at_most_ranks(2, "two ranks show that all stop")
    form(name).save(lmp.folder / "model.etn")
    if lmp.variant.suffix == "kk" and name not in TREES + POOLS:
        message = "etn/kk cannot run inputs or message passing"
    assert message in lmp.error(lmp.system(solid()) + commands + "run 0")


def test_a_property_is_no_potential(lmp):
    replace(form("tree"), target="band_gap").save(lmp.folder / "model.etn")
    script = lmp.system(Atoms("Mo", cell=[9, 9, 9], pbc=True)) + PAIR
    assert "gives band_gap, not an energy" in lmp.error(script)
