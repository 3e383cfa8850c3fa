"""Random systems that fill the ranks unevenly, so that some hold little but ghost atoms.

`make address-check` runs this file under AddressSanitizer. ETN_TEST_SEEDS asks for more systems.
"""

import functools
import os
from dataclasses import dataclass

import numpy as np
import pytest
from ase import Atoms

import etn
from forms import form
from lammps_driver import ELEMENTS, PAIR, assert_matches, assert_same, sample_model
from samples import crystal, with_core, with_grade

SEEDS = range(int(os.environ.get("ETN_TEST_SEEDS", "1")))
CELLS = 12  # bcc cells along each edge of the box
STEPS = 10
DRIFT = 0.24  # Å in a step, so that the lists last two steps
INPUTS = """
fix inputs all property/atom d2_magnetic_moments 3 d_charges
variable x atom sin(id)
variable y atom cos(2*id)
variable z atom sin(3*id)
set group all d2_magnetic_moments[1] v_x d2_magnetic_moments[2] v_y d2_magnetic_moments[3] v_z
set group all d_charges v_y
"""

# Which atoms stay, by their fractional coordinates. The ranks meet at 0.5, and the first axis is
# one that they divide.
BODIES = {
    "slab": lambda s: (s[:, 0] > 0.36) & (s[:, 0] < 0.495),
    "wire": lambda s: np.hypot(s[:, 0] - 0.37, s[:, 1] - 0.37) < 0.17,
    "droplet": lambda s: np.linalg.norm(s - 0.3, axis=1) < 0.24,
    "far from other ranks": lambda s: np.abs(s - 0.25).max(axis=1) < 0.07,
    "sheet and dust": lambda s: (np.abs(s[:, 0] - 0.94) < 0.05) | (np.arange(len(s)) % 97 == 0),
}


@dataclass(frozen=True)
class Feature:
    """A model, and the commands that make it use every buffer that it has."""

    model: etn.Model
    commands: str
    columns: str = ""


@functools.cache
def features():
    warm = PAIR.replace("etn\n", "etn electronic_temperature 6500\n", 1)
    return {
        "grade": Feature(sample_model(), f"{PAIR}fix v all pair 1 etn grade 1\n", "f_v"),
        "inputs": Feature(
            with_grade(with_core(form("all inputs"))),
            f"{INPUTS}{warm}fix v all pair 1 etn input_derivatives 1 grade 1\n",
            "f_v[*]",
        ),
        "messages": Feature(with_core(form("two messages, moments")), INPUTS + PAIR),
    }


def with_inputs_by_id(atoms):
    """The values that INPUTS sets."""
    ids = np.arange(1, len(atoms) + 1)
    atoms = atoms.copy()
    atoms.arrays["magnetic_moments"] = np.stack([np.sin(ids), np.cos(2 * ids), np.sin(3 * ids)], 1)
    atoms.arrays["charges"] = np.cos(2 * ids)
    atoms.info["electronic_temperature"] = 6500.0
    return atoms


def draw(rng, body, ranks):
    """Atoms, the commands that divide the box, and those that move the atoms across the ranks."""
    axes = rng.permutation(3)
    block = crystal(ELEMENTS, (CELLS,) * 3, seed=rng.integers(1000))
    if rng.random() < 0.5:
        block.set_cell(block.cell.lengths(), scale_atoms=True)
    block.wrap()
    kept = block[BODIES[body](block.get_scaled_positions()[:, axes])]
    atoms = Atoms(kept.symbols, kept.positions, cell=kept.cell, pbc=True)

    grid = np.ones(3, int)
    grid[axes[:2]] = (2, 2) if ranks == 4 and rng.random() < 0.5 else (ranks, 1)
    division = "processors {} {} {}\n".format(*grid)
    heading = rng.normal(0, 0.4, 3)
    heading[axes[0]] = rng.choice([-1, 1])
    velocity = 1000 * DRIFT * heading / np.linalg.norm(heading)
    motion = "neigh_modify delay 0\natom_modify sort 3 0\n"
    motion += "fix drift all move linear {} {} {} units box\n".format(*velocity)
    # Kokkos and older versions of LAMMPS tile orthogonal boxes only.
    if atoms.cell.orthorhombic and rng.random() < 0.5:
        motion += "comm_style tiled\nfix tiles all balance 4 1.0 rcb\n"
    return atoms, division, motion


def assert_columns(state, model, atoms):
    """The columns of fix pair are the calculator's."""
    calculator = etn.Calculator(model)
    assert_same(state.extra[:, -1], calculator.get_property("grades", atoms))
    if model.inputs:
        expected = calculator.get_property("input_derivatives", atoms)
        assert_same(1e3 * state.extra[:, 0].sum(), 1e3 * expected["electronic_temperature"])
        assert_same(state.extra[:, 1:4], expected["magnetic_moments"])
        assert_same(state.extra[:, 4], expected["charges"])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", ["grade", "inputs", "messages"])
@pytest.mark.parametrize("newton", ["on", "off"])
@pytest.mark.variants("plain-4", "omp-2x3")
def test_uneven_ranks_give_the_results_of_one(lmp, newton, name, seed):
    if lmp.variant.suffix == "kk" and (newton, name) != ("on", "grade"):
        pytest.skip("etn/kk refuses newton off, inputs and messages")
    if lmp.variant.ranks == 1 and lmp.variant.arguments[-1:] in ((), ("1",)):
        pytest.skip("one rank with one thread divides nothing")
    feature = features()[name]
    feature.model.save(lmp.folder / "model.etn")
    rng = np.random.default_rng([seed, lmp.variant.ranks, *name.encode()])
    script = ""
    for k, body in enumerate(BODIES):
        atoms, division, motion = draw(rng, body, lmp.variant.ranks)
        script += lmp.system(atoms, before=f"{division}newton {newton}") + feature.commands
        script += lmp.report(f"{k}start", feature.columns) + motion
        script += lmp.report(f"{k}end", feature.columns, STEPS)
    lmp.run(script)
    states = [lmp.state(f"{k}{when}") for k in range(len(BODIES)) for when in ("start", "end")]
    alone = lmp.plain().evaluate(*(state.atoms for state in states), pair=feature.commands)
    for state, on_one_rank in zip(states, alone, strict=True):
        atoms = with_inputs_by_id(state.atoms)
        assert_matches(state, feature.model, atoms)
        assert_same(state.virials, on_one_rank.virials)
        if feature.columns:
            assert_columns(state, feature.model, atoms)
