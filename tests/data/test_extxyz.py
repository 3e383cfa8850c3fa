"""The dialects of extended XYZ, the choice of keys, and writing."""

import logging

import ase.io
import numpy as np
import pytest
from ase import units

from data.writers import assert_same, extxyz, structures
from etn import EtnError, EtnWarning, read
from etn.data import _atoms, decode_text, group, labels, write

pytestmark = pytest.mark.filterwarnings("error")
HEAD = 'Lattice="4 0 0 0 5 0 0 0 6" Properties=species:S:1:pos:R:3'


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "a.xyz").write_text(text, encoding="utf-8")
        return read(tmp_path / "a.xyz", **options)

    return load


@pytest.mark.parametrize(
    "keys",
    [
        ("Energy", "force", "Virial"),
        ("REF_energy", "REF_forces", "REF_stress"),
        ("dft_energy", "dft_force", "dft_virial"),
        ("free_energy", "FORCES", "REF_virials"),
    ],
)
def test_keys_are_found_and_reported(load, caplog, keys):
    with caplog.at_level(logging.INFO, "etn"):
        assert_same(load(extxyz(structures(), *keys)), structures())
    (message,) = caplog.messages
    assert "energy read from {}, forces read from {}, stress read from {}".format(*keys) in message


def test_gpumd_dialect_and_blank_lines(load):
    frame = (
        '1\nENERGY = -1.5 LATTICE = " 4 0 0 0 5 0 0 0 6 " Weight=2 Config_type=300 '
        'virial="1 6 5 6 2 4 5 4 3" PROPERTIES = Species:S:1:Pos:R:3:Force:R:3\nsi 0 0 1 1 2 3\n'
    )
    _, atoms = load(f"\n{frame}\n\n{frame}\n")
    assert (str(atoms.symbols), group(atoms), atoms.info["weight"]) == ("Si", "300", 2)
    assert atoms.get_potential_energy() == -1.5
    np.testing.assert_allclose(atoms.get_stress(), -np.arange(1, 7) / 120)


def test_several_candidates_stop_until_one_is_named(load, tmp_path):
    text = f"1\n{HEAD} energy=1.0 REF_energy=2.0\nH 0 0 0\n"
    with pytest.raises(EtnError, match=r"frame 0: several keys.*energy, REF_energy.*--energy-key"):
        load(text)
    with pytest.raises(EtnError, match=r"'E' was not found.*energy, REF_energy"):
        load(text + f"1\n{HEAD} stress='1 2 3 4 5 6'\nH 0 0 0\n", energy_key="E")
    write(tmp_path / "b.xyz", load(text, energy_key="ref_energy"))
    (again,) = read(tmp_path / "b.xyz")
    assert (labels(again).energy, again.info["unused_energy"]) == (2.0, 1.0)


def test_stress_and_virial_must_agree(load):
    text = f'1\n{HEAD} stress="1 2 3 4 5 6" virial="-120 -240 -360 -480 -600 {{}}"\nH 0 0 0\n'
    assert load(text.format(-720))[0].get_stress().tolist() == [1, 2, 3, 4, 5, 6]
    with pytest.raises(EtnError, match="stress, virial"):
        load(text.format(720))


def test_unknown_keys_are_listed(load):
    text = extxyz(structures(), "E0", "F0", "S0")
    with pytest.raises(EtnError, match=r"no energy.*E0, S0.*per atom: F0"):
        load(text)
    assert load(text, require_labels=False)[0].calc is None
    assert_same(load(text, energy_key="E0", forces_key="F0", stress_key="S0"), structures())
    with pytest.warns(EtnWarning, match="--energy-key scan_energy"):
        load(extxyz(structures(), energy="scan_energy"))


def test_missing_labels_stay_missing(load):
    slab = f'1\n{HEAD} energy=2.0 pbc="T T F" stress="1 2 3 4 5 6"\nH 0 0 0\n'
    result = load(f"1\n{HEAD}:forces:R:3\nH 0 0 0 1 2 3\n{slab}1\n\nH 0 0 0\n")
    present = [[label is not None for label in labels(atoms)] for atoms in result]
    assert present == [[False, True, False], [True, False, False], [False] * 3]
    assert [atoms.pbc.sum() for atoms in result] == [3, 2, 0]


def test_units_and_signs(load):
    text = f'1\n{HEAD}:forces:R:3 energy=2.0 stress="1 2 3 4 5 6"\nH 0 0 1 0 0 3\n'
    (atoms,) = load(text, energy_unit="Ha", length_unit="bohr", flip_forces=True)
    assert atoms.get_potential_energy() == pytest.approx(54.42277)
    assert atoms.positions[0, 2] == pytest.approx(0.5291772) == atoms.cell[0, 0] / 4
    assert atoms.get_forces()[0, 2] == pytest.approx(-3 * 51.42207)
    assert atoms.get_stress()[0] == pytest.approx(29421.02 * units.GPa)
    (atoms,) = load(text, stress_unit="kbar", flip_stress=True, force_unit="kcal/mol/A")
    assert atoms.get_stress()[5] == pytest.approx(-6 / 1602.1766)
    assert atoms.get_forces()[0, 2] == pytest.approx(3 * 0.0433641)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"1\n{HEAD} energy=nan\nH 0 0 0\n", "frame 0: energy is not finite"),
        (f"1\n{HEAD} energy=1,5\nH 0 0 0\n", "decimal point, not a comma"),
        (f"1\n{HEAD} energy=\nH 0 0 0\n", "energy has 0 numbers"),
        (f"1\n{HEAD} energy\nH 0 0 0\n", "is not a number"),
        (f"1\n{HEAD} energy=1.0 energy=2.0\nH 0 0 0\n", "occurs twice"),
        (f'1\n{HEAD} stress="1 2 3\nH 0 0 0\n', "line 2: the quotation mark"),
        (f'1\n{HEAD} stress="1 2 3"\nH 0 0 0\n', "3 numbers, not 6 or 9"),
        (f"2\n{HEAD} energy=1\nH 0 0 0\nH 0 nan 0\n", "position of atom 1 is not finite"),
        (f"1\n{HEAD}:forces:R:3\nH 0 0 0 0 inf 0\n", "forces is not finite for atom 0"),
        (f"1\n{HEAD}\nH 0 0 0 1\n", "line 3: expected 4 columns"),
        (f"1\n{HEAD}\nQq 0 0 0\n", "line 3: 'Qq' is not an element"),
        (f"1\n{HEAD}\n1 0 0 0\n", "--type-map"),
        (f"1\n{HEAD}\nH 0 0 0\nH 1 1 1\n", "frame 1, line 4: expected the number of atoms"),
        (f"9\n{HEAD}\nH 0 0 0\n1\n{HEAD}\nH 0 0 0\n", "declares 9 atoms, but the next"),
        ('1\nenergy=1 pbc="T T T"\nH 0 0 0\n', "cell vectors are missing"),
        ('1\nLattice="4 0 0 0 4 0 4 4 1e-5"\nH 0 0 0\n', "thick.*the limit is 100,000"),
    ],
)
def test_bad_input_names_the_cause(load, text, message):
    with pytest.raises(EtnError, match=f"a.xyz.*{message}"):
        load(text)


def test_the_cell_plays_no_part_where_it_is_not_periodic(load):
    (slab,) = load('1\nLattice="3 0 0 0 3 0 0 0 0" pbc="T T F" energy=1\nH 0 0 0\n')
    assert slab.pbc.tolist() == [True, True, False]


def test_a_number_that_lost_digits(load):
    text = extxyz(structures())
    assert_same(load(text[:-1]), structures())
    with pytest.warns(EtnWarning, match="frame 2: left out: cut short"):
        assert len(load(text[:-4])) == 2


def test_a_code_page_is_refused(tmp_path):
    (tmp_path / "a").write_bytes("a\ncafé".encode("cp1252"))
    with pytest.raises(EtnError, match=r"line 2: byte 0xE9.*save the file as UTF-8"):
        decode_text(tmp_path / "a")


@pytest.mark.parametrize("direct", [True, False])
def test_structures_behave_like_those_that_ase_makes(load, monkeypatch, direct):
    if not direct:
        monkeypatch.setattr(_atoms, "_KNOWN_LAYOUT", False)
    first, second, _ = load(extxyz(structures()))
    assert vars(first).keys() == vars(structures()[0]).keys()
    deprecated = {"get_spin_polarized"}
    assert vars(first.calc).keys() | deprecated == vars(structures()[0].calc).keys() | deprecated
    assert len(first.repeat(2)) == 24
    first.positions[0] += 0.1
    assert first.calc.check_state(first) == ["positions"]
    assert_same([second], structures()[1:2])


def test_ase_reads_what_is_written_and_back(tmp_path):
    frames = structures()
    extras = {"note": 'a "b" = \\c', "lines": "a\nb", "n": 3, "flag": True, "map": {"a": 1}}
    for atoms in frames:
        atoms.info.update(extras)
        atoms.arrays |= {"moments": atoms.positions / 3, "free": np.array([True, False, True])}
    write(tmp_path / "a.xyz.gz", frames)
    theirs = ase.io.read(tmp_path / "a.xyz.gz", ":")
    assert_same(theirs, frames, tolerance=0)
    for atoms in theirs[0], read(tmp_path / "a.xyz.gz")[0]:
        assert {key: atoms.info[key] for key in extras} == extras
        for name in "moments", "free":
            assert np.array_equal(atoms.arrays[name], frames[0].arrays[name])
    for atoms in theirs:
        del atoms.info["lines"]  # ASE would write the line end as it is
    ase.io.write(tmp_path / "b.xyz", theirs)
    assert_same(read(tmp_path / "b.xyz"), frames, tolerance=1e-8)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    frames = structures()
    frames[2].calc.results["energy"] = np.nan
    (tmp_path / "a.xyz").write_text("old")
    with pytest.raises(EtnError, match=r"structure 2.*not finite"):
        write(tmp_path / "a.xyz", frames)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
