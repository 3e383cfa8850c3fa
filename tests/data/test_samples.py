"""Files that other programs wrote, against ASE, dpdata and separately converted copies."""

import os
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from data.writers import ALL, assert_same
from etn import EtnWarning, read
from etn.data import label_warnings

DATA = Path(os.environ.get("ETN_DATA", ""))
NATIVE = DATA / "native"
pytestmark = pytest.mark.skipif(not NATIVE.is_dir(), reason="set ETN_DATA to the data folder")


def from_ase(path):
    frames = ase.io.read(path, ":")
    for atoms in frames:
        atoms.calc.results["energy"] = atoms.calc.results["free_energy"]
    return frames


def from_dpdata(path, format):
    system = pytest.importorskip("dpdata").LabeledSystem(str(path), fmt=format)
    symbols = np.array(system["atom_names"])[system["atom_types"]]
    frames = []
    for i, cell in enumerate(system["cells"]):
        atoms = Atoms(symbols, system["coords"][i], cell=cell, pbc=True)
        results = {"energy": system["energies"][i], "forces": system["forces"][i]}
        if system.has_virial():
            results["stress"] = (
                -system["virials"][i].ravel()[[0, 4, 8, 5, 2, 1]] / atoms.get_volume()
            )
        atoms.calc = SinglePointCalculator(atoms, **results)
        frames.append(atoms)
    return frames


@pytest.mark.parametrize("run", ["h2o-md", "Ti-O-v6", "Ti-aimd"])
def test_vasp(run):
    folder = NATIVE / "vasp" / run
    expected = from_ase(folder / "vasprun.xml")
    assert_same(read(folder), expected, tolerance=1e-8)
    if run == "Ti-aimd":
        with pytest.warns(EtnWarning, match="frames 1-8: left out: no positions"):
            assert_same(read(folder / "OUTCAR"), expected[::9])
    else:
        assert_same(read(folder / "OUTCAR"), expected)


def test_vasp_with_force_field_or_unconverged():
    path = NATIVE / "vasp/ch4-mlff/OUTCAR"
    for pair in zip(read(path), from_dpdata(path, "vasp/outcar"), strict=True):
        # dpdata rotates the cell, so the comparison is in the frame of the cell's own vectors.
        ours, theirs = (
            [
                a.get_potential_energy(),
                *(a.positions @ a.cell.T).flat,
                *(a.get_forces() @ a.cell.T).flat,
                *(a.cell @ a.get_stress(voigt=False) @ a.cell.T).flat,
            ]
            for a in pair
        )
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-6)
    path = NATIVE / "vasp/ch4-unconverged/OUTCAR"
    with pytest.warns(EtnWarning, match="frames 0-1: left out: unconverged"):
        assert_same(read(path), from_ase(path)[2:])


def test_espresso():
    for name in "ch4.out", "h2o.out":
        assert_same(read(NATIVE / "espresso" / name), from_ase(NATIVE / "espresso" / name))
    # This file marks every iteration with "!". The converged energy is the last, not ASE's.
    (atoms,) = read(NATIVE / "espresso/Al.out")
    assert atoms.get_potential_energy() == pytest.approx(-21.76175741 * 13.605692, abs=1e-5)


@pytest.mark.parametrize("name", ["water-npy", "NiO-spin-npy", "AlHeO-raw"])
def test_deepmd(name):
    expected = from_dpdata(NATIVE / "deepmd" / name, f"deepmd/{name[-3:]}")
    assert_same(read(NATIVE / "deepmd" / name), expected, tuple(expected[0].calc.results))
    assert label_warnings(read(NATIVE / "deepmd" / name)) == []


def test_mlip_and_fitsnap_match_the_converted_sets():
    by_energy = {a.get_potential_energy(): a for a in read(DATA / "zuo2020-Mo")}
    with pytest.warns(EtnWarning, match="opposite sign"):
        result = read(NATIVE / "mlip/Mo_train.cfgs", type_map="Mo")
    assert len(result) == 100
    expected = [by_energy[a.get_potential_energy()] for a in result]
    # The .cfg file was made from kbar with a conversion factor that is 0.0235 % too large.
    for atoms in expected:
        atoms.calc.results["stress"] *= 1.000235
    assert_same(result, expected)
    assert_same(read(NATIVE / "fitsnap/Ta_Displaced_A15.json"), read(DATA / "Ta-thompson2015")[:1])


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("extxyz/B_REF_keys.xyz", ("REF_energy", "REF_forces", "REF_stress")),
        ("extxyz/Si_tiny_dft_keys.xyz", ("dft_energy", "dft_force", "dft_virial")),
        ("extxyz/TiAl_virial.xyz", ("energy", "force", "virial")),
        ("gpumd/PbTe/train.xyz", ("energy", "force", "virial")),
    ],
)
@pytest.mark.filterwarnings("error::etn.EtnWarning")
def test_extxyz(name, keys):
    for ours, atoms in zip(read(NATIVE / name), ase.io.read(NATIVE / name, ":"), strict=True):
        stored = atoms.info | atoms.arrays | (atoms.calc.results if atoms.calc else {})
        results = {
            label: stored[key] for label, key in zip(ALL, keys, strict=True) if key in stored
        }
        if "virial" in keys[2] and "stress" in results:
            results["stress"] = -results["stress"].ravel()[[0, 4, 8, 5, 2, 1]] / atoms.get_volume()
        atoms.calc = SinglePointCalculator(atoms, **results)
        assert_same([ours], [atoms], tuple(results), tolerance=1e-8)


@pytest.mark.parametrize(
    ("name", "options", "count"),
    [
        ("native/vasp-mlab", {}, 134),
        ("native/n2p2/H2O", {"energy_unit": "Hartree", "length_unit": "Bohr"}, 20),
        ("native/mlip/CH4.cfg", {"type_map": "C,H"}, 21),
        ("zuo2020-Si/test.xyz.gz", {}, 25),
        ("Ta-thompson2015", {}, 363),
    ],
)
def test_labels_are_consistent_until_a_sign_is_flipped(name, options, count):
    frames = read(DATA / name, **options)
    assert (len(frames), label_warnings(frames)) == (count, [])
    (message,) = label_warnings(read(DATA / name, flip_forces=True, **options))
    assert "gradients" in message
    if "stress" in frames[0].calc.results:
        (message,) = label_warnings(read(DATA / name, flip_stress=True, **options))
        assert "wrong sign" in message
