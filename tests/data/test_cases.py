"""Public output files of many codes, each beside an expected.json with its right values."""

import json
import os
import warnings
from pathlib import Path

import numpy as np
import pytest
from ase.formula import Formula

from etn import EtnError, EtnWarning, read
from etn.data import labels

FOLDER = Path(os.environ.get("ETN_DATA", "")).absolute().parent / "cases/formats"
CASES = sorted(path.parent.name for path in FOLDER.glob("*/expected.json"))
pytestmark = pytest.mark.skipif(not CASES, reason="needs cases/formats beside the folder ETN_DATA")


@pytest.mark.parametrize("name", CASES)
def test_case(name):
    case = json.loads((FOLDER / name / "expected.json").read_text())
    flags, path = case["args"], FOLDER / name / case["file"]
    options = {k[2:].replace("-", "_"): v for k, v in zip(flags[::2], flags[1::2], strict=True)}
    if "read" not in case:
        with pytest.raises(EtnError) as caught:
            read(path, **options)
        message = str(caught.value).replace(str(path), "").lower()
        assert any(word in message for word in case["mentions"])
        return
    with warnings.catch_warnings(action="ignore"):
        frames = read(path, require_labels=False, **options)
    expected, (energy, forces, stress) = case["read"]["last"], labels(frames[-1])
    if name == "castep":
        # The value is ASE's, from a summary with the opposite sign. The next test shows that.
        expected["stress"] = np.negative(expected["stress"])
    assert len(frames) == case["read"]["frames"]
    assert frames[-1].symbols.formula.count() == Formula(expected["symbols"]).count()
    # The relative parts allow for different values of the Hartree and the Bohr.
    for value, right, absolute, relative in (
        (energy, expected["energy"], 1e-5, 2e-7),
        (None if forces is None else forces[0], expected["force0"], 2e-6, 1e-5),
        (stress, expected["stress"], 1e-7, 2e-4),
    ):
        assert (value is None) == (right is None)
        if right is not None:
            limit = absolute + relative * np.abs(right).max()
            np.testing.assert_allclose(value, right, rtol=0, atol=limit)


def test_castep_tension_grows_with_the_volume_up_to_the_last_step():
    with pytest.warns(EtnWarning, match="repeats the last stress of this run with the opposite"):
        frames = read(FOLDER / "castep/Si8.castep.gz")
    volumes = [atoms.get_volume() for atoms in frames]
    tensions = [atoms.get_stress()[:3].mean() for atoms in frames]
    assert np.array_equal(np.argsort(volumes), np.argsort(tensions))
