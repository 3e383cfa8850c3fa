"""`etn shrink` on cells that are model-labelled with EMT."""

import re

import pytest

import etn
from etn.data import write
from labelled import emt_cells, quick_fit, rmse


@pytest.fixture(scope="module")
def wide():
    return quick_fit(emt_cells(), shape="8,3,4,1,3/3/2/2,1,end_cores=false", notes=["A credit."])


def test_the_command_keeps_within_the_loss(wide, etn_command, short_searches):
    cells, others = emt_cells(), emt_cells(count=10, seed=1)
    write("train.xyz", cells)
    wide.save("wide.etn")
    status, _, err = etn_command("shrink", "wide.etn", "train.xyz", "-o", "m.etn", "--max-loss", 25)
    assert status == 0 and "Shrunk from" in err
    model = etn.load("m.etn")
    assert model.potential.operations < 0.7 * wide.potential.operations
    assert rmse(model, cells)[1] <= 1.25 * rmse(wide, cells)[1]
    assert rmse(model, cells)[0] <= 1.75 * rmse(wide, cells)[0]
    assert rmse(model, others)[1] < 1.5 * rmse(wide, others)[1]
    assert {"grade", "core.distance"} <= model.arrays.keys()
    assert any(note.endswith("A credit.") for note in model.notes)

    status, _, err = etn_command("shrink", "wide.etn", "train.xyz", "-o", "wide.etn")
    assert status == 1 and "would overwrite the model" in err


def test_a_cost_in_place_of_a_loss(wide):
    def shrunk(most):
        model = etn.shrink(wide, emt_cells(), max_cost=most, harden=False, verbose=False)
        assert model.potential.operations < wide.potential.operations or model.cutoff < wide.cutoff
        return float(re.search(r"Shrunk from about 0.60 to (\S+) times", " ".join(model.notes))[1])

    first = shrunk(0.55)
    assert shrunk(first - 0.01) < first <= 0.55  # so it had cut no further than it must


@pytest.mark.parametrize(
    ("model", "keywords", "words"),
    [
        ("Mo.etn", {}, "it is for Mo, but the data have Cu"),
        (None, {"max_loss": -1}, "max_loss must be"),
        (None, {"max_loss": "5%"}, "max_loss must be"),
        (None, {"cutoff": 4.0}, "takes no cutoff"),
    ],
)
def test_bad_input(wide, model, keywords, words):
    with pytest.raises(etn.EtnError, match=words):
        etn.shrink(model or wide, emt_cells(), verbose=False, **keywords)
