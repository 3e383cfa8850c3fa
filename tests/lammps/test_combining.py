"""Atom types, other pair styles, and the settings of the style."""

from dataclasses import replace

import numpy as np
import pytest

import etn
from lammps_driver import ELEMENTS, PAIR, assert_matches, assert_same, assert_sum, from_ase
from samples import crystal

ATOMS = crystal(ELEMENTS, (3, 2, 2))


def among(atoms, chosen, model):
    """The state of all atoms, if only the chosen ones were there."""
    part = from_ase(model, atoms[chosen])
    energies, forces = np.zeros(len(atoms)), np.zeros((len(atoms), 3))
    energies[chosen], forces[chosen] = part.energies, part.forces
    return replace(part, energies=energies, forces=forces)


def test_types_in_any_order_and_number(lmp, model):
    atoms = crystal(["Nb", "Mo"], (3, 2, 2))
    ids = [2 if symbol == "Mo" else 1 + 2 * (k % 2) for k, symbol in enumerate(atoms.symbols)]
    script = lmp.system(atoms, ("Nb", "Mo")) + "pair_style etn\npair_coeff * * model.etn Nb Mo"
    script += lmp.report("fewer") + lmp.system(atoms, ("Nb", "Mo", "Nb"), ids)
    lmp.run(script + "pair_style etn\npair_coeff * * model.etn Nb Mo Nb" + lmp.report("twice"))
    assert_matches(lmp.state("fewer"), model, atoms)
    assert_matches(lmp.state("twice"), model, atoms)


def test_hybrid_with_a_null_type_that_is_first_and_most_numerous(lmp, model):
    atoms = crystal(["Cu", "Cu", "Cu", "Mo", "W"], (3, 3, 3))
    pair = (
        "pair_style hybrid etn zero 5\npair_coeff * * etn model.etn NULL Mo W\npair_coeff 1 * zero"
    )
    (state,) = lmp.evaluate(atoms, pair=pair, types=("Cu", "Mo", "W"))
    assert_sum(state, (1, among(atoms, ~(atoms.symbols == "Cu"), model)))


def test_hybrid_with_two_instances(lmp, model):
    other = etn.Model.random(["Nb"], etn.Shape(5, 2, 2, 1, 2, 2), cutoff=5.1, seed=1)
    other.save(lmp.folder / "other.etn")
    pair = """pair_style hybrid etn etn
pair_coeff * * etn 1 model.etn Mo W NULL
pair_coeff * * etn 2 other.etn NULL NULL Nb
pair_coeff 1*2 3 none"""
    niobium = ATOMS.symbols == "Nb"
    parts = (1, among(ATOMS, ~niobium, model)), (1, among(ATOMS, niobium, other))
    assert_sum(*lmp.evaluate(ATOMS, pair=pair), *parts)


@pytest.mark.parametrize(
    ("style", "coeff"), [("zbl 2.5 3.2", "42 42"), ("dispersion/d3 original pbe 6 5", "Mo W Nb")]
)
def test_overlay_in_either_order(lmp, model, style, coeff):
    name = style.split()[0]
    lmp.needs(name)
    coeffs = f"\npair_coeff * * {name} {coeff}\npair_coeff * * etn model.etn Mo W Nb\n"
    inputs = {
        "alone": f"pair_style {style}\npair_coeff * * {coeff}",
        "first": f"pair_style hybrid/overlay etn {style}{coeffs}",
        "last": f"pair_style hybrid/overlay {style} etn{coeffs}",
        "nofdotr": f"pair_style hybrid/overlay {style} etn{coeffs}pair_modify nofdotr",
    }
    lmp.run("".join(lmp.system(ATOMS) + text + lmp.report(key) for key, text in inputs.items()))
    for key in "first", "last", "nofdotr":
        assert_sum(lmp.state(key), (1, lmp.state("alone")), (1, from_ase(model, ATOMS)))


def test_hybrid_scaled(lmp, model):
    if lmp.variant.suffix == "kk":
        lmp.needs("hybrid/scaled/kk")
    other = etn.Model.random(ELEMENTS, etn.Shape(5, 2, 2, 1, 2, 2), cutoff=4.6, seed=1)
    other.save(lmp.folder / "other.etn")
    pair = """pair_style hybrid/scaled 0.3 etn 0.7 etn
pair_coeff * * etn 1 model.etn Mo W Nb
pair_coeff * * etn 2 other.etn Mo W Nb"""
    parts = (0.3, from_ase(model, ATOMS)), (0.7, from_ase(other, ATOMS))
    assert_sum(*lmp.evaluate(ATOMS, pair=pair), *parts)


@pytest.mark.parametrize("newton", ["off", "off on"])
def test_newton_off(lmp, model, newton):
    script = lmp.system(ATOMS) + PAIR + lmp.report("on")
    script += lmp.system(ATOMS, before=f"newton {newton}") + PAIR + lmp.report("off")
    if lmp.variant.suffix == "kk":
        status, output = lmp._execute(script, (), {})
        if status:
            assert "ERROR" in output and "newton" in output.split("ERROR")[1].lower(), output
            return
    lmp.run(script)
    assert_matches(lmp.state("off"), model, ATOMS)
    assert_same(lmp.state("off").virials, lmp.state("on").virials)


def test_units_real(lmp, model):
    assert_sum(*lmp.evaluate(ATOMS, units="real"), (23.060549, from_ase(model, ATOMS)))


def test_other_units_stop(lmp):
    assert "metal or real, not si" in lmp.error(lmp.system(ATOMS, units="si") + PAIR + "run 0")


def test_energies_from_the_lone_atom(lmp, model):
    (state,) = lmp.evaluate(ATOMS, pair=PAIR.replace("etn\n", "etn lone_energy no\n", 1))
    full = from_ase(model, ATOMS)
    lone = np.array([model.lone_energies[symbol] for symbol in ATOMS.symbols])
    bound = replace(full, energy=full.energy - lone.sum(), energies=full.energies - lone)
    assert_sum(state, (1, bound))


def test_mixed_precision_is_close_but_not_double(lmp, model):
    (state,) = lmp.evaluate(ATOMS, pair=PAIR.replace("etn\n", "etn precision mixed\n", 1))
    double = from_ase(model, ATOMS)
    for name in "energies", "forces", "virial":
        assert_same(getattr(state, name), getattr(double, name), 1e-4)
    assert np.abs(state.forces - double.forces).max() > 1e-9


def test_fix_adapt_scales_everything(lmp, model):
    adapt = "variable s equal 1-0.25*step\nfix a all adapt 1 pair etn scale * * v_s"
    lmp.run(lmp.system(ATOMS) + PAIR + adapt + lmp.report(steps=3))
    assert_sum(lmp.state(), (0.25, from_ase(model, ATOMS)))


def test_fix_adapt_scales_one_of_two_types_of_an_element(lmp, model):
    atoms = crystal(["Mo"], (2, 2, 2))
    ids = 1 + (np.arange(len(atoms)) % 3 == 0)
    weights = np.where(ids == 2, 0.4, 1.0)
    script = lmp.system(atoms, ("Mo", "Mo"), ids) + "pair_style etn\npair_coeff * * model.etn Mo Mo"
    lmp.run(
        script + "\nvariable s equal 0.4\nfix a all adapt 1 pair etn scale 2 2 v_s" + lmp.report()
    )
    state = lmp.state()
    assert_same(state.energies, weights * from_ase(model, atoms).energies)
    step = 1e-6 * np.random.default_rng(0).normal(size=(len(atoms), 3))
    ahead, behind = atoms.copy(), atoms.copy()
    ahead.positions += step
    behind.positions -= step
    change = weights @ (from_ase(model, ahead).energies - from_ase(model, behind).energies) / 2
    assert -np.sum(state.forces * step) == pytest.approx(change, rel=1e-6)


def test_fix_adapt_on_a_pair_of_types_stops(lmp):
    adapt = "variable s equal 0.5\nfix a all adapt 1 pair etn scale 1 2 v_s\nrun 0"
    assert "types 1 2" in lmp.error(lmp.system(ATOMS) + PAIR + adapt)
