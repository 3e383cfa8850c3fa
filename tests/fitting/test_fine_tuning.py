"""Fits that start from another model."""

import numpy as np
import pytest

import etn
from etn.data import labels
from etn.fitting.choosing.designs import Design
from labelled import emt_cells, interruption, quick_fit, relabelled, rmse

ALLOY = ("Ag", "Cu")


@pytest.fixture(scope="module")
def parent():
    return quick_fit(emt_cells(ALLOY), notes="Data by EMT.")


def test_another_zero_of_energy_fits_as_well(parent):
    data = emt_cells(ALLOY, seed=3)
    shifted = [
        relabelled(a, energy=labels(a).energy - 5300 * a.symbols.count("Cu") + 7 * len(a))
        for a in data
    ]
    same, moved = (quick_fit(d, start_from=parent, shape=None, steps=2) for d in (data, shifted))
    assert np.all(np.array(rmse(moved, shifted)) < 1.1 * np.array(rmse(same, data)))


def test_absent_elements_are_named_and_the_credit_is_kept(parent):
    with pytest.warns(etn.EtnWarning, match="the data have no Ag"):
        model = quick_fit(emt_cells(), start_from=parent, shape=None, steps=1)
    assert model.elements == ALLOY
    assert sum("Data by EMT." in note for note in model.notes) == 1
    assert sum("Training RMSE" in note for note in model.notes) == 1


def test_a_network_of_two_ranges_takes_new_elements_and_other_shapes():
    design = Design(2, 4.6, near=3.4)
    parent = quick_fit(emt_cells(ALLOY), shape=design.shape(), steps=2)
    data = emt_cells(("Ag", "Cu", "Ni"), 12)
    wider = quick_fit(data, start_from=parent, shape=None, steps=0)
    test = emt_cells(ALLOY, 4, seed=1)
    assert rmse(wider, test)[1] == pytest.approx(rmse(parent, test)[1], rel=1e-6)
    small = quick_fit(emt_cells(ALLOY), start_from=parent, shape=None, size="small", steps=4)
    assert rmse(small, test)[1] < 0.2


def test_resuming_notices_another_parent(parent, tmp_path):
    keywords = {"output": tmp_path / "m.etn", "shape": None, "steps": 1}
    with interruption():
        quick_fit(emt_cells(ALLOY), start_from=parent, **keywords)
    other = quick_fit(emt_cells(ALLOY), steps=1)
    with pytest.raises(etn.EtnError, match="another model to start from"):
        quick_fit(emt_cells(ALLOY), start_from=other, resume=True, **keywords)
    quick_fit(emt_cells(ALLOY), start_from=parent, resume=True, **keywords)
