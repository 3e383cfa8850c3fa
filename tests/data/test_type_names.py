"""Types that have names in place of elements, and LAMMPS data files."""

import ase.io
import numpy as np
import pytest

from data import writers
from data.writers import assert_same, structures
from etn import EtnError, read

pytestmark = pytest.mark.filterwarnings("error")
BOX = "ITEM: BOX BOUNDS pp pp pp\n0 4\n0 5\n0 6\n"
DATA = (
    "title\n\n2 atoms\n2 atom types\n\n0 4 xlo xhi\n0 5 ylo yhi\n0 6 zlo zhi\n\n"
    "Atom Type Labels\n\n1 {0}\n2 {1}\n\nAtoms # atomic\n\n2 {0} 1.0 2.0 3.0\n1 2 0.5 0.5 0.5\n"
)


def dump(column):
    head = f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n2\n{BOX}ITEM: ATOMS id {column} x y z\n"
    return head + "2 {0} 1.0 2.0 3.0\n1 {1} 0.5 0.5 0.5\n"


@pytest.mark.parametrize("text", [DATA, dump("typelabel"), dump("type")])
def test_lammps_type_labels(tmp_path, text):
    path = tmp_path / "f"
    path.write_text(text.format("Fe_up", "O"))
    (atoms,) = read(path, require_labels=False)
    assert (str(atoms.symbols), atoms.positions[1].tolist()) == ("OFe", [1, 2, 3])
    assert atoms.cell.lengths().tolist() == [4, 5, 6]
    path.write_text(text.format("CA", "OW"))
    with pytest.raises(EtnError, match=r"'(OW|CA)' in .* is not an element.*--type-map \1="):
        read(path, require_labels=False)
    assert str(read(path, require_labels=False, type_map="CA=C,OW=O")[0].symbols) == "OC"


@pytest.mark.parametrize("style", ["atomic", "charge", "full"])
def test_lammps_data_file_that_ase_wrote(tmp_path, style):
    (atoms,), path = structures(count=1), tmp_path / "f"
    ase.io.write(path, atoms, format="lammps-data", atom_style=style, masses=True)
    (ours,) = read(path, require_labels=False)
    assert ours.symbols.formula == atoms.symbols.formula
    np.testing.assert_allclose(ours.cell.cellpar(), atoms.cell.cellpar())
    np.testing.assert_allclose(ours.get_scaled_positions(), atoms.get_scaled_positions())
    with pytest.raises(EtnError, match="a LAMMPS data file has no labels"):
        read(path)
    ase.io.write(path, atoms, format="lammps-data", atom_style=style)
    with pytest.raises(EtnError, match="--type-map"):
        read(path, require_labels=False)
    assert str(read(path, require_labels=False, type_map="Ta,V")[0].symbols) == "Ta2V"


def test_lammps_data_file_beside_results_is_input(tmp_path):
    (tmp_path / "a.data").write_text(DATA.format("Fe", "O"))
    (tmp_path / "b.xyz").write_text(writers.extxyz(structures()))
    assert_same(read(tmp_path, require_labels=False), structures())


def test_deepmd_type_names(tmp_path):
    names = writers.deepmd(tmp_path, structures()) / "type_map.raw"
    names.write_text("Mo1\nW_2\nunused\n")
    assert_same(read(tmp_path), structures())
    names.write_text("Mo\nMo_spin\n")
    with pytest.raises(EtnError, match=r"'Mo_spin' in type_map\.raw is not an element"):
        read(tmp_path)
    names.write_text("Type_0\nType_1\n")
    for type_map in "Mo,W", {"Type_1": "W", "Type_0": "Mo"}:
        assert_same(read(tmp_path, type_map=type_map), structures())
