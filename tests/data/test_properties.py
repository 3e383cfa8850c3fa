"""Seeded property-based tests of the parsers."""

import warnings

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from data.writers import TEXT_FORMATS, assert_same, structures
from etn import EtnError, read
from etn.data import labels, write

every_format = pytest.mark.parametrize("name", TEXT_FORMATS)
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
TEXTS = {name: writer(structures()) for name, (writer, _, _) in TEXT_FORMATS.items()}
JUNK = ["", "\n", " ", "-", "0", "nan", "1e999", "*****", '"', "=", "[", "<", "é", "²", "9" * 30]


def attempt(path, text, name):
    """The structures and the warnings, or None if the file is refused."""
    path.write_text(text, encoding="utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return read(path, format=name, **TEXT_FORMATS[name][1]), caught
        except EtnError as error:
            assert path.name in str(error)
            return None, caught


@every_format
@settings(seeded, max_examples=10)
@given(seed=st.integers(0, 2**32), count=st.integers(1, 4), n_atoms=st.integers(2, 12))
def test_any_structures_are_read_back(tmp_path, name, seed, count, n_atoms):
    writer, _, held = TEXT_FORMATS[name]
    frames = structures(seed, count, n_atoms)
    result, caught = attempt(tmp_path / "file", writer(frames), name)
    assert not caught
    assert_same(result, frames, held)


@every_format
@seeded
@given(random=st.randoms(use_true_random=True))
def test_a_cut_file_gives_only_whole_frames(tmp_path, name, random):
    text = TEXTS[name]
    result, _ = attempt(
        tmp_path / "file", text[: random.randrange(len(text) // 2, len(text))], name
    )
    if result is not None:
        assert_same(result, structures()[: len(result)], TEXT_FORMATS[name][2])


@every_format
@seeded
@given(random=st.randoms(use_true_random=True))
def test_damage_gives_finite_numbers_or_a_message(tmp_path, name, random):
    text = TEXTS[name]
    start = random.randrange(len(text))
    text = text[:start] + random.choice(JUNK) + text[start + random.choice([0, 1, 5, 20, 200]) :]
    result, _ = attempt(tmp_path / "file", text, name)
    for atoms in result or []:
        assert np.isfinite(atoms.positions).all()
        assert all(label is None or np.isfinite(label).all() for label in labels(atoms))


@seeded
@given(
    positions=arrays(float, (2, 3), elements=st.floats(-1e8, 1e8)),
    forces=arrays(float, (2, 3), elements=st.floats(allow_nan=False, allow_infinity=False)),
    energy=st.floats(allow_nan=False, allow_infinity=False),
    name=st.text(st.characters(codec="utf-8")),
)
def test_writing_loses_nothing(tmp_path, positions, forces, energy, name):
    atoms = Atoms("HO", positions, info={"config_type": name, "note": "x" + name})
    atoms.calc = SinglePointCalculator(atoms, energy=energy, forces=forces)
    write(tmp_path / "a.xyz", [atoms])
    (again,) = read(tmp_path / "a.xyz")
    assert_same([again], [atoms], ("energy", "forces"), tolerance=0)
    assert (again.info["config_type"], again.info["note"]) == (name, "x" + name)
