"""HDF5 and LMDB files: vaspout.h5, DeePMD's systems and .aselmdb."""

import gzip
import json
import pickle
import sys
import zlib

import numpy as np
import pytest
from ase.stress import voigt_6_to_full_3x3_stress as full

from data import writers
from data.writers import ALL, KBAR, assert_same, structures
from etn import EtnError, EtnWarning, read

h5py = pytest.importorskip("h5py")
lmdb = pytest.importorskip("lmdb")
dpdata = pytest.importorskip("dpdata")
pytestmark = pytest.mark.filterwarnings("error::etn.EtnWarning")
STEPS = "intermediate/ion_dynamics"


def vaspout(path, frames, iterations=(3, 3, 3), **incar):
    tags = [b"free energy    TOTEN", b"energy without entropy", b"energy(sigma->0)"]
    content = {
        "version/major": 6,
        "input/poscar/ion_types": [b"Mo", b"W "],
        "input/poscar/number_ion_types": [len(frames[0]) - 1, 1],
        f"{STEPS}/energies_tags": tags,
        f"{STEPS}/energies": [a.get_potential_energy() + np.array([0, 0.2, 0.1]) for a in frames],
        f"{STEPS}/scale": 2.5,
        f"{STEPS}/lattice_vectors": [atoms.cell[:] / 2.5 for atoms in frames],
        f"{STEPS}/position_ions": [atoms.get_scaled_positions(wrap=False) for atoms in frames],
        f"{STEPS}/forces": [atoms.get_forces() for atoms in frames],
        f"{STEPS}/stress": [-full(atoms.get_stress()) / KBAR for atoms in frames],
    }
    if iterations:
        content[f"{STEPS}/oszicar"] = [[i + 1, -1.0] for n in iterations for i in range(n)]
    content |= {f"input/incar/{tag}": value for tag, value in {"ENCUT": 400, **incar}.items()}
    with h5py.File(path, "w") as file:
        file.update(content)
    return path


def deepmd_hdf5(path, frames):
    """Written by dpdata."""
    folder = writers.deepmd(path.parent / ".system", frames)
    dpdata.LabeledSystem(str(folder), fmt="deepmd/npy").to(
        "deepmd/hdf5", f"{path}#group/MoW", comp_prec=np.float64, set_size=2
    )
    return path


def aselmdb(path, frames, encode=lambda row: zlib.compress(json.dumps(row).encode())):
    with lmdb.open(str(path), subdir=False, lock=False) as file, file.begin(write=True) as entry:
        entry.put(b"nextid", zlib.compress(b"%d" % (len(frames) + 1)))
        for number, atoms in enumerate(frames, 1):
            arrays = {"cell": atoms.cell[:], "pbc": atoms.pbc, **atoms.arrays, **atoms.calc.results}
            row = {key: np.asarray(value).tolist() for key, value in arrays.items()}
            row |= {"calculator": "vasp", "key_value_pairs": {"config_type": "bulk"}}
            entry.put(b"%d" % number, encode(row))
    return path


every_container = pytest.mark.parametrize("writer", [vaspout, deepmd_hdf5, aselmdb])


@every_container
def test_container_is_detected_by_content(tmp_path, writer):
    path = writer(tmp_path / "file", structures())
    assert_same(read(tmp_path), structures(), tolerance=1e-10)
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_same(read(path), structures(), tolerance=1e-10)


@pytest.mark.parametrize(
    ("writer", "name", "package"),
    [(vaspout, "vaspout.h5", "h5py"), (deepmd_hdf5, "a.hdf5", "h5py"), (aselmdb, "a", "lmdb")],
)
def test_cut_file_and_missing_package(tmp_path, monkeypatch, writer, name, package):
    path = writer(tmp_path / name, structures())
    whole = path.read_bytes()
    for share in 0.1, 0.5, 0.9:
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(EtnError, match=rf"{name}: .*(damaged|cut short)"):
            read(path)
    path.write_bytes(whole)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(EtnError, match=f'pip install "{package}"'):
        read(path)


@pytest.mark.parametrize(
    ("incar", "message"),
    [
        ({"ICHARG": 11}, "ICHARG = 11"),
        ({"ALGO": "None"}, "IALGO = 2"),
        ({"NELM": 3}, "NELM = 3"),
        ({"METAGGA": "mbj"}, "no total energy"),
        ({"SCALEE": 0.5}, "SCALEE = 0.5"),
        ({"PSTRESS": 10.0}, "pV"),
        ({"ML_LMLFF": 1}, "force field"),
    ],
)
def test_vaspout_settings(tmp_path, incar, message):
    with pytest.raises(EtnError, match=message):
        read(vaspout(tmp_path / "f", structures(), **incar))


def test_vaspout_convergence_and_stress(tmp_path):
    with pytest.warns(EtnWarning, match="frame 1: left out: unconverged"):
        assert_same(read(vaspout(tmp_path / "f", structures(), (9, 60, 9))), structures()[::2])
    with pytest.warns(EtnWarning, match="does not say whether its steps converged"):
        assert_same(read(vaspout(tmp_path / "f", structures(), ())), structures())
    with pytest.warns(EtnWarning, match="ISIF = 1"):
        assert_same(read(vaspout(tmp_path / "f", structures(), ISIF=1)), structures(), ALL[:2])


def test_vaspout_does_not_bring_back_unconverged_steps(tmp_path):
    vaspout(tmp_path / "vaspout.h5", structures(), ())
    (tmp_path / "OUTCAR").write_text(writers.outcar(structures(), iterations=[9, 60, 9]))
    with pytest.warns(EtnWarning, match="OUTCAR, frame 1: left out"):
        assert_same(read(tmp_path), structures()[::2])


@pytest.mark.parametrize(
    ("kind", "message"),
    [("link", "is a link"), ("external", "another file"), ("empty", "but holds less")],
)
def test_hdf5_reads_only_what_the_file_holds(tmp_path, kind, message):
    path, name = vaspout(tmp_path / "f", structures()), f"{STEPS}/forces"
    other = vaspout(tmp_path / "other", structures())
    with h5py.File(path, "a") as file:
        del file[name]
        if kind == "link":
            file[name] = h5py.ExternalLink(str(other), name)
        elif kind == "external":
            file.create_dataset(name, (3, 3, 3), float, external=str(other))
        else:
            file.create_dataset(name, (10**10, 3, 3), float, chunks=True)
    with pytest.raises(EtnError, match=message):
        read(path)


def test_lmdb_rows_keep_their_order_and_keys(tmp_path):
    result = read(aselmdb(tmp_path / "f", structures(count=12)))
    assert_same(result, structures(count=12))
    assert result[0].info["config_type"] == "bulk"


def test_lmdb_of_pickles(tmp_path):
    with pytest.raises(EtnError, match="Python pickles"):
        read(aselmdb(tmp_path / "f", structures(), pickle.dumps))
