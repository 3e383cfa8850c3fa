"""The two kernels of etn/kk against the plain one and the NumPy oracle, without LAMMPS."""

import itertools
import json
import os
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.neighborlist import neighbor_list
from hypothesis import given, settings
from hypothesis import strategies as st

import etn
from etn.algebra import parse_space
from etn.model.nodes import Dot, Features, Tensor, array_shapes
from model_texts import LOCAL, complete_text, core_arrays, format_3_text, model_text
from reference import Reference
from samples import ELEMENTS, assert_close, cluster, crystal, with_core, with_grade

DRIVER = os.environ.get("ETN_KOKKOS_DRIVER")
pytestmark = pytest.mark.skipif(
    not DRIVER, reason="ETN_KOKKOS_DRIVER is not set; docs/kokkos.md says how to build it"
)
SMALL = etn.Shape(6, 3, 3, 2, 2, 2)
THREE = "Mo", "O", "W"


def describe(reference, atoms):
    """Sites and lists as LAMMPS would have them: images as ghosts, a skin, flags in high bits."""
    i, j, shifts = neighbor_list("ijS", atoms, reference.cutoff + 0.6)
    sites = {(k, 0, 0, 0): k for k in range(len(atoms))}
    entries = [sites.setdefault((b, *s), len(sites)) for b, s in zip(j, shifts, strict=True)]
    entries = np.array(entries, dtype=int)
    entries[::3] |= 1 << 30
    species = [list(reference.numbers).index(number) for number in atoms.numbers]
    numbers = [len(sites)]
    for k, *shift in sites:
        numbers += [*(atoms.positions[k] + shift @ atoms.cell.array), species[k]]
    numbers.append(len(atoms))
    for k in reversed(range(len(atoms))):
        numbers += [k, np.sum(i == k), *entries[i == k]]
    return numbers, np.array([site[0] for site in sites], dtype=int)


def run(model, atoms, chunk=1000, shares=3, transposed=False, lone=True, mixed=False, scales=None):
    """The results of the plain, the host and the device kernel, and the atom of each site.

    `model` is a Model, or the text of a file.
    """
    content = model if isinstance(model, str) else model.text()
    reference = Reference(content)
    numbers, owners = describe(reference, atoms)
    scales = [1.0] * len(reference.numbers) if scales is None else scales
    switches = map(int, (transposed, lone, mixed))
    text = " ".join(map(str, [chunk, shares, *switches, *scales, *numbers]))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.etn")
        path.write_text(content)
        done = subprocess.run([DRIVER, path], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()], owners


def check(model, atoms, **options):
    (plain, host, device), owners = run(model, atoms, **options)
    assert "overlap" not in plain
    for result in host, device:
        for name, expected in plain.items():
            assert_close(result[name], np.array(expected), 1e-10)
    return device, owners


def check_oracle(text, atoms):
    device, owners = check(text, atoms)
    reference = Reference(text)
    expected = reference.evaluate(atoms)
    forces = np.zeros((len(atoms), 3))
    np.add.at(forces, owners, np.reshape(device["twice_forces"], (-1, 3)) / 2)
    assert_close(forces, expected["forces"], 1e-10)
    assert_close(np.array(device["twice_energies"][: len(atoms)]) / 2, expected["energies"], 1e-10)
    assert_close(np.reshape(device["virial"], (3, 3)), expected["virial"], 1e-10)
    assert_close(device["grades"][: len(atoms)], reference.grades(atoms), 1e-10)


def test_device_kernel_against_the_oracle():
    model = with_grade(with_core(etn.Model.random(["Mo", "W"], SMALL, cutoff=3.9)))
    check_oracle(model.text(), crystal(model.elements))


def check_mixed(model, atoms, **options):
    """Close to double precision, but not as close as that would be. Grades stay in double."""
    (double, _, _), _ = run(model, atoms, **options)
    (_, host, device), _ = run(model, atoms, mixed=True, **options)
    for result in host, device:
        for name, expected in double.items():
            assert_close(result[name], np.array(expected), 1e-10 if name == "grades" else 1e-4)
        error = np.subtract(result["twice_forces"], double["twice_forces"])
        assert np.abs(error).max() > 1e-9 * np.abs(double["twice_forces"]).max()


@pytest.mark.parametrize("name", ["Mo.etn", "Si.etn", "NbMoTaW.etn"])
def test_mixed_precision_of_shipped_potentials(name):
    """The atoms are far from the origin, where rounded positions would spoil the forces."""
    model = etn.load(name)
    atoms = crystal(model.elements, (2, 2, 3))
    atoms.positions += 1e5
    check_mixed(model, atoms, chunk=7)


@pytest.mark.parametrize("a", [1.5, 2.9, 3.3])
def test_mixed_precision_in_the_core(a):
    model = with_core(etn.Model.random(["Mo", "H"], etn.Shape.parse("6,3,7,1,2,2"), cutoff=3.9))
    check_mixed(with_grade(model), crystal(model.elements, a=a), scales=[0.5, 2.0], lone=False)


@pytest.mark.parametrize(
    ("name", "core"),
    [
        *zip(LOCAL, itertools.cycle([None, "fading"])),
        *((name, "holding") for name in LOCAL),
    ],
)
def test_terms_of_format_2(name, core):
    """The cluster has a close pair, a pair with no near bond, and a lone atom."""
    text = complete_text(name, core, THREE)
    places = (0, 0, 0), (0.9, 0.3, 0.1), (0.2, 3.1, 0.4), (20, 0, 0), (23, 2, 1.5), (0, 20, 0)
    check_oracle(text, crystal(THREE))
    check_oracle(text, Atoms(THREE * 2, places, cell=[40, 40, 40]))
    check_mixed(text, crystal(THREE, (2, 2, 1)), chunk=5, scales=[0.5, 2.0, -1.0])


@pytest.mark.parametrize(("name", "scaled"), [("layers", True), ("mixed", False)])
def test_terms_of_format_3(name, scaled):
    text = format_3_text(name, THREE, embedded=False, scaled=scaled)
    check_oracle(text, crystal(THREE, a=2.9))
    check_mixed(text, crystal(THREE, (2, 2, 1), a=2.9), chunk=5, scales=[0.5, 2.0, -1.0])


def test_the_universal_potential():
    model = etn.load("universal.etn").restricted(["Li", "P", "S", "Cl"])
    check(model, crystal(model.elements, a=3.4))


def test_more_elements_than_share_a_row_and_more_atoms_than_are_sorted_together():
    model = etn.Model.random(["Al", "Co", "Cr", "Cu", "Fe", "Ni"], SMALL, cutoff=3.9)
    check(with_grade(model), crystal(model.elements, (7, 7, 6)), chunk=200)


@pytest.mark.parametrize("density", [(2.0, 5.0), (0.0, 0.2), (50.0, 60.0)])
@pytest.mark.parametrize("a", [1.9, 2.9, 3.4])
def test_each_part_of_the_core_that_holds_lengths(a, density):
    text = model_text("near and far", THREE, core_arrays(3, "holding", density=density))
    atoms = crystal(THREE, (3, 3, 2), a=a)
    check(text, atoms, chunk=33, transposed=True, scales=[0.5, 0.0, -2.0], lone=False)
    check_mixed(text, atoms)


@st.composite
def shapes(draw):
    n_l = draw(st.integers(1, 7))

    def counts(most):
        return draw(st.lists(st.integers(1, most), min_size=n_l, max_size=n_l))

    return etn.Shape(
        counts(12),
        draw(st.integers(1, 4)),
        n_l,
        counts(3),
        counts(5),
        counts(5),
        factors=draw(st.sampled_from([0, 0, 2])),
        shared_features=draw(st.booleans()),
        bias=draw(st.booleans()),
    )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(shapes(), st.integers(1, 4), st.integers(0, 1000), st.booleans())
def test_random_shapes(shape, n_species, seed, transposed):
    model = etn.Model.random(ELEMENTS[:n_species], shape, cutoff=4.2, seed=seed)
    check(model, cluster(model.elements, 7, seed), transposed=transposed)


@pytest.mark.parametrize(
    "shape",
    [
        "24,2,2,1,2,2",
        "4,4,7,1,3,3,decay=20",
        "4,7,2,1,2,1,decay=20",
        "6,3,3,1,11,12,decay=9",
        "4,4,3,1,2,2/1/1:3/0/2:1/1/0,pseudo_rank=2",
        "5,3,3,2,3,2,bias=true",
        "4,3,2,1,2,2,shared_features=false",
    ],
)
def test_extreme_shapes_with_grades(shape):
    model = with_grade(etn.Model.random(ELEMENTS[:2], etn.Shape.parse(shape), cutoff=4.2))
    check(model, cluster(model.elements))


def test_every_coupling():
    """Both parities of every l, so that each (la, lb, lc) occurs."""
    bond = parse_space(" ".join(f"2x{l}e 1x{l}o" for l in range(1, 7)) + " 2x0e")
    nodes = (
        Features((3,) * 7, (1,) * 7, (2,) * 7),
        Tensor((0, 0), bond),
        Tensor((0, 1), bond),
        Dot((1, 2)),
    )
    rng = np.random.default_rng(0)
    arrays = {name: rng.normal(0, 0.5, size) for name, size in array_shapes(nodes, 2).items()}
    model = replace(etn.Model.random(["Mo", "W"], SMALL), nodes=nodes, arrays=arrays)
    check(model, cluster(model.elements))


@pytest.mark.parametrize("density", [(1.5, 4.0), (0.1, 0.5), (50.0, 60.0)])
@pytest.mark.parametrize("a", [1.5, 2.9, 3.3])
def test_core_repulsion(a, density):
    model = with_core(etn.Model.random(["Mo", "H"], SMALL, cutoff=3.9), density=density)
    check(with_grade(model), crystal(model.elements, a=a), scales=[0.5, 2.0], lone=False)


@pytest.mark.parametrize(
    ("chunk", "shares", "transposed"),
    [(1, 1, False), (7, 1, True), (32, 2, False), (33, 5, True), (1000, 200, False)],
)
def test_chunks_and_shares(chunk, shares, transposed):
    """The last centres are the densest, so that a later chunk needs more room for bonds."""
    model = with_grade(etn.Model.random(ELEMENTS[:3], SMALL, cutoff=3.9))
    atoms = crystal(model.elements, (3, 3, 5))
    atoms.positions[:20] = atoms.positions[:20] * 0.7 + 1.0
    check(model, atoms, chunk=chunk, shares=shares, transposed=transposed, scales=[1.0, 0.0, -3.0])


@pytest.mark.parametrize("positions", [[], [[0, 0, 0]], [[0, 0, 0], [0, 0, 2.4], [0, 9, 0]]])
def test_no_atoms_lone_atoms_and_a_bond_along_z(positions):
    model = with_grade(with_core(etn.Model.random(["Mo"], SMALL)))
    atoms = Atoms(["Mo"] * len(positions), np.reshape(positions, (-1, 3)), cell=[30, 30, 30])
    check(model, atoms)


@pytest.mark.parametrize("distance", [0.0, 1e-7])
@pytest.mark.parametrize("mixed", [False, True])
def test_overlap_names_the_sites(distance, mixed):
    model = etn.Model.random(["Mo"], SMALL, cutoff=3.9)
    atoms = cluster(["Mo"], 12)
    atoms.positions[9] = atoms.positions[4] + [distance, 0, 0]
    results, _ = run(model, atoms, chunk=5, mixed=mixed)
    assert [sorted(result["overlap"]) for result in results] == [[4, 9]] * 3
