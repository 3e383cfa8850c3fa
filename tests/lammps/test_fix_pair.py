"""What fix pair holds belongs to the frame that is dumped, however a step came to its end."""

import ase.io
import numpy as np
import pytest

import etn
from forms import form, with_inputs
from lammps_driver import ELEMENTS, PAIR, assert_same
from samples import crystal, with_grade

pytestmark = pytest.mark.variants("plain-1", "plain-2", "omp-1x2")

ATOMS = crystal(ELEMENTS, (2, 2, 2))
ATOMS.set_cell(ATOMS.cell.lengths(), scale_atoms=True)
COLUMNS = "id element x y z f_g"
FORMAT = "sort id element Mo W Nb format float %.17g"
FLY = "velocity all create 3000 1 loop geom\nfix md all nve/limit 0.1\n"
MOVE = "displace_atoms all random 0.2 0.2 0.2 8 units box\n"
WRITE = f"write_dump all custom frames {COLUMNS} modify {FORMAT} append yes\n"


def dump(every=1, columns=COLUMNS):
    return f"dump d all custom {every} frames {columns}\ndump_modify d {FORMAT}\n"


def frames(lmp):
    return ase.io.read(lmp.folder / "frames", ":", format="lammps-dump-text")


def assert_grades(lmp, model, n_frames=2):
    """Each frame has its own grades, and they are not all the same."""
    found = [atoms.arrays["f_g"].ravel() for atoms in frames(lmp)]
    for atoms, grades in zip(frames(lmp), found, strict=True):
        assert_same(grades, etn.Calculator(model).get_property("grades", atoms))
    assert len({grades.max() for grades in found}) >= n_frames


@pytest.mark.parametrize(
    "fix",
    [
        "atom/swap 1 5 3 1e6 types 1 2",
        "gcmc 1 4 2 1 5 1e5 0 0.5 full_energy overlap_cutoff 1.5",
    ],
    ids=["swap", "gcmc"],
)
@pytest.mark.variants("plain-1", "plain-2", "omp-1x2", "omp-2x3")
def test_monte_carlo(lmp, model, fix):
    lmp.needs(fix.split()[0])
    lmp.at_most_ranks(2, "trials are slow on more ranks than cores")
    commands = f"fix g all pair 1 etn grade 1\nfix mc all {fix}\n{dump()}run 4"
    lmp.run(lmp.system(ATOMS) + PAIR + commands)
    assert_grades(lmp, model, 3)


@pytest.mark.parametrize("style", ["cg", "fire", "hftn", "cg\nfix relax all box/relax aniso 0"])
def test_minimisation(lmp, model, style):
    lmp.at_most_ranks(2, "line searches are slow on more ranks than cores")
    if lmp.variant.suffix == "kk" and style != "cg":
        pytest.skip("Kokkos has only this minimiser")
    commands = f"fix g all pair 1 etn grade 1\nmin_style {style}\n{dump()}minimize 0 0 4 100"
    lmp.run(lmp.system(ATOMS) + PAIR + commands)
    assert_grades(lmp, model, 3)


@pytest.mark.parametrize(
    "commands",
    [
        f"{dump(1000)}minimize 0 0 1000 7",
        f"{dump(3)}{FLY}run 7",
        f"{FLY}run 3\n{WRITE}run 2 pre no\n{WRITE}",
        f"run 0\n{WRITE}{MOVE}run 0\n{WRITE}",
        f"reset_timestep 7\nrun 0\n{WRITE}set type 1 type 2\nrun 0\n{WRITE}",
    ],
    ids=["early end", "other interval", "after a run", "same step", "odd step"],
)
def test_frames_between_the_steps_of_the_fix(lmp, model, commands):
    lmp.at_most_ranks(2, "two ranks show that all agree on the steps")
    lmp.run(lmp.system(ATOMS) + PAIR + "fix g all pair 100 etn grade 1\n" + commands)
    assert_grades(lmp, model)


def test_grades_are_not_computed_on_other_steps(lmp):
    """The sum changes at the start, on the steps of the fix, and at the end."""
    commands = """fix g all pair 3 etn grade 1
compute sum all reduce sum f_g
fix sum all ave/time 1 1 1 c_sum file sums format " %.12g"
run 8"""
    lmp.run(lmp.system(ATOMS) + PAIR + FLY + commands)
    assert list(1 + np.flatnonzero(np.diff(lmp.numbers("sums")[:, 1]))) == [3, 6, 8]


def test_an_id_that_passes_to_another_style(lmp, model):
    """The first instance must not go on writing to it, though it is evaluated last."""
    twice = (
        "pair_style hybrid/overlay zero 3 zero 3\npair_coeff * * zero 1\npair_coeff * * zero 2\n"
    )
    trial = f"{lmp.system(ATOMS)}{twice}fix g all pair 1 zero:2 nothing 0\nrun 1"
    if "for fix pair not found" in lmp.plain().error(trial):
        pytest.skip("the fix pair of this LAMMPS loses the number of a style")
    other = with_grade(model, seed=1)
    other.save(lmp.folder / "other.etn")
    commands = f"""pair_style hybrid/overlay etn etn
pair_coeff * * etn 1 other.etn Mo W Nb
pair_coeff * * etn 2 model.etn Mo W Nb
fix g all pair 1 etn:2 grade 1
run 0
unfix g
fix g all pair 1 etn:1 grade 1
run 0
{WRITE}{MOVE}run 0
{WRITE}"""
    lmp.run(lmp.system(ATOMS) + commands)
    assert_grades(lmp, other)


def test_input_derivatives_beside_the_grade(lmp):
    if lmp.variant.suffix == "kk":
        pytest.skip("etn/kk refuses inputs")
    lmp.at_most_ranks(2, "line searches are slow on more ranks than cores")
    model = with_grade(form("charges, atom"))
    model.save(lmp.folder / "model.etn")
    commands = "fix q all property/atom d_charges\nset group all d_charges 0.3\n"
    commands += f"{PAIR}fix g all pair 1 etn grade 1 input_derivatives 1\n"
    lmp.run(lmp.system(ATOMS) + commands + dump(1, f"{COLUMNS}[*]") + "minimize 0 0 3 100")
    rows = (lmp.folder / "frames").read_text().split("ITEM: ATOMS")[-1].splitlines()[1:]
    atoms = frames(lmp)[-1]
    atoms.arrays["charges"] = np.full(len(atoms), 0.3)
    grades, derivatives = np.loadtxt(rows, usecols=(5, 6), unpack=True)
    calculator = etn.Calculator(model)
    assert_same(grades, calculator.get_property("grades", atoms))
    assert_same(derivatives, calculator.get_property("input_derivatives", atoms)["charges"])


def test_fix_that_is_too_narrow_for_a_later_model(lmp):
    if lmp.variant.suffix == "kk":
        pytest.skip("etn/kk refuses inputs")
    form("moments, atom").save(lmp.folder / "model.etn")
    commands = """fix m all property/atom d2_magnetic_moments 3
pair_style etn
fix g all pair 1 etn input_derivatives 1
pair_coeff * * model.etn Mo W Nb
run 0"""
    message = lmp.error(lmp.system(with_inputs(ATOMS)) + commands)
    assert "fix g was defined before this model, whose input_derivatives have 3 columns" in message


def test_fix_that_outlives_its_style(lmp):
    commands = f"fix g all pair 1 etn grade 1\npair_style zero 3\n{PAIR}run 0"
    assert "cannot extract property grade" in lmp.error(lmp.system(ATOMS) + PAIR + commands)


def test_sgcmc_is_warned_of(lmp):
    lmp.needs("sgcmc")
    lmp.at_most_ranks(1, "fix sgcmc is serial with a style that gives only total energies")
    script = lmp.system(ATOMS.repeat(3)) + PAIR
    script += "fix mc all sgcmc 2 0.02 1e5 0 0\nrun 0\nprint between\n"
    before, after = lmp.run(script + "fix g all pair 1 etn grade 1\nrun 0").split("between")
    assert "may miss the last swap" in after and "may miss" not in before
