"""Assembling networks, and the calculator's handling of inputs."""

import pytest
from ase import Atoms
from hypothesis import given, settings
from hypothesis import strategies as st

import etn
from etn.model.model import parse
from etn.model.nodes import Tensor
from forms import form, with_inputs
from reference_structures import StructureReference
from samples import assert_close, calculated, cluster, crystal


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("linear 0 -> 1x2e", "node 1: 3x0e 1x1o cannot give 2e: an order-2 tensor keeps l"),
        ("product 0 0 -> 1x3o", "cannot give 3o: l must lie between"),
        ("product 0 0 -> 1x0o", "cannot give 0o"),
        ("linear 0 -> 1x0e 1x1o; dot 0 1", "node 2: a dot needs equal irreps"),
        ("linear 0 -> 1x0e; linear 0 -> 2x0e shares 1", "can share only with"),
        ("linear 0 -> 1x0e; linear 0 -> 1x0e shares 0", "can share only with"),
        ("dot 0 0; pool 1", "no node can follow a dot"),
        ("pool 1", "the output of an earlier node"),
        ("message 0 radial 99", "radial must be a whole number from 1 to 24"),
        ("pool 0", "must end with a dot"),
        ("average 0", "cannot read 'average 0'"),
    ],
)
def test_faulty_networks(text, message):
    with pytest.raises(etn.EtnError, match=message):
        etn.Network.parse(f"features radial 3 3 species 1 1 channels 2 1; {text}").nodes()


def test_an_output_belongs_to_its_network():
    first, second = etn.Network(), etn.Network()
    second.features(3, [1])
    with pytest.raises(etn.EtnError, match="earlier node of this network"):
        second.pool(first.features(3, [1]))


@st.composite
def networks(draw):
    network = etn.Network()
    outputs = [network.features(2, [2, 1, 1], 2, bias=True)]
    for _ in range(draw(st.integers(1, 5))):
        x, y = (draw(st.sampled_from(outputs)) for _ in "xy")
        kind = draw(st.sampled_from(["linear", "product", "join", "message", "pool"]))
        irreps = draw(st.sampled_from(["1x0e", "2x0e 1x1o", "1x0e 1x1e 2x2e"]))
        arguments = {"linear": (x, irreps), "product": (x, y, irreps), "join": (x, y)}
        try:
            outputs.append(getattr(network, kind)(*arguments.get(kind, (x,))))
        except etn.EtnError:
            continue
    last = outputs[-1]
    network.dot(network.product(draw(st.sampled_from(outputs)), last, last.irreps), last)
    return network


@settings(max_examples=40, deadline=None, derandomize=True)
@given(networks())
def test_any_network_agrees_with_the_reference(network):
    model, atoms = etn.Model.random(["Mo", "W"], network, cutoff=3.5), cluster(["Mo", "W"], 4)
    expected = StructureReference(model.text()).evaluate(atoms)
    assert_close(calculated(model, atoms).get_potential_energies(), expected["energies"], 1e-10)
    assert_close(calculated(model, atoms).get_forces(), expected["forces"], 1e-10)


@pytest.mark.parametrize("end_cores", [True, False])
@pytest.mark.parametrize("order", range(3, 10))
def test_a_tree_has_the_order_asked_for_and_is_balanced(order, end_cores):
    nodes = etn.Shape(3, order, 2, 1, 2, 2, topology="tree", end_cores=end_cores).nodes()
    degrees, depths = [1], [0]
    for node in nodes[1:]:
        degrees.append(sum(degrees[i] for i in node.inputs))
        depths.append(max(depths[i] for i in node.inputs) + (len(node.inputs) == 2))
    assert (degrees[-1], depths[-1]) == (order, (order - 1).bit_length())
    assert any(isinstance(n, Tensor) and len(n.inputs) == 1 for n in nodes) == end_cores
    etn.Model.random(["Mo"], etn.Network(nodes))


def test_a_diagram_names_every_node(tmp_path):
    network = form("messages and a pool").network
    network.draw(tmp_path / "network.svg")
    text = (tmp_path / "network.svg").read_text()
    assert all(f"{k} {str(node).split()[0]}" in text for k, node in enumerate(network.nodes()))
    with pytest.raises(etn.EtnError, match="needs a suffix"):
        network.draw(tmp_path / "network")


def test_the_calculator_never_guesses_an_input():
    model = form("temperature, pair")
    atoms = calculated(model, crystal(model.elements))
    with pytest.raises(etn.EtnError, match="no value electronic_temperature"):
        atoms.get_forces()
    atoms.info["electronic_temperature"] = 6500
    warm = atoms.get_potential_energy()
    assert warm == model.predict(with_inputs(atoms))
    atoms.calc.set(electronic_temperature=300)
    assert atoms.get_potential_energy() != pytest.approx(warm)
    with pytest.raises(etn.EtnError, match="has no global input electron_temperature"):
        etn.Calculator(model, electron_temperature=300)
    with pytest.raises(etn.EtnError, match="no per-atom array magnetic_moments"):
        calculated(form("moments, pair"), Atoms("Mo")).get_forces()


def test_typical_inputs_leave_the_plain_model():
    model = form("all inputs")
    atoms = crystal(model.elements)
    atoms.info["electronic_temperature"] = 4000
    atoms.arrays |= {
        "charges": 0.1 + 0 * atoms.numbers,
        "magnetic_moments": 1 + 0 * atoms.positions,
    }
    assert model.predict(atoms) == pytest.approx(model.without_inputs().predict(atoms), rel=1e-12)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" vector 3.0", " vector 0.0", "line 6: .* centre of a vector, must be positive"),
        (" vector ", " matrix ", "expected 'scalar', 'vector' or 'global'"),
        ("input magnetic_", "input $", "only letters, digits and _"),
        ("node 0", "input q vector 1 1 1\nnode 0", "only one input can be a vector"),
        ("node 0", "input q scalar 1 1 4\ninput p scalar 1 1 4\nnode 0", "more than 256 monomials"),
        ("inputs pair 3", "inputs atom", "needs 'factors'"),
        ("input magnetic", "# input magnetic", "has no 'input' line"),
    ],
)
def test_faulty_input_lines(old, new, message):
    with pytest.raises(etn.EtnError, match=message):
        parse(form("moments, pair").text().replace(old, new).encode(), "m.etn")
