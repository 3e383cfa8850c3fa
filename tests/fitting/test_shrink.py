"""The cuts of `etn shrink` against the uncut network, and its choice along the path."""

from dataclasses import replace

import numpy as np
import pytest

import etn
from etn.fitting.choosing.designs import Design
from etn.fitting.shrinking.cuts import Draft, cuts
from etn.fitting.shrinking.driver import _last_within
from etn.fitting.shrinking.path import Station
from etn.fitting.training_set.dataset import Score
from etn.model.arrays import Axis, Role
from etn.model.channels import blocks, size, without_channel
from etn.model.nodes import array_shapes, array_specs
from labelled import emt_cells
from samples import assert_close

DESIGNS = [
    Design(1, 4.6, size="tiny"),
    Design(1, 4.6, size="tiny", topology="tree"),
    Design(2, 4.6, size="small"),
    Design(2, 4.6, near=3.4),
    Design(2, 4.6, near=3.4, topology="tree"),
]


def random_model(design):
    return etn.Model.random(["Cu", "Ni"][: design.n_species], design.shape(), design.cutoff)


def forces(model):
    atoms = emt_cells(count=2)[1].copy()
    atoms.symbols[:2] = model.elements[-1]
    return etn.Calculator(model).get_forces(atoms)


@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_a_channel_that_others_can_stand_for_goes_without_a_trace(design):
    model, rng = random_model(design), np.random.default_rng(0)
    specs = array_specs(model.nodes, design.n_species).values()
    assert len(blocks(model.nodes)) >= 3
    for block in blocks(model.nodes):
        arrays, mixing = dict(model.arrays), None
        for spec in specs:
            irrep = spec.irreps[-1] if spec.irreps else type(block.irrep).harmonic(0)
            if (spec.node, irrep) == block and spec.role in (Role.RADIAL, Role.BIAS, Role.CORE):
                arrays[spec.name] = arrays[spec.name].copy()
                rows = np.moveaxis(arrays[spec.name], spec.axis(Axis.OUTPUT), 0)
                mixing = rng.normal(size=len(rows) - 1) if mixing is None else mixing
                rows[0] = np.tensordot(mixing, rows[1:], 1)
        try:
            nodes, fewer = without_channel(model.nodes, arrays, block)
        except etn.EtnError:
            assert len(mixing) == 0
            continue
        before, after = replace(model, arrays=arrays), replace(model, nodes=nodes, arrays=fewer)
        assert after.n_parameters < before.n_parameters
        assert_close(forces(after), forces(before), 1e-8)


@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_any_row_of_cuts_leaves_a_network_that_runs(design):
    model, rng, made = random_model(design), np.random.default_rng(1), 0
    draft = Draft(model.nodes, model.cutoff, dict(model.arrays))
    for _ in range(15):
        options = list(cuts(draft.nodes))
        try:
            draft = options[rng.integers(len(options))](draft)
        except etn.EtnError:
            continue
        made += 1
        shapes = {name: values.shape for name, values in draft.arrays.items()}
        assert shapes == array_shapes(draft.nodes, design.n_species)
        assert np.isfinite(forces(replace(model, **draft._asdict()))).all()
    assert made >= 10


@pytest.mark.parametrize("design", DESIGNS[1:], ids=str)
def test_networks_that_are_no_train_can_be_compressed(design):
    model = random_model(design)
    cells = emt_cells(model.elements, 6)
    same, near = model.compress(cells), model.compress(cells, tolerance=0.5)
    assert same.nodes == model.nodes and near.n_parameters < model.n_parameters
    assert_close(forces(same), forces(model), 1e-8)
    least = model.compress(cells, max_rank=1)
    assert {size(least.nodes, block) for block in blocks(least.nodes)} == {1}


@pytest.mark.parametrize(("bias", "last"), [(0.0, 5), (0.04, 3), (-0.04, 7), (0.2, None)])
def test_full_fits_correct_what_the_path_predicts(bias, last):
    stages = [Station(None, 10 - k, Score(1, 1, 1 + 0.02 * k, None), None) for k in range(10)]
    found = _last_within(iter(stages), 0.105, lambda stage: stage.score.force - 1 + bias)
    assert found is (None if last is None else stages[last])
