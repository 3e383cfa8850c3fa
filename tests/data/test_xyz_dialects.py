"""The corners of the extended XYZ specification, and the XYZ files of GPUMD and CP2K."""

import json

import numpy as np
import pytest
from ase import units
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from data.writers import assert_same, extxyz, row, structures, virial
from etn import EtnError, EtnWarning, read
from etn.data import write

pytestmark = pytest.mark.filterwarnings("error")
PRINTABLE = st.text(st.sampled_from("ab1 =,[]{}'\"\\"), max_size=6).map("x{}".format)


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "a.xyz").write_text(text, encoding=encoding)
        return read(tmp_path / "a.xyz", **options)

    return load


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("{ 3 }", 3),
        ("-12.0D-02", -0.12),
        ("'1 2 3'", [1, 2, 3]),
        ("{1 2.5 3}", [1, 2.5, 3]),
        ('"T F True FALSE"', [True, False, True, False]),
        ("[[1, 2], [3.5, 4]]", [[1, 2], [3.5, 4]]),
        ('[ "a, b", "c]" ]', ["a, b", "c]"]),
        ("[ T, F, bob ]", ["T", "F", "bob"]),
        ('[[a, "b"], ["c]", d]]', [["a", "b"], ["c]", "d"]]),
        (r'"a\"=\\\n"', 'a"=\\\n'),
        ("'tis", "'tis"),
        ("1.3k7", "1.3k7"),
    ],
)
@pytest.mark.parametrize("equals", ["=", " = "])
def test_values_of_the_specification(load, text, value, equals):
    (atoms,) = load(f"1\n\"a key\"{equals}{text} energy{equals}1.5 last='2'\nH 0 0 0\n")
    assert np.array_equal(atoms.info["a key"], value)
    assert (atoms.get_potential_energy(), atoms.info["last"]) == (1.5, 2)


@settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
@given(key=PRINTABLE, value=PRINTABLE | st.lists(PRINTABLE, min_size=1, max_size=3))
def test_no_string_hides_the_keys_after_it(load, key, value):
    (atoms,) = load(f'1\n{json.dumps(key)}={json.dumps(value)} energy=1.5 z=["]"]\nH 0 0 0\n')
    assert (atoms.info[key], atoms.get_potential_energy(), atoms.info["z"]) == (value, 1.5, ["]"])


@pytest.mark.parametrize("lattice", ['"4 5 6"', "[4, 5, 6]", "[[4,0,0], [0,5,0], [0,0,6]]"])
def test_spellings_of_the_lattice(load, lattice):
    (atoms,) = load(f"1\nLattice={lattice} pbc=[T, T, F] energy=1\nH 0 0 0\n")
    assert np.array_equal(atoms.cell, np.diag([4, 5, 6]))
    assert atoms.pbc.tolist() == [True, True, False]


def test_latin_1_comment(load):
    result = load(extxyz(structures()).replace("Lattice", 'note="5 Å, 20 °C" Lattice'), "latin-1")
    assert_same(result, structures())
    assert result[0].info["note"] == "5 Å, 20 °C"


def test_columns_without_names(load):
    with pytest.warns(EtnWarning, match="columns after the positions are not read"):
        (atoms,) = load("2\nenergy=1\nH 0 0 0 7 8 9\nH 1 2 3 7 8 9\n")
    assert (atoms.positions[1].tolist(), list(atoms.calc.results)) == ([1, 2, 3], ["energy"])
    with pytest.raises(EtnError, match="line 3: expected 4 columns"):
        load("2\nenergy=1\nH 0 0 0 7\nH 1 2 3\n")


@pytest.mark.parametrize("comment", ["Energy= -2.0 (Hartree)", "energy=-2.0 energy_unit=Hartree"])
def test_comment_that_names_another_unit(load, tmp_path, comment):
    text = f"1\n{comment}\nH 0 0 0\n"
    with pytest.warns(EtnWarning, match="names the unit Hartree.*--energy-unit"):
        load(text)
    write(tmp_path / "b.xyz", load(text, energy_unit="Hartree"))
    assert read(tmp_path / "b.xyz")[0].get_potential_energy() == pytest.approx(-54.42277)


def gpumd(frames, temperature, time="Time=1.00000000 "):
    lines = extxyz(frames, stress="virial").splitlines()
    for step, atoms in enumerate(frames):
        kinetic = len(atoms) * units.kB * temperature * np.eye(3)
        pressure = row((virial(atoms) + kinetic) / atoms.get_volume())
        lines[1 + 5 * step] = f'{time}{lines[1 + 5 * step]} stress="{pressure}"'
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("temperature", [0, 3000])
def test_gpumd_dump_is_read_by_its_virial(load, temperature):
    assert_same(load(gpumd(structures(), temperature)), structures())


def test_gpumd_stress_is_a_pressure(load):
    text = gpumd(structures(), 0)
    with pytest.warns(EtnWarning, match="positive in compression, so its sign is changed"):
        assert_same(load(text, stress_key="stress"), structures())
    assert_same(load(text, stress_key="stress", flip_stress=True), structures())


def test_stress_and_virial_of_one_sign_from_elsewhere(load):
    text = gpumd(structures(), 0, time="")
    with pytest.raises(EtnError, match="differ in sign"):
        load(text)
    with pytest.warns(EtnWarning, match="one of them has the wrong sign"):
        load(text, stress_key="stress")


@pytest.mark.parametrize("time", ["", " time =        0.500,"])
def test_cp2k_energy_is_in_hartree(load, time):
    text = f"1\n i =        1,{time} E =        -2.0000000000\nH 0 0 0\n"
    for options in {}, {"energy_unit": "Hartree"}:
        with pytest.warns(EtnWarning, match="no cell and no forces"):
            (atoms,) = load(text, energy_key="E", **options)
        assert atoms.get_potential_energy() == pytest.approx(-54.42277)


def test_cp2k_keys_that_another_program_wrote_again(load):
    with pytest.warns(EtnWarning, match="give --energy-unit Hartree"):
        load("1\ni=1 time=0.5 E=-2.0\nH 0 0 0\n", energy_key="E")
