"""The trainer's predictions and gradients, against the kernel's MD path and finite differences."""

import itertools

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.calculators.singlepoint import SinglePointCalculator

import etn
from etn.data._packed import Packed
from etn.fitting.batches import intake, learner, start
from etn.fitting.batches.blueprint import Blueprint
from etn.fitting.batches.loss import Residuals
from etn.fitting.batches.soap import Soap
from etn.fitting.settings import Settings
from etn.fitting.team import Team
from etn.model.evaluator import VOIGT, instruction_sets
from samples import assert_close

ELEMENTS = ("Al", "Cs", "Cu", "Fe", "H", "Li", "Mo", "O", "Pu", "S", "Si")
NETWORKS = {
    "default": None,
    "one shell": "features radial 3 5 channels 1 2 pairs; normalise 0; layer 1 -> 5 ramp;"
    " layer 2 -> 1 none per-element",
    "no outer shell": "features radial 4 channels 35 pairs bias within 4.0; layer 0 -> 1 none",
    "folded": "features radial 4 3 2 2 2 2 2 channels 2 2 1 1 1 1 1 pairs; normalise 0;"
    " linear 1 -> 6x0e 5x1o per-element; product 2 2 -> 2x0e 1x1o per-element;"
    " linear 1 -> 2x0e 1x1o; dot 3 4",
}


def structures():
    """Cells, a slab, a cluster with a close pair and a lone atom. Some lack a label."""
    rng, result = np.random.default_rng(0), []
    for index in range(7):
        atoms = bulk("Cu", a=3.7 + 0.2 * index, cubic=True).repeat((1, 1, 1 + index % 3))
        atoms.symbols = rng.choice(ELEMENTS, len(atoms))
        atoms.set_cell(atoms.cell + rng.normal(0, 0.2, (3, 3)), scale_atoms=True)
        atoms.rattle(0.2, rng=rng)
        result.append(atoms)
    result[0].symbols, result[1].pbc = "Cu4", (True, True, False)
    result.append(Atoms(ELEMENTS, np.cumsum(rng.uniform(0.6, 1.2, (len(ELEMENTS), 3)), axis=0)))
    result.append(Atoms("Mo"))
    for index, atoms in enumerate(result):
        labels = {"energy": rng.normal(), "forces": rng.normal(size=(len(atoms), 3))}
        labels |= {"stress": rng.normal(0, 0.05, 6)} if atoms.pbc.all() else {}
        labels.pop({2: "energy", 3: "forces"}.get(index), None)
        atoms.calc = SinglePointCalculator(atoms, **labels)
        atoms.info["force_weight"] = 1 + index % 2
    return result


class Case:
    def __init__(self, network, folder):
        settings = Settings.of(
            {"shape": NETWORKS[network], "embedding": [3, 6], "valid_fraction": 0}
        )
        self.plan = plan = Blueprint.asked(settings, ELEMENTS)
        self.scales = start.scales(plan.kinds, plan.shapes)
        rng = np.random.default_rng(1)
        arrays = start.random_arrays(ELEMENTS, plan.kinds, plan.shapes, 0)
        arrays = {n: x + rng.normal(0, self.scales[n], x.shape) for n, x in arrays.items()}
        self.model = plan.model(arrays, rng.normal(0, 0.1, len(ELEMENTS)))
        self.arrays, self.offsets = plan.arrays(self.model)
        self.frames = intake.take_in([structures()], None, settings, folder).shards[0].trained()

    def learner(self, threads=1, **changes):
        memory = learner.Memory(self.arrays | changes)
        arguments = self.scales, self.offsets, memory, Team(threads)
        return learner.Learner(self.plan.arrangement, ELEMENTS, *arguments)


@pytest.mark.parametrize("isa", instruction_sets())
@pytest.mark.parametrize("network", NETWORKS)
def test_predictions_are_those_of_the_saved_model(network, isa, tmp_path, monkeypatch):
    monkeypatch.setenv("ETN_ISA", isa)
    case = Case(network, tmp_path)
    found, calculator = case.learner().predict(case.frames), etn.Calculator(case.model)
    for k, atoms in enumerate(structures()):
        rows = slice(case.frames.starts[k], case.frames.starts[k] + len(atoms))
        assert found.energies[k] == pytest.approx(
            calculator.get_potential_energy(atoms), 2e-5, 2e-5
        )
        assert_close(found.forces[rows], calculator.get_forces(atoms), 2e-5)
        if atoms.pbc.all():
            stress = found.strains[k][*VOIGT] / atoms.get_volume()
            assert_close(stress, calculator.get_stress(atoms), 2e-5)


@pytest.mark.parametrize(
    ("network", "isa"),
    [
        ("default", instruction_sets()[-1]),
        *itertools.product([*NETWORKS][1:], instruction_sets()[:2]),
    ],
)
def test_the_gradient_matches_finite_differences(network, isa, tmp_path, monkeypatch):
    """The differences are of the kernel's predictions, in double precision."""
    monkeypatch.setenv("ETN_ISA", isa)
    case = Case(network, tmp_path)
    gradient, _ = case.learner().gradient(case.frames)

    def loss(name, change):
        model = case.model.with_arrays({name: case.model.arrays[name] + change})
        lone = case.offsets + model.lone_network() + (change if name == "lone_energy" else 0)
        model = model.with_arrays({"lone_energy": lone})
        lists = model.neighbour_lists(*structures())
        energies, forces, virials, *_ = lists.evaluate(model.potential)
        found = learner.Predictions(energies, forces, -virials)
        return Residuals(case.frames, found).sums()[0, 0] / case.frames.n_atoms

    rng = np.random.default_rng(2)
    names = [name for name in gradient if gradient[name].any()]
    assert len(names) >= len(gradient) - 1
    for name in {*names[:4], *names[-2:], *rng.choice(names, 4)}:
        step = 1e-5 * case.scales[name] * rng.normal(size=gradient[name].shape)
        expected = (loss(name, step) - loss(name, -step)) / 2
        size = np.linalg.norm(gradient[name] * step)
        assert (gradient[name] * step).sum() == pytest.approx(expected, abs=1e-3 * size), name


def test_chunks_and_threads_change_no_gradient(tmp_path, monkeypatch):
    case = Case("default", tmp_path)
    whole, sums = case.learner().gradient(case.frames)
    monkeypatch.setattr(learner, "CHUNK_ATOMS", 15)
    one, three = (case.learner(threads).gradient(case.frames) for threads in (1, 3))
    assert_close(one[1], sums, 1e-5)
    for name, values in whole.items():
        assert np.array_equal(one[0][name], three[0][name])
        assert np.linalg.norm(one[0][name] - values) <= 1e-4 * np.linalg.norm(values)


def test_soap_is_not_slowed_by_inputs_that_are_nearly_alike():
    """Least squares with a condition number of a million, against NumPy's solution."""
    rng = np.random.default_rng(0)
    inputs = (
        rng.normal(size=(400, 20))
        * np.geomspace(1, 1e-3, 20)
        @ np.linalg.qr(rng.normal(size=(20, 20)))[0]
    )
    outputs = inputs @ rng.normal(size=(20, 16))
    weights, soap = np.zeros((20, 16), np.float32), Soap((20, 16))
    for step in range(600):
        gradient = (inputs.T @ (inputs @ weights - outputs)).astype(np.float32)
        weights -= 0.1 * (1 - step / 600) * soap.direction(gradient, step)
    assert abs(weights - np.linalg.lstsq(inputs, outputs, rcond=None)[0]).max() < 0.1


def test_packed_structures_keep_their_labels_and_weights(tmp_path):
    path = intake.take_in([structures()], None, Settings(), tmp_path).shards[0].path
    for before, after in zip(structures(), etn.read(path), strict=True):
        assert before == after
        assert after.info.get("force_weight", 1) == before.info["force_weight"]
        assert before.calc.results.keys() == after.calc.results.keys() - {"free_energy"}
        for key, value in before.calc.results.items():
            assert_close(after.calc.results[key], value, 1e-6)


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("forces", lambda x: x[1:], "'forces' has the extents"),
        ("forces", lambda x: None, "lack the array 'forces'"),
        ("numbers", lambda x: x + 0.5, "'numbers' cannot hold"),
        ("numbers", lambda x: np.where(np.arange(len(x)) == 5, 0, x), "frame 1 .* numbers"),
        ("cells", lambda x: np.where(x == x[2, 0, 0], np.nan, x), "frame 2 .* cells"),
        ("stresses", np.nan_to_num, "frame 7 has a stress, but"),
        ("weights", lambda x: -x, "frame 0 .* weights"),
        ("groups", lambda x: x.astype(object), "cannot read packed"),
    ],
)
def test_a_spoilt_packed_file_is_refused_by_name(name, spoil, message, tmp_path):
    frames = (
        intake.take_in([structures()], None, Settings(valid_fraction=0), tmp_path)
        .shards[0]
        .trained()
    )
    arrays = vars(frames) | {name: spoil(getattr(frames, name))}
    np.savez(path := tmp_path / "bad.npz", **{k: x for k, x in arrays.items() if x is not None})
    for read in Packed.load, etn.read:
        with pytest.raises(etn.EtnError, match=f"bad.npz: .*{message}"):
            read(path)
