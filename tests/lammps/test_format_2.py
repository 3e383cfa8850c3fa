"""Two cutoffs, weights for each element, functions and both cores, against the NumPy reference."""

import functools

import numpy as np
import pytest

from lammps_driver import ELEMENTS, PAIR, assert_same
from model_texts import complete_text, lists_for, potential
from reference import Reference
from reference_structures import StructureReference
from samples import crystal

CASES = (
    ("far and near, per element", "holding"),
    ("functions", "holding"),
    ("three joined", "fading"),
)
# The network has no pool, which LAMMPS refuses.
MESSAGES = (
    "features radial 4 3 species 2 1 channels 2 1 within 3.4;"
    " features radial 4 species 2 channels 2; join 0 1; linear 2 -> 2x0e 1x1o per-element;"
    " message 3 radial 3; product 4 3 -> 2x0e; function 5 sigmoid; dot 6 5"
)
ATOMS = crystal(ELEMENTS, (3, 2, 1), rattle=0.25)


@functools.cache
def expected(text):
    return (StructureReference if "message" in text else Reference)(text).evaluate(ATOMS)


def assert_is_reference(state, text, tolerance=1e-9):
    for name in "energies", "forces", "virial":
        assert_same(getattr(state, name), expected(text)[name], tolerance)
    assert_same(state.energy, expected(text)["energies"].sum(), tolerance)
    site_virials = lists_for(text, [ATOMS]).site_virials(potential(text))
    assert_same(state.virials, (site_virials + site_virials.swapaxes(1, 2)) / 2, tolerance)


@pytest.mark.parametrize("newton", ["on", "off"])
def test_against_the_reference(lmp, newton):
    if lmp.variant.suffix == "kk" and newton == "off":
        pytest.skip("the variants of etn/kk set newton on")
    texts = [complete_text(name, core, ELEMENTS) for name, core in CASES]
    if lmp.variant.suffix != "kk":
        texts.append(complete_text(MESSAGES, "holding", ELEMENTS))
    script = lmp.system(ATOMS, before=f"newton {newton}")
    for k, text in enumerate(texts):
        (lmp.folder / f"{k}.etn").write_text(text)
        pair = PAIR.replace("model.etn", f"{k}.etn")
        script += pair + lmp.report(f"double{k}")
        script += pair.replace("etn\n", "etn precision mixed\n", 1) + lmp.report(f"mixed{k}")
    lmp.run(script)
    for k, text in enumerate(texts):
        assert_is_reference(lmp.state(f"double{k}"), text)
        assert_is_reference(lmp.state(f"mixed{k}"), text, 2e-4)


def test_forces_and_grades_while_atoms_cross_both_cutoffs(lmp):
    text = complete_text("far and near, per element", "holding", ELEMENTS)
    (lmp.folder / "model.etn").write_text(text)
    commands = """
velocity all create 30000 1 loop geom
fix md all nve/limit 0.1
neigh_modify delay 0
fix g all pair 12 etn grade 1
"""
    lmp.run(lmp.system(ATOMS) + PAIR + commands + lmp.report(extra="f_g", steps=12))
    state, reference = lmp.state(), Reference(text)
    assert np.abs(state.atoms.positions - ATOMS.positions).max() > 0.1
    assert_same(state.forces, reference.evaluate(state.atoms)["forces"])
    assert_same(state.extra[:, 0], reference.grades(state.atoms))
