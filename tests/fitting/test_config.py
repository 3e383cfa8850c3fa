"""Settings from TOML files."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import etn
from etn.fitting.settings import Settings, merged_settings, read_config

CONFIG = """\
# Å and eV
shape = "9,3,5,3,4,3,decay=3"
cutoff = 5
Optimizer = "L-BFGS"

[reference_energies]
mo = -4.5

[group_weights]
"AIMD NVT" = 2
Elastic = { stress = 10 }
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_config_however_it_is_saved(tmp_path, encoding, newline):
    path = tmp_path / "réglages 1.toml"
    path.write_text(CONFIG, encoding=encoding, newline=newline)
    assert merged_settings(path, {"cutoff": 4.5, "seed": None}) == Settings(
        shape=etn.Shape(9, 3, 5, 3, 4, 3, decay=3),
        cutoff=4.5,
        optimiser="l-bfgs",
        reference_energies={"Mo": -4.5},
        group_weights={
            "AIMD NVT": {"energy": 2, "force": 2, "stress": 2},
            "Elastic": {"energy": 1, "force": 1, "stress": 10},
        },
    )
    assert merged_settings(path, {"size": "small"}).shape is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "seed = 1\nenergy_wieght = 3",
            "line 2: there is no setting 'energy_wieght'; did you mean",
        ),
        ("[weights]\nenergy = 3", "line 1: there is no setting 'weights'"),
        ("cutoff = '5'", "cutoff must be a number"),
        ("cutoff = nan", "cutoff must be a number"),
        ("steps = 2.5", "steps must be a whole number"),
        ("core = 'no'", "core must be true or false"),
        ("shape = '9,3,5'", "expected six whole numbers"),
        ("shape = [9, 3, 9, 1, 1, 1]", "n_l must be a whole number from 1 to 7"),
        ("[group_weights]\nbulk = { enrgy = 2 }", "did you mean 'energy'"),
        ("[reference_energies]\nXx = 1", "'Xx' is not an element"),
        ("seed = 1\nSeed = 2", "given twice"),
        ("cutoff 5", "not valid TOML"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    path = tmp_path / "fit.toml"
    path.write_text(text)
    with pytest.raises(etn.EtnError, match=f"fit.toml.*{message}"):
        read_config(path)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.text(), st.text(), st.floats(0, 1e6))
def test_written_settings_read_back(tmp_path_factory, note, group, weight):
    chosen = Settings.of(
        {
            "shape": etn.Shape([4, 3], 4, 2, 1, 2, [[2, 1], [3, 0], [1, 1]], bias=True),
            "notes": note,
            "group_weights": {group: weight},
            "ridge": weight,
        }
    )
    path = tmp_path_factory.mktemp("config") / "fit.toml"
    path.write_text(chosen.toml(), encoding="utf-8")
    assert merged_settings(path, {}) == chosen
