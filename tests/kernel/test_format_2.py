"""Two cutoffs, weights for each element, functions, and the core that holds lengths back."""

import re

import numpy as np
import pytest
from ase import Atoms
from scipy.spatial.transform import Rotation

from etn import _kernel
from etn.errors import EtnError
from model_texts import (
    CUBIC,
    ELEMENTS,
    FAR,
    LOCAL,
    NEAR,
    NETWORKS,
    PLAIN,
    complete_text,
    core_arrays,
    lists_for,
    model_text,
    potential,
)
from reference import Reference
from reference_structures import StructureReference
from samples import ELEMENTS as MANY_ELEMENTS
from samples import assert_close, cluster, crystal

ISAS = _kernel.instruction_sets()
VOIGT = [0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]


def charged(atoms):
    atoms.arrays["charges"] = np.random.default_rng(0).normal(0, 0.5, len(atoms))
    return atoms


def structures():
    """Dense and sparse ones, a close pair, a pair with no near bond, and a lone atom."""
    tiny = Atoms("W", cell=[[2.9, 0.3, 0.1], [1.2, 2.6, -0.2], [0.5, 0.9, 2.8]], pbc=True)
    close = Atoms("MoOW", [(0, 0, 0), (0.9, 0.3, 0.1), (0.2, 3.1, 0.4)])
    apart = Atoms("OW", [(0, 0, 0), (3.0, 2.0, 1.5)])
    found = crystal(ELEMENTS), tiny, Atoms("O"), close, apart, cluster(ELEMENTS, 5)
    return [*map(charged, found)]


def check(text, frames):
    local = not re.search("input|message|pool", text)
    reference = (Reference if local else StructureReference)(text)
    expected = [reference.evaluate(atoms) for atoms in frames]
    lists = lists_for(text, frames)
    starts = np.cumsum([0, *map(len, frames)])[:-1]
    for isa in ISAS:
        model = potential(text, isa)
        for mixed, tolerance in (False, 1e-10), (True, 2e-4):
            _, forces, virials, energies = lists.evaluate(model, mixed=mixed)
            assert_close(energies, np.concatenate([e["energies"] for e in expected]), tolerance)
            assert_close(forces, np.vstack([e["forces"] for e in expected]), tolerance)
            assert_close(virials, [e["virial"] for e in expected], tolerance)
        by_structure = np.add.reduceat(lists.site_virials(model), starts)
        assert_close(by_structure, [e["virial"] for e in expected], 1e-10)
        if "input" in text:
            wanted = np.concatenate([e["inputs"]["charges"] for e in expected])
            assert_close(lists.input_derivatives(model)[:, 0], wanted, 1e-10)


@pytest.mark.parametrize("core", [None, "holding", "fading"])
@pytest.mark.parametrize("name", NETWORKS)
def test_against_the_reference(name, core):
    check(complete_text(name, core), structures())


@pytest.mark.parametrize("density", [(2.0, 5.0), (0.0, 0.2), (50.0, 60.0)])
@pytest.mark.parametrize("a", [1.9, 2.9, 3.4])
@pytest.mark.parametrize("name", ["near and far", "stages"])
def test_each_part_of_the_core(name, a, density):
    optional = core_arrays(len(ELEMENTS), "holding", density=density)
    check(model_text(name, optional=optional), [crystal(ELEMENTS, a=a)])


@pytest.mark.parametrize("n_species", [1, 2, 4, 5, 9, 17])
def test_any_number_of_elements(n_species):
    elements = tuple(MANY_ELEMENTS[:n_species])
    text = complete_text("far and near, per element", elements=elements)
    check(text, [crystal(elements, (2, 2, 3), a=3.3)])


@pytest.mark.parametrize("core", [None, "holding"])
@pytest.mark.parametrize(
    "nodes",
    [
        "features radial 12 11 3 species 1 1 1 channels 3 4 1 bias",
        "features radial 1 2 species 1 1 channels 2 5",
        "features radial 5 species 1 channels 3",
        "features radial 5 4 species 1 1 channels 2 3",
        "features radial 5 13 species 1 1 channels 2 4",
        "features radial 13 5 species 1 1 channels 2 4",
        "features radial 3 9 2 species 1 1 1 channels 2 2 1; features radial 10 4 species 1 1"
        " channels 1 2; join 0 1",
        "features radial 7 6 4 species 1 1 1 channels 2 4 2 within 3.4; features radial 9 5"
        " species 1 1 channels 3 4; join 0 1",
        "features radial 7 6 species 1 1 channels 2 4 within 3.4; message 0 radial 3",
    ],
)
def test_low_l_of_one_element_with_and_without_moments(nodes, core):
    last = nodes.count(";")
    network = f"{nodes}; product {last} {last} -> 2x0e; product {last + 1} {last} -> 1x0e"
    frames = [crystal(["W"], (2, 2, 3), rattle=0.3), cluster(["W"]), Atoms("W")]
    check(complete_text(network, core, ("W",)), frames)


def test_products_of_the_same_inputs_with_shared_and_own_weights():
    space = "2x0e 1x1o 1x2e"
    products = "; ".join(f"product 0 0 -> {space}{own}" for own in ("", "", *[" per-element"] * 2))
    network = f"{PLAIN}; {products}; join 2 1; join 3 4; dot 5 6"
    check(model_text(network), structures())


def test_more_atoms_than_one_group_of_batches():
    check(model_text("near and far"), [crystal(ELEMENTS, (5, 5, 5), rattle=0.3, a=3.9)])


def test_site_virials_belong_to_the_neighbour():
    text = complete_text("near and far")
    atoms = Atoms("MoO", [(0, 0, 0), (1.9, 0.7, -0.4)])
    reference, bond = Reference(text), atoms.positions[1]

    def energies(change):
        return reference.energies(Atoms("MoO", [(0, 0, 0), bond + change]))

    slopes = np.array([energies(step) - energies(-step) for step in 1e-5 * np.eye(3)]).T / 2e-5
    expected = [-np.outer(bond, slopes[1]), -np.outer(bond, slopes[0])]
    assert_close(lists_for(text, [atoms]).site_virials(potential(text)), expected, 1e-7)


@pytest.mark.parametrize("name", LOCAL)
def test_grades_use_the_true_lengths(name):
    text, atoms = complete_text(name), crystal(ELEMENTS, a=2.9)
    reference, lists = Reference(text), lists_for(text, [atoms])
    descriptors, grades = reference.descriptors(atoms), reference.grades(atoms)
    for isa in ISAS:
        assert_close(lists.descriptors(potential(text, isa)), descriptors, 1e-10)
        assert_close(lists.grades(potential(text, isa)), grades, 1e-10)


@pytest.mark.parametrize("name", NETWORKS)
def test_finite_differences(name):
    text, rng = complete_text(name), np.random.default_rng(0)
    atoms = charged(crystal(ELEMENTS, (3, 2, 2), rattle=0.3))
    move, strain = rng.normal(size=(len(atoms), 3)), rng.normal(0, 0.2, (3, 3))

    def results(step):
        moved = atoms.copy()
        moved.positions += step * move
        moved.set_cell(moved.cell @ (np.eye(3) + step * strain), scale_atoms=True)
        return lists_for(text, [moved]).evaluate(potential(text))

    _, forces, (virial,), _ = results(0.0)
    a, b, c, d = (results(k * 2e-5)[0][0] for k in (-2, -1, 1, 2))
    expected = -np.sum(virial * strain) - np.sum(forces * move)
    assert (a - 8 * b + 8 * c - d) / 24e-5 == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", NETWORKS)
def test_invariance(name):
    text, atoms = complete_text(name), charged(crystal(ELEMENTS, (2, 1, 2)))
    _, forces, _, energies = lists_for(text, [atoms]).evaluate(potential(text))
    order = np.random.default_rng(0).permutation(len(atoms))
    matrix = -Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()
    turned = atoms[order]
    turned.set_cell(atoms.cell @ matrix)
    turned.positions = turned.positions @ matrix + [7.0, -3.0, 0.4]
    _, turned_forces, _, turned_energies = lists_for(text, [turned]).evaluate(potential(text))
    assert_close(turned_energies, energies[order], 1e-11)
    assert_close(turned_forces, forces[order] @ matrix, 1e-10)


def test_the_core_leaves_ordinary_atoms_and_the_bare_network_alone():
    without = model_text("near and far")
    narrow = model_text("near and far", optional=core_arrays(3, "holding", 1.5, (50.0, 60.0)))
    lists = lists_for(without, [crystal(ELEMENTS)])
    parameters = potential(without).content()["parameters"]
    pairs = [
        (potential(narrow), potential(without)),
        tuple(
            potential(text).bare(parameters) for text in (complete_text("near and far"), without)
        ),
    ]
    for first, second in pairs:
        for a, b in zip(lists.evaluate(first), lists.evaluate(second), strict=True):
            np.testing.assert_array_equal(a, b)


@pytest.mark.parametrize("isa", ISAS)
@pytest.mark.parametrize("name", NETWORKS)
def test_derivatives_by_the_parameters(name, isa):
    text, rng = model_text(name), np.random.default_rng(1)
    model, lists = potential(text, isa), lists_for(text, structures())
    parameters = model.content()["parameters"]
    directions = rng.normal(size=(6, len(parameters)))

    def changes(direction):
        values = [
            lists.evaluate(model.bare(parameters + k * 1e-4 * direction)) for k in (-2, -1, 1, 2)
        ]
        return [(a - 8 * b + 8 * c - d) / 12e-4 for a, b, c, d in zip(*values, strict=True)][:3]

    parts = [np.array(part) for part in zip(*map(changes, directions), strict=True)]
    seeds = [rng.normal(size=part.shape[1:]) for part in parts]
    terms = [np.tensordot(part, seed, seed.ndim) for part, seed in zip(parts, seeds, strict=True)]
    bare = model.bare(parameters)
    assert_close(directions @ lists.loss_gradient(bare, *seeds), sum(terms), 1e-8)
    assert_close(directions @ lists.loss_gradient(bare, seeds[0]), terms[0], 1e-8)

    n, atoms = lists.n_structures, lists.n_atoms
    rows = np.arange(n), n + 3 * np.arange(atoms), n + 3 * atoms + 6 * np.arange(n)
    jacobian = np.empty((len(parameters), 7 * n + 3 * atoms), np.float32)
    lists.jacobian(bare, *rows, jacobian)
    parts[2] = parts[2][..., *VOIGT]
    expected = np.hstack([part.reshape(len(directions), -1) for part in parts])
    assert_close(directions @ jacobian, expected, 2e-5)


@pytest.mark.parametrize("suffix", ["", " per-element"])
def test_a_join_of_features_and_weights_for_each_element_cost_nothing(suffix):
    single = (
        "features radial 5 4 3 species 1 1 1 channels 5 3 1; product 0 0 -> 6x0e 3x1o 1x2e; dot 1 0"
    )
    joined = f"{NEAR}; {FAR}; {CUBIC.format(suffix)}"
    assert potential(model_text(joined)).operations == potential(model_text(single)).operations


def test_the_content_of_a_file():
    text = complete_text("functions")
    odd = text.replace("within 3.4", "WITHIN\t 0.34D1").replace("sigmoid", "Sigmoid # of two")
    content = potential(odd).content()
    expected = NETWORKS["functions"].replace("3.4", "0.34e1").split("; ")
    assert content["node_lines"] == expected
    arrays = Reference(text).arrays
    assert set(content["optional"]) == {"core.distance", "core.density", "core.screening", "grade"}
    for name, values in content["optional"].items():
        np.testing.assert_array_equal(values, arrays[name])


def refusal(text):
    with pytest.raises(EtnError) as caught:
        potential(text)
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "word"),
    [
        ("near only", "within"),
        ("shared per element", "per-element"),
        ("a function last", "function"),
        ("plain", "core.screening"),
    ],
)
def test_format_1_refuses_each_by_name(name, word):
    text = complete_text(name).replace("etn 2", "etn 1")
    line = next(k for k, line in enumerate(text.splitlines(), 1) if word in line)
    assert re.match(rf"test, line {line}: .*{word}.* needs format version 2", refusal(text))


def test_both_versions_evaluate_alike():
    text = complete_text("plain", "fading")
    lists = lists_for(text, structures())
    old, new = (lists.evaluate(potential(t)) for t in (text.replace("etn 2", "etn 1"), text))
    np.testing.assert_array_equal(old[1], new[1])


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("near only", "within 3.4", "within 4.7", "line 5: .* beyond the cutoff"),
        ("near only", "within 3.4", "within 1.2", "line 5: .* inner radius"),
        ("near only", "within 3.4", "within", "line 5: the line ends where the radius"),
        ("three joined", "2 within 3.4", "2 within 3", "line 7: .* at most two cutoffs"),
        ("shared per element", "per-element shares", "shares", "line 7: .* both be 'per-element'"),
        ("functions", "sigmoid", "tanh", "line 8: .* 'tanh'; the functions are sigmoid hyperbola"),
        ("functions", "function 2", "function 0", "line 8: .* only 0e channels"),
        ("plain", "end", "array core.energy 3\n0 0 0\nend", "not both"),
        ("plain", "screening 3 3 2\n1.1 ", "screening 3 3 2\n0.0 ", "screening .* positive"),
        ("plain", "1.1 1.4 1.1", "1.1 1.4 1.2", "screening must be symmetric"),
        ("plain", "etn 2", "etn 4", "line 1: format version 4 is newer"),
    ],
)
def test_bad_files(name, old, new, cause):
    text = complete_text(name)
    assert old in text
    assert re.search(cause, refusal(text.replace(old, new)))


def test_the_screening_needs_the_other_arrays_of_the_core():
    optional = {"core.screening": core_arrays(3, "holding")["core.screening"]}
    text = model_text(f"{PLAIN}; linear 0 -> 1x0e", optional=optional)
    assert "core.screening must come together" in refusal(text)
