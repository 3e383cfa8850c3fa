"""Scaled bases, pairs, normalised vectors, layers, added repulsion, embeddings and descriptors."""

import re

import numpy as np
import pytest
from ase import Atoms

from etn import _kernel
from etn.errors import EtnError
from model_texts import (
    ELEMENTS,
    FORMAT_3,
    complete_text,
    core_arrays,
    format_3_text,
    lists_for,
    model_text,
    potential,
)
from reference import Reference
from samples import ELEMENTS as MANY_ELEMENTS
from samples import assert_close, cluster, crystal

ISAS = _kernel.instruction_sets()


def structures():
    """A crystal, pairs inside the core and beyond the inner cutoff, a lone atom and a cluster."""
    close = Atoms("MoOW", [(0, 0, 0), (0.9, 0.3, 0.1), (0.2, 2.1, 0.4)])
    apart = Atoms("OW", [(0, 0, 0), (3.0, 2.0, 1.5)])
    return [crystal(ELEMENTS), close, apart, Atoms("O"), cluster(ELEMENTS, 5)]


def check(text, frames, elements=ELEMENTS):
    """The kernel runs the model restricted to `elements`, and the reference runs the file."""
    reference, whole = Reference(text), _kernel.ParsedModel(text.encode(), "test")
    expected = [reference.evaluate(atoms) for atoms in frames]
    part = whole.restricted([whole.content()["elements"].index(name) for name in elements])
    lists = _kernel.Structures(reference.cutoff)
    for atoms in frames:
        lists.add(atoms.positions, [*map(elements.index, atoms.symbols)], atoms.cell[:], atoms.pbc)
    grades = None
    if "grade" in reference.arrays:
        grades = np.concatenate([reference.grades(atoms) for atoms in frames])
    starts = np.cumsum([*map(len, frames)])[:-1]
    for isa in ISAS:
        model = part.potential(isa)
        for mixed, tolerance in (False, 1e-10), (True, 2e-4):
            _, forces, virials, energies = lists.evaluate(model, mixed=mixed)
            found = zip(np.split(energies, starts), np.split(forces, starts), virials, strict=True)
            for values, wanted in zip(found, expected, strict=True):
                for value, name in zip(values, ("energies", "forces", "virial"), strict=True):
                    assert_close(value, wanted[name], tolerance)
        if grades is not None:
            assert_close(lists.grades(model), grades, 1e-10)


@pytest.mark.parametrize(("embedded", "scaled"), [(True, True), (False, False)])
@pytest.mark.parametrize("name", FORMAT_3)
def test_against_the_reference(name, embedded, scaled):
    check(format_3_text(name, embedded=embedded, scaled=scaled), structures())


@pytest.mark.parametrize("n_species", [1, 2, 17])
def test_any_number_of_elements_in_any_order(n_species):
    elements = MANY_ELEMENTS[-n_species:][::-1]
    text = format_3_text(elements=tuple(MANY_ELEMENTS))
    check(text, [crystal(elements, (3, 3, 1), a=3.3)], elements)


@pytest.mark.parametrize("core", ["holding", "fading"])
def test_restricting_an_older_format(core):
    nodes = "features radial 4 3 species 2 1 channels 2 2 factors 2 bias; features radial 3 species"
    nodes += " 2 channels 2; product 0 1 -> 2x0e per-element; linear 2 -> 1x0e"
    check(complete_text(nodes, core), [crystal(["W", "Mo"], a=2.9)], ["W", "Mo"])


def test_added_repulsion_up_to_the_cutoff_and_in_older_networks():
    distances = core_arrays(len(ELEMENTS), "added")["core.distance"]
    distances[0, 0] = 0.0, 4.6
    text = model_text("plain", optional={"core.distance": distances}).replace("etn 2", "etn 3")
    check(text, structures()[:2])


def test_forces_are_finite_differences():
    text, atoms = format_3_text(embedded=False), crystal(ELEMENTS, a=2.8)
    model, step = potential(text), 1e-5 * np.random.default_rng(0).normal(size=(len(atoms), 3))
    moved = [atoms.copy(), atoms.copy()]
    moved[0].positions += step
    moved[1].positions -= step
    ahead, behind = lists_for(text, moved).evaluate(model)[0]
    forces = lists_for(text, [atoms]).evaluate(model)[1]
    assert (behind - ahead) / 2 == pytest.approx(np.sum(forces * step), rel=1e-7)


@pytest.mark.parametrize("name", FORMAT_3)
def test_derivatives_by_the_parameters(name):
    text, rng = format_3_text(name, embedded=False, scaled=False), np.random.default_rng(0)
    model, lists = potential(text), lists_for(text, [crystal(ELEMENTS)])
    parameters = model.content()["parameters"]
    weights, step = rng.normal(size=(lists.n_atoms, 3)), 1e-6 * rng.normal(size=len(parameters))

    def loss(values):
        energies, forces, *_ = lists.evaluate(model.bare(values))
        return energies[0] + np.sum(weights * forces)

    bare = model.bare(parameters)
    gradient = lists.loss_gradient(bare, [1.0], weights)
    change = (loss(parameters + step) - loss(parameters - step)) / 2
    assert gradient @ step == pytest.approx(change, rel=1e-6)
    rows = np.zeros((len(parameters), 1 + weights.size), np.float32)
    lists.jacobian(bare, [0], 1 + 3 * np.arange(lists.n_atoms), [-1], rows)
    assert_close(rows @ np.append(1.0, weights), gradient, 1e-4)


def test_derivatives_by_the_parameters_refuse_a_scaled_basis():
    text = format_3_text(embedded=False)
    model, lists = potential(text), lists_for(text, [Atoms("O")])
    with pytest.raises(EtnError, match="scaled basis can only be fitted in batches"):
        lists.loss_gradient(model, [1.0])
    with pytest.raises(EtnError, match="scaled basis can only be fitted in batches"):
        lists.jacobian(model, [0], [-1], [-1], np.zeros((model.n_parameters, 1), np.float32))


def test_embeddings_must_be_multiplied_out_for_valid_species():
    parsed = _kernel.ParsedModel(format_3_text().encode(), "test")
    with pytest.raises(EtnError, match="must be restricted to some elements"):
        parsed.potential()
    for species, message in ([], "at least one"), ([0, 3], "no species 3"), ([1, 1], "O is asked"):
        with pytest.raises(EtnError, match=message):
            parsed.restricted(species)


def test_a_restriction_beyond_the_limit_is_refused():
    arrays = {"embedding.elements": (20, 1), "embedding.centre": (20, 1)}
    arrays |= {"embedding.neighbour": (20, 1), "embedding.hidden": (1, 1), "lone_energy": (20,)}
    arrays |= {"0.R0": (2, 512, 24), "0.R1": (2, 512, 24), "1.W0e": (1, 513)}
    text = f"etn 3\nelements {' '.join(MANY_ELEMENTS)}\ncutoff 5\nbasis chebyshev 1 0 2\n"
    text += "embedding 1 1\nnode 0 features radial 24 24 channels 512 512 pairs\n"
    text += "node 1 linear 0 -> 1x0e\n"
    for name, shape in arrays.items():
        text += f"array {name} {' '.join(map(str, shape))}\n{'0 ' * np.prod(shape)}\n"
    with pytest.raises(EtnError, match="for 20 elements the model would have over 8,000,000"):
        _kernel.ParsedModel(f"{text}end\n".encode(), "test").restricted(range(20))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("scaled 2", "scaled 1", "the envelope's power must be"),
        ("scaled 2", "chebyshev 1 0 2", "array length needs 'basis scaled'"),
        ("array length 3\n.*\n", "", "array length is missing"),
        ("array length 3\n1.7", "array length 3\n0", "must be from 0.01 to 20"),
        ("embedding 2 5", "input q scalar 0 1 1", "'basis scaled' cannot have inputs"),
        ("normalise 2", "message 2 radial 2", "'basis scaled' cannot have a message"),
        ("normalise 2", "pool 2", "a message or a pool has no descriptor"),
        ("normalise 2", "normalise 3", "an input node must be"),
        ("embedding 2 5", "embedding 0 5", "the size of an element's embedding must be"),
        ("embedding 2 5", "embedding 2 4", "array embedding.centre must be 4"),
        ("embedding 2 5\n", "", "no array 'embedding.elements'"),
        ("channels 2 1 pairs", "channels 2 pairs", "one count for each l"),
        ("channels 2 1 pairs", "species 1 1 channels 2 1 pairs", "expected 'channels'"),
        ("channels 2 1 pairs", "channels 2 1 pairs factors 2", "should end before 'factors'"),
        ("-> 4 ramp", "-> 4 relu", "there is no function 'relu'"),
        ("-> 4 ramp", "-> 4", "ends where the function's name should be"),
        ("-> 4 ramp", "-> 513 ramp", "the width of a layer must be"),
        ("layer 8 9 ->", "layer 8 9 7 ->", "expected '->'"),
        ("-> 1 none", "-> 2 none", "must end with a node"),
        ("descriptor 8", "descriptor 11", "the node after 'descriptor' must be"),
        ("descriptor 8", "descriptor 7", "array grade must be 171"),
        ("\nend", "\narray core.energy 3\n0 0 0\nend", "must come together"),
        (
            "\nend",
            "\narray core.energy 3\n0 0 0\narray core.density 3 2\n1 2 1 2 1 2\nend",
            "the only core is core.distance alone",
        ),
        (r"(core.distance 3 3 2\n)\S+", r"\g<1>3", "core.distance must be symmetric, with rising"),
    ],
)
def test_refused_lines(old, new, message):
    text, count = re.subn(old, new, format_3_text())
    assert count == 1
    with pytest.raises(EtnError, match=rf"^test, line \d+: .*{re.escape(message)}"):
        _kernel.ParsedModel(text.encode(), "test")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("chebyshev 1.2 0.1 3", "scaled 2"),
        ("node 0", "embedding 1 1\nnode 0"),
        ("species 2 1 1 channels 2 2 1", "channels 2 2 1 pairs"),
        ("function 2 hyperbola", "function 2 ramp"),
        ("function 2 hyperbola", "normalise 2"),
        ("function 2 hyperbola", "layer 2 -> 1 none"),
        ("hyperbola", "hyperbola\ndescriptor 1"),
    ],
)
def test_an_older_version_cannot_use_the_new_terms(old, new):
    with pytest.raises(EtnError, match="needs format version 3, but the file starts with 'etn 2'"):
        potential(model_text("a function last").replace(old, new))


def test_added_repulsion_needs_version_3_and_a_local_model():
    core = core_arrays(len(ELEMENTS), "added")
    with pytest.raises(EtnError, match="must come together"):
        potential(model_text("plain", optional=core))
    with pytest.raises(EtnError, match="alone cannot go with a message or a pool"):
        potential(model_text("stages", optional=core).replace("etn 2", "etn 3"))
