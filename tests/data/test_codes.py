"""The output of CP2K, FHI-aims, CASTEP, ABACUS, GPAW, ORCA and Gaussian."""

import gzip
import re
import sys
import warnings

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.calculators.singlepoint import SinglePointCalculator
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from data import code_writers as codes
from data.code_writers import CODES, molecules, save
from data.writers import ALL, assert_same, structures
from etn import EtnError, EtnWarning, read
from etn.data import labels, origin

pytestmark = pytest.mark.filterwarnings("error::etn.EtnWarning")
every_code = pytest.mark.parametrize("name", CODES)
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
JUNK = ["", "\n", " ", "-", "0", "nan", "1e999", "*****", "é", "9" * 30]
SAVINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "gz": lambda text: gzip.compress(text.encode()),
    "latin-1": lambda text: (text + "\n# Å\n").encode("latin-1"),
}


def attempt(folder, name, edit):
    """What is read once the main output is edited; nothing if it is refused."""
    writer, make, _ = CODES[name]
    path = save(folder, writer(make()))
    path.write_text(edit(path.read_text()), encoding="utf-8")
    with warnings.catch_warnings(action="ignore", category=EtnWarning):
        try:
            return read(path)
        except EtnError as error:
            assert str(path) in str(error)
            return []


@every_code
@settings(seeded, max_examples=5)
@given(seed=st.integers(0, 2**32), count=st.integers(1, 4), n_atoms=st.integers(2, 12))
def test_any_run_is_found_in_a_folder_and_read(tmp_path, name, seed, count, n_atoms):
    writer, make, held = CODES[name]
    frames = make(seed, count, n_atoms)
    save(tmp_path, writer(frames))
    assert_same(read(tmp_path), frames, held)


@every_code
@pytest.mark.parametrize("saving", SAVINGS)
def test_saving_and_unit_options_change_nothing(tmp_path, name, saving):
    writer, make, held = CODES[name]
    path = save(tmp_path, writer(make()), SAVINGS[saving])
    options = {"energy_unit": "Ry", "length_unit": "nm", "stress_unit": "GPa"}
    assert_same(read(path, **options), make(), held)
    assert_same(read(path, format=name.partition("-")[0]), make(), held)


@every_code
def test_unconverged_step(tmp_path, name):
    writer, make, held = CODES[name]
    path = save(tmp_path, writer(make(), unconverged=[1]))
    with pytest.warns(EtnWarning, match="out, frame 1: left out: unconverged"):
        result = read(path)
    assert_same(result, make()[::2], held)
    assert origin(result[1], 1).endswith("frame 2")
    with pytest.warns(EtnWarning, match="frame 1: kept: unconverged"):
        assert_same(read(path, keep_unconverged=True), make(), held)


@every_code
@seeded
@given(random=st.randoms(use_true_random=True))
def test_a_killed_run_gives_only_whole_steps(tmp_path, name, random):
    _, make, held = CODES[name]
    result = attempt(tmp_path, name, lambda text: text[: int(len(text) * random.uniform(0.7, 1))])
    assert result
    assert_same(result, make()[: len(result)], held)


@every_code
@seeded
@given(random=st.randoms(use_true_random=True))
def test_damage_gives_finite_numbers_or_a_message(tmp_path, name, random):
    def damage(text):
        start = random.randrange(len(text))
        return text[:start] + random.choice(JUNK) + text[start + random.choice([0, 1, 5, 200]) :]

    for atoms in attempt(tmp_path, name, damage):
        assert np.isfinite(atoms.positions).all()
        assert all(label is None or np.isfinite(label).all() for label in labels(atoms))


@pytest.mark.parametrize("name", [name for name in CODES if name != "abacus"])
def test_runs_appended_to_one_file(tmp_path, name):
    writer, make, held = CODES[name]
    first, second = make(1, 1), make(2, 1, 5)
    content = "".join(save(tmp_path, writer(frames)).read_text() for frames in (first, second))
    assert_same(read(save(tmp_path, content)), first + second, held)


def test_a_missing_package_gets_its_line(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dpdata.formats.abacus.scf", None)
    path = save(tmp_path, codes.abacus(structures()))
    with pytest.raises(EtnError, match=r'ABACUS output needs dpdata .*: pip install "dpdata'):
        read(path)
    (tmp_path / "other").write_text(codes.aims(structures()))
    with pytest.warns(EtnWarning, match="out: left out: reading ABACUS output needs dpdata"):
        assert_same(read(tmp_path), structures())


def test_a_package_that_is_too_old_gets_its_line(tmp_path, monkeypatch):
    monkeypatch.setattr("ase.__version__", "3.23.0")
    with pytest.raises(EtnError, match=r'ORCA output needs ase .* or later: pip install "ase>='):
        read(save(tmp_path, codes.orca(molecules())))


def test_cp2k_steps_are_paired_by_energy(tmp_path):
    files = codes.cp2k(structures(), forces_in_output=False)
    assert_same(read(save(tmp_path, files)), structures())
    with pytest.raises(EtnError, match="forces or velocities of a CP2K run"):
        read(tmp_path / "w-frc-1.xyz")
    lines = files["w-pos-1.xyz"].splitlines(keepends=True)
    (tmp_path / "w-pos-1.xyz").write_text("".join(lines[:5] + lines[10:]))
    with pytest.warns(EtnWarning, match="frame 1: left out: no positions"):
        assert_same(read(tmp_path), structures()[::2])


def test_cp2k_cell_that_is_not_stored(tmp_path):
    files = codes.cp2k(structures())
    del files["w-1.cell"]
    with pytest.warns(EtnWarning, match="frames 1-2: left out: the cell may change"):
        assert_same(read(save(tmp_path, files)), structures()[:1])


@pytest.mark.parametrize(
    "note",
    [
        " RESTRAINT| Active restraint on COLLECTIVE section Nr.  1. K [a.u.]= 1.0",
        " DOF| Number of intramolecular restraints      2",
        " METADYN| Meta Dynamics Protocol",
    ],
)
def test_cp2k_bias(tmp_path, note):
    with pytest.raises(EtnError, match=r"frames 0-2: left out: .*bias"):
        read(save(tmp_path, codes.cp2k(structures(), notes=[note])))


def with_first_force_zero(frames):
    for atoms in frames:
        atoms.calc.results["forces"][0] = 0
    return frames


def test_zeros_for_fixed_atoms_are_no_forces(tmp_path):
    frames = with_first_force_zero(structures())
    constraint = "  Found relaxation constraint for atom      1: All coordinates fixed."
    zero = f"{0:16.10f}"
    for written in (
        codes.cp2k(frames, run="CELL_OPT"),
        codes.aims(frames, notes=[constraint]),
        codes.castep(frames).replace(zero, zero + " (cons'd)"),
    ):
        with pytest.warns(EtnWarning, match="frames 0-2: read without the forces: .*fixed"):
            assert_same(read(save(tmp_path, written)), frames, ("energy", "stress"))


def by_emt(atoms, fixed=()):
    """Labelled, with zeros for the components `fixed` of the forces."""
    emt = EMT()
    results = {name: emt.get_property(name, atoms) for name in ALL}
    for component in fixed:
        results["forces"][component] = 0
    atoms.calc = SinglePointCalculator(atoms, **results)
    return atoms


@pytest.mark.parametrize("fixed", [[1, 2], [(1, 2), (2, 2)]], ids=["atoms", "components"])
def test_cp2k_fixed_atoms_that_leave_no_net_force(tmp_path, fixed):
    slab = Atoms("Cu4", [(0, 0, z) for z in (2, 4.3, 6.7, 9)], cell=[2.6, 2.6, 16], pbc=True)
    frames = [by_emt(slab, fixed)]
    with pytest.warns(EtnWarning, match="read without the forces: .*fixed"):
        assert_same(read(save(tmp_path, codes.cp2k(frames, run="GEO_OPT"))), frames, ALL[::2])


def short_steps(step):
    rng, atoms = np.random.default_rng(0), bulk("Cu", cubic=True)
    atoms.rattle(0.2, seed=1)
    moves = np.cumsum(rng.normal(0, step, (4, 4, 3)), axis=0)
    return [by_emt(Atoms("Cu4", atoms.positions + m, cell=atoms.cell, pbc=True)) for m in moves]


@pytest.mark.parametrize("unit", [1, units.Ha, units.Ry / units.Bohr, units.kcal / units.mol])
def test_cp2k_unit_of_the_forces_follows_from_their_work(tmp_path, unit):
    frames = short_steps(0.01)
    assert_same(read(save(tmp_path, codes.cp2k(frames, forces_in_output=False))), frames)
    with pytest.warns(EtnWarning, match=f"their unit is {unit:.4g} eV/Å"):
        result = read(save(tmp_path, codes.cp2k(frames, forces_in_output=False, unit=unit)))
    assert_same(result, frames)


@pytest.mark.parametrize(("count", "unit"), [(1, 1.0), (4, 5.0)], ids=["one step", "no such unit"])
def test_cp2k_forces_of_a_doubtful_unit(tmp_path, count, unit):
    frames = short_steps(0.01)[:count]
    with pytest.warns(EtnWarning, match="read without the forces: .*no unit"):
        result = read(save(tmp_path, codes.cp2k(frames, forces_in_output=False, unit=unit)))
    assert_same(result, frames, ALL[::2])


def test_cp2k_optimisation_stored_in_bohr_from_its_second_step(tmp_path):
    frames = short_steps(0.05)
    files, scaled = codes.cp2k(frames, run="GEO_OPT"), []
    for atoms in frames[1:]:
        scaled.append(atoms.copy())
        scaled[-1].positions /= units.Bohr
        scaled[-1].calc = SinglePointCalculator(scaled[-1], **atoms.calc.results)
    files["w-pos-1.xyz"] = codes.cp2k(scaled)["w-pos-1.xyz"]
    assert_same(read(save(tmp_path, files)), frames)


def test_cp2k_zeros_by_symmetry_are_forces(tmp_path):
    """The middle atom has no force, and the others none across the axis."""
    chain = Atoms(
        "Cu3", [(1, 1, z) for z in (2, 4.2, 6.4)], cell=[[3, 0, 0], [1, 3, 0], [0, 0, 12]]
    )
    chain.pbc = True
    frames = [by_emt(chain)]
    assert_same(read(save(tmp_path, codes.cp2k(frames))), frames)
    notes = [" DOF| Number of intramolecular constraints      3"]
    with pytest.warns(EtnWarning, match="read without the forces"):
        assert_same(read(save(tmp_path, codes.cp2k(frames, notes=notes))), frames, ALL[::2])


def test_aims_species_is_its_nuclear_charge(tmp_path):
    notes = [
        "  Reading configuration options for species Ca .",
        "  | Found nuclear charge : 42.00 ",
    ]
    content = codes.aims(structures(), notes=notes).replace("Mo", "Ca")
    assert_same(read(save(tmp_path, content)), structures())


def test_aims_energies_of_other_geometries(tmp_path):
    content = codes.aims(structures(count=2)).replace("Geometry optimization: Attempting", "")
    with pytest.raises(EtnError, match="several energies follow one geometry"):
        read(save(tmp_path, content))


def test_castep_dispersion_and_units(tmp_path):
    content = codes.castep(structures(), dispersion=True)
    assert_same(
        read(save(tmp_path, content.replace("  eV", "eV").replace("   eV", "eV"))), structures()
    )
    with pytest.raises(EtnError, match="the force unit is hartree/bohr"):
        read(save(tmp_path, content + " output  force unit  : hartree/bohr\n"))


@pytest.mark.parametrize(
    "move", [" Starting MD iteration   1 ...", " LBFGS: improving iteration 2 with line search"]
)
def test_castep_forces_of_a_later_geometry(tmp_path, move):
    frames = structures(count=1)
    content = codes.castep(frames).replace(" ********** Forces", f"{move}\n ********** Forces")
    with pytest.warns(EtnWarning, match="without the forces: .*later step"):
        assert_same(read(save(tmp_path, content)), frames, ALL[:1])


@pytest.mark.parametrize("dump_force", [False, True])
@pytest.mark.parametrize("counts_from", [0, 1])
@pytest.mark.parametrize("restart", [0, 1, 5])
def test_abacus_steps_are_paired_however_they_are_counted(
    tmp_path, restart, counts_from, dump_force
):
    options = {"dynamics": True, "dump_force": dump_force}
    files = codes.abacus(structures(), restart=restart, counts_from=counts_from, **options)
    files["MD_dump"] = codes.abacus(structures(1, 6), **options)["MD_dump"] + files["MD_dump"]
    assert_same(read(save(tmp_path, files)), structures())
    files["MD_dump"] = codes.abacus(structures(1, 9), **options)["MD_dump"]
    with pytest.raises(EtnError, match=r"MD_dump .* is from another run"):
        read(save(tmp_path, files))


@pytest.mark.parametrize("name", ["Mo_up", "Mo2"])
def test_abacus_names_of_types(tmp_path, name):
    content = re.sub(r"(?<![A-Za-z])Mo(?![a-z])", name, codes.abacus(structures())["out"])
    assert_same(read(save(tmp_path, content)), structures())


def test_abacus_dynamics(tmp_path):
    path = save(tmp_path, codes.abacus(structures(), dynamics=True))
    assert_same(read(tmp_path), structures())
    (tmp_path / "MD_dump").write_text(codes.abacus(structures(1), dynamics=True)["MD_dump"])
    with pytest.raises(EtnError, match=r"MD_dump .* is from another run"):
        read(path)
    (tmp_path / "MD_dump").unlink()
    with pytest.warns(EtnWarning, match="frames 1-2: left out: no positions"):
        assert_same(read(path), structures()[:1])


@pytest.mark.parametrize("writer", [codes.gpaw, codes.gpaw_tables])
def test_gpaw_cap_on_the_iterations(tmp_path, writer):
    content = writer(structures()) + " Maximum number of iterations [minit]: 9\n"
    with pytest.warns(EtnWarning, match="frame 0: left out: .*'maximum iterations'"):
        result = read(save(tmp_path, content.replace("-4.52c", "-0.52 ", 1)))
    assert_same(result, structures()[1:])


def test_gpaw_fixed_density(tmp_path):
    with pytest.raises(EtnError, match="the density is fixed"):
        read(save(tmp_path, codes.gpaw(structures()).replace("-4.52c", "     c")))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("POINT ENERGY", "POINT ENERGY (QM/MM)", "multiscale"), ("\n  W ", "\n  - ", "dummy")],
)
def test_orca_energies_of_something_else(tmp_path, old, new, message):
    with pytest.raises(EtnError, match=message):
        read(save(tmp_path, codes.orca(molecules()).replace(old, new)))


@pytest.mark.parametrize(
    "level",
    [
        " E3=       -0.10518804D-01        EUMP3=      {}D+00",
        " E4(SDTQ)= -0.32671217D-02        UMP4(SDTQ)= {}D+00",
        " DEMP5 =  -0.11048815907D-02 MP5 =  {}D+00",
        " DE(Corr)= -0.53354848E-01 E(CORR)=     {}     Delta=-3.61D-08",
        " DE(CI)=    -0.52324157D-01        E(CI)=       {}D+00",
        " CCSD(T)= {}D+00",
        " QCISD(T)= {}D+00",
        " E2(B2PLYP) =    -0.1D-01 E(B2PLYP) =    {}D+00",
    ],
)
def test_gaussian_energy_is_that_of_the_highest_level(tmp_path, level):
    path = save(tmp_path, codes.gaussian(molecules(), level=level))
    assert_same(read(path), molecules(), ALL[:2])


def test_gaussian_method_that_only_the_summary_reveals(tmp_path):
    with pytest.raises(EtnError, match=r"frames 0-2: left out: .*not in the job's summary"):
        read(save(tmp_path, codes.gaussian(molecules(), level=" E(New method) is {}")))


@pytest.mark.parametrize("option", ["rotated_forces", "dummy"])
def test_gaussian_forces_fit_the_positions(tmp_path, option):
    path = save(tmp_path, codes.gaussian(molecules(), **{option: True}))
    assert_same(read(path), molecules(), ALL[:2])


def test_gaussian_without_the_input_orientation(tmp_path):
    def load(**options):
        content = codes.gaussian(molecules(), **options).replace("Input orientation", "")
        return read(save(tmp_path, content))

    with pytest.warns(EtnWarning, match="read without the forces.*NoSymm"):
        assert [labels(atoms).forces for atoms in load()] == [None] * 3
    for ours, atoms in zip(load(rotated_forces=True), molecules(), strict=True):
        np.testing.assert_allclose(ours.positions, np.roll(atoms.positions, 1, 1), atol=1e-6)
        np.testing.assert_allclose(ours.get_forces(), np.roll(atoms.get_forces(), 1, 1), atol=1e-6)
