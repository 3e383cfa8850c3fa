"""Finding and reading the model file, and what a wrong command says."""

import re

import numpy as np
import pytest

import etn
from etn.model.symmetry import multiplicities
from lammps_driver import ELEMENTS, PAIR, assert_matches, assert_same, from_ase
from samples import crystal

ATOMS = crystal(ELEMENTS, (2, 2, 2))


def damaged(model, fault):
    """The text of a damaged file, and the line at fault."""
    lines = model.text().splitlines()
    values = 1 + next(k for k, line in enumerate(lines) if line.startswith("array"))
    if fault == "cut short":
        return "\n".join(lines[: values + 2]), values + 2
    if fault == "nan":
        lines[values] = "nan " + lines[values].split(maxsplit=1)[1]
        return "\n".join(lines), values + 1
    lines[1] = "etn 99"
    return "\n".join(lines), 2


def test_log_counts_the_weights_that_the_file_stores(lmp):
    """`etn info` counts fewer parameters, since symmetry ties some of these together."""
    model = etn.load("Mo.etn")
    counts = np.concatenate([n.ravel() for n in multiplicities(model.nodes, 1).values()])
    script = lmp.system(ATOMS) + "pair_style etn\npair_coeff * * Mo.etn Mo Mo Mo\n"
    stored = int(re.search(r"\((\d+) stored weights", lmp.run(script))[1])
    assert stored - model.n_parameters == np.sum(counts == 0) > 0


@pytest.mark.parametrize("fault", ["cut short", "nan", "newer"])
@pytest.mark.variants("omp-2x3")
def test_damaged_file_stops_every_rank(lmp, model, fault):
    text, line = damaged(model, fault)
    (lmp.folder / "model.etn").write_text(text)
    message = lmp.error(lmp.system(ATOMS) + PAIR)
    assert re.match(rf"ERROR: model\.etn\W+(line )?{line}\b", message)  # not "ERROR on proc"


@pytest.mark.parametrize(
    ("commands", "expected"),
    [
        ("pair_coeff * * {gone}.etn Mo W Nb", r"\{gone\}\.etn: cannot open"),
        ("pair_coeff * * model.etn Mo W Fe", "Fe.*Mo W Nb"),
        ("pair_coeff * * model.etn Mo W", "each of the 3 atom types"),
        ("pair_coeff * * model.etn NULL NULL NULL", "every atom type is NULL"),
        ("pair_style etn precision half", "not 'precision half'"),
    ],
)
@pytest.mark.variants("plain-2")
def test_wrong_command_stops_every_rank(lmp, commands, expected):
    assert re.match(
        f"ERROR: .*{expected}", lmp.error(lmp.system(ATOMS) + f"pair_style etn\n{commands}")
    )


def test_crlf_and_byte_order_mark(lmp, model):
    (lmp.folder / "model.etn").write_bytes(model.text().replace("\n", "\r\n").encode("utf-8-sig"))
    assert_matches(*lmp.evaluate(ATOMS), model, ATOMS)


def test_warning_of_pairs_that_were_never_trained(lmp, model):
    shortest = np.full((3, 3), 2.0)
    shortest[0, 2] = shortest[2, 0] = 0
    model._with({"shortest": shortest}).save(lmp.folder / "model.etn")
    without_niobium = "pair_style etn\npair_coeff * * model.etn Mo W W\nprint between\n"
    before, after = lmp.run(lmp.system(ATOMS) + without_niobium + PAIR).split("between")
    assert "never occurred" not in before
    assert re.findall(r"WARNING: model.etn: .*never occurred.*: (\S+) \(", after) == ["Mo-Nb"]


def test_working_directory_comes_before_lammps_potentials(lmp, model):
    library = lmp.folder / "library"
    library.mkdir()
    other = etn.Model.random(ELEMENTS, etn.Shape(4, 2, 2, 1, 2, 2), cutoff=4.0)
    for name in "model.etn", "other.etn":
        other.save(library / name)
    script = lmp.system(ATOMS) + PAIR + lmp.report("here")
    script += "pair_coeff * * other.etn Mo W Nb" + lmp.report("there")
    lmp.run(script, LAMMPS_POTENTIALS=str(library))
    assert_matches(lmp.state("here"), model, ATOMS)
    assert_matches(lmp.state("there"), other, ATOMS)
    mistyped = lmp.system(ATOMS) + "pair_style etn\npair_coeff * * typo/other.etn Mo W Nb"
    assert "typo/other.etn: cannot open" in lmp.error(mistyped, LAMMPS_POTENTIALS=str(library))


def test_shipped_potential_by_its_bare_name(lmp):
    atoms = crystal(["Mo"], (2, 2, 2))
    pair = "pair_style etn\npair_coeff * * Mo.etn Mo"
    assert_matches(*lmp.evaluate(atoms, pair=pair, types=("Mo",)), etn.load("Mo.etn"), atoms)


def test_new_model_with_no_new_set_up(lmp, model):
    """`run pre no` keeps the neighbour lists, which serve any model that reaches no farther."""
    for name, cutoff in ("near", 3.5), ("far", 5.0):
        etn.Model.random(ELEMENTS, etn.Shape(4, 2, 2, 1, 2, 2), cutoff).save(lmp.folder / name)
    script = lmp.system(ATOMS) + PAIR + "run 0\npair_coeff * * {} Mo W Nb\nrun 1 pre no\n"
    lmp.run(script.format("near") + "print $(pe:%.17g) file energy")
    assert_same(lmp.numbers("energy"), from_ase(etn.load(lmp.folder / "near"), ATOMS).energy)
    assert "far: the neighbour lists are too short" in lmp.error(script.format("far"))
