"""Every format gives the same numbers, however the file was saved."""

import bz2
import gzip
import lzma
import pickle
import re

import ase.db
import ase.io
import numpy as np
import pytest
from ase.constraints import FixAtoms

from data import writers
from data.writers import TEXT_FORMATS, assert_same, structures
from etn import EtnError, EtnWarning, read
from etn.data import origin

pytestmark = pytest.mark.filterwarnings("error")

SAVINGS = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be without a mark": lambda text: text.encode("utf-16-be"),
    "tabs": lambda text: re.sub(r"(?<=\d) +(?=[-\d])", "\t", text).encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode() + b"\n\n",
    "capital symbols": lambda text: text.replace("Mo", "MO").encode(),
    "gz": lambda text: gzip.compress(text.encode()),
    "bz2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode(), preset=0),
}


@pytest.mark.parametrize("name", TEXT_FORMATS)
@pytest.mark.parametrize("saving", SAVINGS)
def test_format_is_detected_and_read(tmp_path, name, saving):
    writer, options, labels = TEXT_FORMATS[name]
    path = tmp_path / "mes données [1]"
    path.write_bytes(SAVINGS[saving](writer(structures())))
    result = read(path, **options)
    assert_same(result, structures(), labels)
    assert origin(result[2], 0) == f"{path}, frame 2"


@pytest.mark.parametrize("name", ["extxyz", "mlip", "ml_ab", "n2p2"])
def test_fortran_exponents(tmp_path, name):
    writer, options, labels = TEXT_FORMATS[name]
    text = re.sub(
        r"\d+\.\d{10}", lambda m: f"{float(m[0]):.12E}".replace("E", "D"), writer(structures())
    )
    (tmp_path / "f").write_text(text)
    assert_same(read(tmp_path / "f", **options), structures(), labels)


@pytest.mark.parametrize("name", [name for name in TEXT_FORMATS if name != "fitsnap"])
def test_last_frame_cut_short_is_named(tmp_path, name):
    writer, options, labels = TEXT_FORMATS[name]
    whole, two = writer(structures()), writer(structures()[:2])
    (tmp_path / "f").write_text(whole[: (len(whole) + len(two)) // 2])
    with pytest.warns(EtnWarning, match="f, frame 2: left out: cut short"):
        assert_same(read(tmp_path / "f", **options), structures()[:2], labels)


@pytest.mark.parametrize("writer", [writers.outcar, writers.vasprun])
def test_unconverged_vasp_step(tmp_path, writer):
    (tmp_path / "f").write_text(writer(structures(), iterations=[59, 60, 3]))
    with pytest.warns(EtnWarning, match="f, frame 1: left out: unconverged.*NELM = 60"):
        result = read(tmp_path / "f")
    assert_same(result, structures()[::2])
    assert origin(result[1], 1).endswith("frame 2")
    with pytest.warns(EtnWarning, match="frame 1: kept: unconverged"):
        assert_same(read(tmp_path / "f", keep_unconverged=True), structures())
    (tmp_path / "f").write_text(writer(structures(), iterations=[60] * 3))
    with pytest.raises(EtnError, match="frames 0-2: left out: unconverged"):
        read(tmp_path / "f")


def test_unconverged_espresso_step(tmp_path):
    (tmp_path / "f").write_text(writers.espresso(structures(), unconverged=[2]))
    with pytest.warns(EtnWarning, match="frame 2: left out: unconverged"):
        assert_same(read(tmp_path / "f"), structures()[:2])


def test_vasp_force_field_steps_are_not_labels(tmp_path):
    (tmp_path / "f").write_text(writers.outcar(structures(), force_field=True))
    assert_same(read(tmp_path / "f"), structures())


def test_vasprun_energy_excludes_pv(tmp_path):
    (tmp_path / "f").write_text(writers.vasprun(structures(), pstress=50.0))
    assert_same(read(tmp_path / "f"), structures())


def test_outcar_numbers_that_touch(tmp_path):
    frames = structures(count=1)
    frames[0].calc.results["stress"] = np.array([9, 8, -70, 7, -65, 10.0])
    (tmp_path / "f").write_text(writers.outcar(frames))
    assert_same(read(tmp_path / "f"), frames)


def test_a_vasp_run_counts_once(tmp_path):
    first, second = structures(1), structures(2)
    for name in "run2", "run10":
        (tmp_path / name).mkdir()
        (tmp_path / name / "INCAR").write_text("NELM = 60\n")
    (tmp_path / "run2/OUTCAR").write_text(writers.outcar(first))
    (tmp_path / "run2/vasprun.xml").write_text(writers.vasprun(first[:2]))
    (tmp_path / "run2/ML_ABN").write_text(writers.ml_ab(first[1:]))
    (tmp_path / "run10/OUTCAR.gz").write_bytes(gzip.compress(writers.outcar(second).encode()))
    for paths in tmp_path, f"{tmp_path}/*/*", [tmp_path / "run2", tmp_path]:
        result = read(paths, group_by="folder")
        assert_same(result, first + second)
        assert [atoms.info["config_type"] for atoms in result] == ["run2"] * 3 + ["run10"] * 3
    assert "vasprun.xml" in origin(result[0], 0)


def test_mlip_dialects(tmp_path):
    path = tmp_path / "f"
    path.write_text(writers.mlip(structures(), order=("xy", "zz", "xx", "yz", "yy", "xz")))
    assert_same(read(path, type_map={1: "W", 0: "Mo"}), structures())
    with pytest.raises(EtnError, match=r"numbered types \(0, 1\).*--type-map"):
        read(path)
    with pytest.raises(EtnError, match="type 1 is not in the type map"):
        read(path, type_map="Mo")
    path.write_text(path.read_text().replace("PlusS", "S").replace("Supercell", "SuperCell"))
    with pytest.warns(EtnWarning, match="MLIP-2 takes it with the opposite sign"):
        assert_same(read(path, type_map="0=Mo, 1=W"), structures())


def test_fitsnap_with_padded_symbols_and_a_real_count(tmp_path):
    text = writers.fitsnap(structures()).replace('"W"', '"W "').replace('": 3,', '": 3.0,')
    (tmp_path / "f").write_text(text)
    assert_same(read(tmp_path / "f"), structures())


def test_n2p2_needs_units(tmp_path):
    (tmp_path / "f").write_text(writers.n2p2(structures()))
    with pytest.raises(EtnError, match="do not state their units"):
        read(tmp_path / "f")


@pytest.mark.parametrize("name", ["outcar", "vasprun", "ml_ab", "espresso", "fitsnap"])
def test_unit_options_spare_formats_with_their_own(tmp_path, name):
    (tmp_path / "a").write_text(TEXT_FORMATS[name][0](structures()))
    assert_same(read(tmp_path, energy_unit="Ha", length_unit="Bohr"), structures())


@pytest.mark.parametrize("raw", [False, True])
def test_deepmd(tmp_path, raw):
    system = writers.deepmd(tmp_path / "data/MoW", structures(), raw)
    assert_same(read(tmp_path), structures())
    (system / "type_map.raw").unlink()
    (system / "nopbc").touch()
    (first, *_) = read(system, type_map="Ta W")
    assert (str(first.symbols), first.pbc.any(), len(first.calc.results)) == ("Ta2W", False, 2)


def test_deepmd_bad_arrays(tmp_path):
    path = writers.deepmd(tmp_path, structures()) / "set.000/energy.npy"
    np.save(path, np.array([{}, {}, {}], dtype=object))
    with pytest.raises(EtnError, match=r"energy.npy: it holds pickled"):
        read(tmp_path)
    np.save(path, np.zeros(2))
    with pytest.raises(EtnError, match=r"energy.npy: its shape is \(2,\), but 3 frames"):
        read(tmp_path)
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(EtnError, match="cut short"):
        read(tmp_path)


@pytest.mark.parametrize("suffix", ["traj", "db", "json"])
def test_ase_files_keep_the_forces_on_fixed_atoms(tmp_path, suffix):
    frames, path = structures(), tmp_path / f"a.{suffix}"
    for atoms in frames:
        atoms.set_constraint(FixAtoms([0]))
    ase.io.write(path, frames)
    assert_same(read(path), structures())
    (tmp_path / "b@1.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert_same(read(tmp_path / "b@1.gz"), structures())


def test_labels_among_database_keys(tmp_path):
    (atoms,) = structures(count=1)
    ase.db.connect(tmp_path / "a.db").write(
        atoms.copy(),
        REF_energy=atoms.get_potential_energy(),
        data={"REF_forces": atoms.get_forces(), "virial": writers.virial(atoms)},
    )
    assert_same(read(tmp_path / "a.db"), [atoms])


def test_tilted_lammps_dump_matches_ase(tmp_path):
    path = tmp_path / "f"
    path.write_text(
        "ITEM: TIMESTEP\n10\nITEM: NUMBER OF ATOMS\n2\nITEM: BOX BOUNDS xy xz yz pp pp fs\n"
        "-1.5 7.0 -1.5\n0.0 6.5 1.0\n0.0 8.0 0.5\n"
        "ITEM: ATOMS id element xs ys zs\n2 W 0.1 0.2 0.3\n1 Mo 0.5 0.6 0.9\n"
    )
    expected = ase.io.read(path, format="lammps-dump-text")
    assert_same(read(path, require_labels=False), [expected], ())
    with pytest.raises(EtnError, match="a LAMMPS dump has no labels"):
        read(path)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.xyz", pickle.dumps([1])),
        ("a.pckl.gzip", gzip.compress(pickle.dumps([1]), mtime=0)),
        ("a.pkl", pickle.dumps([1], protocol=0)),
        ("a.traj", b"PickleTrajectory" + pickle.dumps([1])),
    ],
)
def test_pickles_are_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    for path in tmp_path / name, tmp_path:
        with pytest.raises(EtnError, match=r"Python pickle.*ase.io.write"):
            read(path)


@pytest.mark.parametrize(
    ("name", "old"),
    [
        ("extxyz", "3\nLattice"),
        ("mlip", "3\n Supercell"),
        ("outcar", "2   1\n"),
        ("ml_ab", "3\n====="),
        ("espresso", "3\n     celldm"),
        ("fitsnap", '3,\n    "Lattice'),
        ("lammps-dump", "3\nITEM: BOX"),
    ],
)
def test_absurd_atom_count(tmp_path, name, old):
    writer, options, _ = TEXT_FORMATS[name]
    (tmp_path / "f").write_text(writer(structures()).replace(old, "99999999999" + old, 1))
    with pytest.raises(EtnError, match=r"frame 0.*the limit is 10,000,000"):
        read(tmp_path / "f", **options)


def test_paths_that_hold_no_data(tmp_path):
    with pytest.raises(EtnError, match="no such file or folder"):
        read(tmp_path / "a.xyz")
    with pytest.raises(EtnError, match="no file matches"):
        read(f"{tmp_path}/*.xyz")
    (tmp_path / "INCAR").write_text("NELM = 60\n")
    with pytest.raises(EtnError, match="no data in a known format among INCAR"):
        read(tmp_path)
    with pytest.raises(EtnError, match="format is not recognised"):
        read(tmp_path / "INCAR")
    (tmp_path / "a.gz").write_bytes(gzip.compress(writers.extxyz(structures()).encode())[:-30])
    with pytest.raises(EtnError, match="compressed file is cut short"):
        read(tmp_path / "a.gz")
    with pytest.raises(EtnError, match="did you mean energy_key"):
        read(tmp_path, energy_keys="E")


def test_unusable_files_in_a_folder_are_named(tmp_path):
    (tmp_path / "a.xyz").write_text(writers.extxyz(structures()))
    (tmp_path / "b.xyz").write_text("1\n\nH 0 0 0\n")
    (tmp_path / "OUTCAR").touch()
    with pytest.warns(EtnWarning) as caught:
        assert_same(read(tmp_path), structures())
    assert "OUTCAR: left out: the file is empty" in str(caught[0].message)
    assert "b.xyz: no energy, forces or stress" in str(caught[1].message)
