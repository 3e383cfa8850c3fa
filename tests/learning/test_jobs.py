"""DFT jobs say what the template says. ASE reads them back, and pw.x too if it is on the PATH."""

import os
import re
import shutil
import subprocess
import time
import warnings
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase.build import bulk, molecule
from ase.calculators.singlepoint import SinglePointCalculator
from hypothesis import given, settings
from hypothesis import strategies as st

import etn
from data import writers
from etn.data.formats.geometries.pw_text import PwText
from etn.learning.cells import boxed
from etn.learning.codes.espresso import Espresso
from etn.learning.job_inputs import Inputs, marked
from etn.learning.jobs import JobTeacher, WaitingForJobs, _method, is_same
from etn.learning.store import Store
from etn.structures import read_structures

PW = """&control
  calculation = 'relax', pseudo_dir = "/some/Where, else" ! nat = 3 /
/
&SYSTEM ibrav = 2, celldm(1) = 7.94, nat = 2 ntyp = 2 ecutwfc = 18.5
  occupations = 'smearing'
  input_dft='pbesol', nspin=2, starting_magnetization = 0.5,-0.5
/
&IONS
/
ATOMIC_SPECIES
O 16.0 O.UPF
Mg 24.3 Mg.UPF
ATOMIC_POSITIONS alat
Mg 0 0 0 0 0 0
O 0.5 0 0
K_POINTS automatic
4 4 4 1 1 1
"""
CHROMIUM = """&control
/
&system
  ibrav=1, A=2.88, nat=2, ntyp=2, nspin=2
  starting_magnetization(1)=0.5, starting_magnetization(2)=-0.5
/
ATOMIC_SPECIES
Cr 52 Cr.upf
Cr1 52 Cr.upf
ATOMIC_POSITIONS crystal
Cr1 0 0 0
Cr 0.5 0.5 0.5
"""
POSCAR = "x\n2.88\n1 0 0\n0 1 0\n0 0 1\nCr\n2\nDirect\n0 0 0\n.5 .5 .5\n"
CELL = """%block lattice_abc\n2.88 2.88 2.88\n90 90 90\n%endblock lattice_abc
%block positions_frac\nCr 0 0 0 spin=-0.5\nCr .5 .5 .5 spin=0.5\n%endblock positions_frac\n"""
GEOMETRY = """lattice_vector 2.88 0 0\nlattice_vector 0 2.88 0\nlattice_vector 0 0 2.88
atom 0 0 0 Cr\ninitial_moment -0.5\natom_frac .5 .5 .5 Cr\ninitial_moment 0.5\n"""


def potcar(*names):
    entry = " PAW_PBE {0} 1\n TITEL  = PAW_PBE {0} 1\n ZVAL = {1}.000\n End of Dataset\n"
    return "".join(entry.format(name, 6 + 2 * i) for i, name in enumerate(names))


def oxide():
    atoms = bulk("MgO", "rocksalt", 4.2).repeat((2, 2, 1))
    atoms.rattle(0.1, 0)
    return atoms


@pytest.fixture
def job(tmp_path):
    """The files of a job by name, with its "folder" and what was "said"."""

    def write(kind, files, atoms, elements=None, move=None):
        template, folder = tmp_path / "template", tmp_path / "job"
        for old in template, folder:
            shutil.rmtree(old, ignore_errors=True)
        template.mkdir()
        for name, text in files.items():
            (template / name).write_text(text)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if move:
                atoms = move(marked([atoms], kind, template)[0])
            Inputs.of(kind, template, elements or sorted(set(atoms.symbols))).write({folder: atoms})
        said = "\n".join(str(each.message) for each in caught)
        return {p.name: p.read_text() for p in folder.iterdir()} | {"said": said, "folder": folder}

    return write


@pytest.mark.filterwarnings("ignore:.*CASTEP", "ignore:read_cell", "ignore::FutureWarning")
@pytest.mark.parametrize(
    ("kind", "name", "reader"),
    [
        ("vasp", "POSCAR", "vasp"),
        ("espresso", "pw.in", "espresso-in"),
        ("aims", "geometry.in", "aims"),
        ("castep", "structure.cell", "castep-cell"),
        ("cif", "structure.cif", "cif"),
        ("xyz", "structure.xyz", "extxyz"),
    ],
)
def test_ase_reads_each_kind_of_job(job, kind, name, reader):
    plain = re.sub(r"(?<=[\d'])( |\n  )(?=nt|ec)", ", ", PW.replace("&SYSTEM ", "&SYSTEM\n"))
    files = {"pw.in": plain.replace(", starting_magnetization = 0.5,-0.5", ""), "job.sh": "run"}
    found = job(
        kind, files | {"OUTCAR": " vasp.6", "WAVECAR": "", "pw.out": " Program PWSCF"}, oxide()
    )
    atoms = ase.io.read(found["folder"] / name, format=reader)
    assert is_same(atoms, oxide()) and str(atoms.symbols) == "Mg4O4"
    assert found["job.sh"] == "run" and not {"OUTCAR", "WAVECAR", "pw.out"} & found.keys()


def test_espresso_changes_only_the_structure_and_the_kind_of_run(job):
    found = job("espresso", {"pw.in": PW.replace("18.5", "18.5 nbnd=8")}, oxide().repeat((1, 1, 2)))
    assert found["pw.in"].partition("CELL_PARAMETERS")[0] == (
        '&control\n  pseudo_dir = "/some/Where, else" ! nat = 3 /\n'
        "  calculation = 'scf'\n  tprnfor = .true.\n  tstress = .true.\n/\n"
        "&SYSTEM ntyp = 2 ecutwfc = 18.5 nbnd=8\n  occupations = 'smearing'\n"
        "  input_dft='pbesol', nspin=2, starting_magnetization = 0.5,-0.5\n"
        "  ibrav = 0\n  nat = 16\n/\n&ELECTRONS\n/\n\n"
        "ATOMIC_SPECIES\nO 16.0 O.UPF\nMg 24.3 Mg.UPF\nK_POINTS automatic\n4 4 4 1 1 1\n"
    )
    assert "2×2×2 would match" in found["said"]
    assert "nbnd. The jobs have 16 atoms, and the template 2" in found["said"]
    assert not job("espresso", {"pw.in": PW}, bulk("MgO", "rocksalt", 4.2))["said"]


KEPT = {
    "ecutwfc": "3.d1",
    "input_dft": '"a/b, nat=1 ! &end"',
    "smearing": "'it''s'",
    "occupations": "'smearing'",
    "angle1": "2*0.5, , -1",
    "Hubbard_occ( 1, 2 )": "8",
    "nosym": ".TRUE.",
}


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    order=st.permutations([*KEPT.items(), ("nat", "2"), ("A", "4.2"), ("celldm(3)", "1.6")]),
    gaps=st.lists(
        st.sampled_from([" ", ",", "\n", " ,\n\t", " ! a = 1 /\n"]), min_size=10, max_size=10
    ),
    equals=st.sampled_from(["=", " = ", "=\n"]),
    end=st.sampled_from(["/", "&end"]),
)
def test_any_layout_of_a_namelist_keeps_its_settings(order, gaps, equals, end):
    body = "".join(f"{k}{equals}{v}{gap}" for (k, v), gap in zip(order, gaps, strict=True))

    class Typed(Espresso):
        def text(self, path):
            return f"&system {body}{end}\nATOMIC_SPECIES\nSi 28 Si.upf\n"

    text = Typed([Path("absent")], False).texts(bulk("Si") * 2)["pw.in"]
    assert all(f"{key}{equals}{value}" in text.partition("&ELEC")[0] for key, value in KEPT.items())
    found = PwText(text)
    names = [setting.name for setting in found.namelists["system"].settings]
    assert len(names) == len(KEPT) + 2 and found.number("nat") == 16
    assert found.array("angle1") == {1: 0.5, 2: 0.5, 4: -1}


@pytest.mark.parametrize(
    ("kind", "files", "name"),
    [
        ("espresso", {"pw.in": CHROMIUM}, "pw.in"),
        (
            "vasp",
            {"POSCAR": POSCAR, "INCAR": "ISPIN = 2; MAGMOM = -0.5 \\\n 1*0.5 ! two"},
            "POSCAR",
        ),
        ("vasp", {"INCAR": "ispin = 2\nmagmom = -0.5 0.5"}, "POSCAR"),
        ("castep", {"Cr.cell": CELL, "Cr.param": "spin_polarised true"}, "structure.cell"),
        (
            "aims",
            {"geometry.in": GEOMETRY, "control.in": "spin collinear\nk_grid 2 2 2\nspecies Cr"},
            "geometry.in",
        ),
    ],
)
def test_an_antiferromagnet_keeps_its_order(job, kind, files, name):
    def move(atoms):
        return atoms.repeat(3)[np.random.default_rng(0).permutation(54)[1:]]

    start = bulk("Cr", a=2.88, cubic=True)
    found = job(kind, files, start, move=move)
    (atoms,) = read_structures(found["folder"] / name)
    moments = atoms.get_initial_magnetic_moments()
    if kind == "vasp":
        runs = re.findall(r"(\d+)\*(\S+)", found["INCAR"])
        moments = [float(value) for count, value in runs for _ in range(int(count))]
    is_corner = (atoms.positions[:, 0] / 1.44).round() % 2 == 0
    assert len(atoms) == 53 and list(moments) == list(np.where(is_corner, -0.5, 0.5))
    with pytest.raises(etn.EtnError, match="does not tell which atom is which"):
        job(kind, files, move(start))
    assert not found["folder"].exists()


def test_vasp_has_one_order(job):
    files = {
        "POTCAR": potcar("O", "Ti_pv", "Mg"),
        "INCAR": "GGA = PS ! NSW = 3\nNSW = 50; ISIF = 0 # relax\nLDAUU = 1 2 3\nISPIN = 2\n",
        "KPOINTS": "x\n0\nAuto\n30\n",
    }
    atoms = oxide()
    atoms.info = {"charge": 1, "spin": 2}
    atoms.set_initial_magnetic_moments(atoms.numbers == 8)
    found = job("vasp", files, atoms, ["Mg", "O", "Ti"])
    assert found["POSCAR"].splitlines()[5:7] == ["O Mg", "4 4"] and not found["said"]
    assert re.findall(r"TITEL += \S+ (\S+)", found["POTCAR"]) == ["O", "Mg"]
    assert found["KPOINTS"] == files["KPOINTS"] and found["INCAR"] == (
        "GGA = PS ! NSW = 3\nNSW = 0; ISIF = 2 # relax\nLDAUU = 1 3\nISPIN = 2\n"
        "MAGMOM = 4*1 4*0\nNUPDOWN = 1\nNELECT = 63\n"
    )


def test_an_element_that_vasp_lists_twice_keeps_its_two_potentials(job, tmp_path):
    poscar = POSCAR.replace("Cr\n2", "Cr Cr\n1 1")
    (tmp_path / "POSCAR").write_text(poscar)
    files = {"POSCAR": poscar, "POTCAR": potcar("Cr", "Cr"), "INCAR": "LDAUU = 0 4"}
    found = job("vasp", files, read_structures(tmp_path / "POSCAR")[0].repeat(2)[1:])
    assert found["POSCAR"].splitlines()[5:7] == ["Cr Cr", "7 8"]
    assert found["POTCAR"] == files["POTCAR"]


def test_castep_keeps_the_rest_of_its_cell(job):
    rest = "kpoints_mp_spacing 0.02\n%BLOCK SPECIES_POT\nMg NCP\nO NCP\n%ENDBLOCK SPECIES_POT\n"
    held = "snap_to_symmetry\n%block ionic_constraints\n1 Mg 1 1 0 0\n%endblock ionic_constraints\n"
    files = {
        "a.cell": CELL.replace("spin", "!") + held + rest,
        "a.param": "TASK = geom\nxc : PBE\n",
    }
    found = job("castep", files, oxide())
    assert found["structure.cell"].endswith("%ENDBLOCK POSITIONS_ABS\n" + rest)
    assert found["structure.param"] == "task : singlepoint\ncalculate_stress : true\nxc : PBE\n"


def test_aims_gets_a_single_point(job):
    rest = "xc pbe\nspecies O\n  mass 16\nspecies H\n"
    ion = boxed(molecule("OH", magmoms=None))
    ion.info["charge"] = -1
    found = job("aims", {"control.in": "relax_geometry bfgs 1e-2\n" + rest}, ion)
    assert found["control.in"] == "compute_forces .true.\ncharge -1\n" + rest
    assert "lattice_vector" not in found["geometry.in"]


@pytest.mark.parametrize(
    ("kind", "files", "cause"),
    [
        ("espresso", {}, "needs a template"),
        ("espresso", {"pw.in": PW.replace("Mg 24.3", "Ca 40")}, "ATOMIC_SPECIES has no Mg"),
        ("espresso", {"pw.in": PW.replace("automatic", "crystal")}, "list of K_POINTS"),
        ("espresso", {"pw.in": PW + "HUBBARD atomic\nV Mg-3s O-2p 1 2 0.5"}, "Hubbard V"),
        ("espresso", {"pw.in": PW + "ATOMIC_FORCES\nMg 1 0 0"}, "ATOMIC_FORCES"),
        ("espresso", {"pw.in": PW.replace("/\n&IONS", "&IONS")}, "slash: line 7"),
        ("vasp", {"POTCAR": potcar("Mg")}, "POTCAR has no O"),
        ("vasp", {"INCAR": "LDAUU = 0 4"}, "order of LDAUU"),
        ("vasp", {"INCAR": "NELECT = 16"}, "NELECT"),
        ("vasp", {"INCAR": "ICHARG = 11"}, "ICHARG"),
        ("vasp", {"INCAR": "MAGMOM = 1 2 3", "POSCAR": POSCAR}, "MAGMOM has 3 values"),
        ("vasp", {"KPOINTS": "x\n1\nRec\n0 0 0 1"}, "KPOINTS"),
        ("castep", {"a.cell": "%block hubbard_u\nMg 1 d: 2\n%endblock hubbard_u"}, "HUBBARD_U"),
        ("aims", {"control.in": "species Mg\nspecies Os"}, "no species O"),
        ("aims", {"control.in": "species Mg\nspecies O"}, "k_grid"),
    ],
)
def test_what_cannot_be_carried_over_is_refused(job, tmp_path, kind, files, cause):
    with pytest.raises(etn.EtnError, match=f"template: .*{cause}"):
        job(kind, files, oxide())
    assert not (tmp_path / "job").exists()


def test_moments_that_a_job_lacks_are_named(job):
    atoms = bulk("Cr", cubic=True)
    atoms.set_initial_magnetic_moments([1, -1])
    single = re.sub(r"Cr1 52.*\n", "", CHROMIUM.replace("ntyp=2", "ntyp=1")).replace("Cr1", "Cr")
    for kind, files in ("espresso", {"pw.in": single}), ("vasp", {"INCAR": "ENCUT=1"}), ("cif", {}):
        assert re.search("initial.m", job(kind, files, atoms)["said"])
    by_sign = job("espresso", {"pw.in": CHROMIUM}, atoms)["pw.in"]
    assert re.search(r"^Cr +0\.0+ .*\nCr1 +1\.44", by_sign, re.MULTILINE)


def test_templates_as_people_have_them(job, tmp_path):
    atoms = oxide()
    found = job("vasp", {"incar": "ISPIN = 2\nMAGMOM = 200*0.6\nNSW = 9"}, atoms, move=lambda a: a)
    assert found["INCAR"] == "ISPIN = 2\nMAGMOM = 8*0.6\nNSW = 0\nISIF = 2\n"
    files = {"POSCAR": POSCAR.replace("Cr\n2", "Mg O\n1 1"), "POTCAR": potcar("O", "Mg")}
    assert "VASP would take those of the POTCAR" in job("vasp", files, atoms)["said"]
    atoms.info = {"total_charge": -1, "multiplicity": 2}
    text = job("espresso", {"scf.in": PW.replace("O 16", "Os 16").replace("\nO ", "\nOs ")}, atoms)
    assert "tot_charge = -1\n  tot_magnetization = 1\n" in text["pw.in"]
    assert text["pw.in"].count("\nOs ") == 5
    job("castep", {"a.cell": CELL, "a.param": "xc_functional PBE"}, oxide())
    with pytest.warns(etn.EtnWarning, match="a.param beside it is not used"):
        Inputs.of("castep", tmp_path / "template" / "a.cell", ["Cr"]).warn()


@pytest.fixture
def call(tmp_path):
    """One call of a run that asks for two jobs, as `call.jobs`. It gives the labels."""

    def answer(incar="ENCUT = 400"):
        (tmp_path / "INCAR").write_text(incar)
        with (store := Store(tmp_path / "m.learn", "DFT", "")).opened():
            if not store.state.rounds:
                store.add_round("rough", [bulk("Cu", a=a, cubic=True) for a in (3.5, 3.6)], None)
            JobTeacher.of("vasp", tmp_path / "INCAR", ["Cu"]).answer(store)
            return [atoms.get_potential_energy() for atoms in store.labelled()]

    with pytest.raises(WaitingForJobs) as waiting:
        answer()
    answer.jobs = waiting.value.folders
    return answer


def run(job, energy, gga="PE", change=lambda atoms: atoms, name="vasprun.xml"):
    atoms = change(ase.io.read(job / "POSCAR"))
    results = {"energy": energy, "forces": 0 * atoms.positions, "stress": np.ones(6) / 100}
    atoms.calc = SinglePointCalculator(atoms, **results)
    tag = f'<modeling>\n<incar><i type="string" name="GGA">{gga}</i></incar>'
    (job / name).write_text(writers.vasprun([atoms]).replace("<modeling>", tag))
    os.utime(job / name, (time.time() + 9, time.time() + 9))  # some clocks of files are coarse


def test_jobs_of_another_functional_stop_the_run_until_they_have_run_again(call):
    run(call.jobs[0], -1.0, "PS")
    run(call.jobs[1], -2.0)
    for _ in range(2):
        with pytest.raises(etn.EtnError, match=r"differ in GGA: .*0001.* has PS, and .* has PE"):
            call()
    run(call.jobs[0], -3.0)
    with pytest.warns(etn.EtnWarning, match="0001 has run again"):
        assert call() == [-3.0, -2.0]


def test_the_newest_output_of_the_right_structure_counts(call):
    run(call.jobs[0], -1.0, name="a.xml")
    os.utime(call.jobs[0] / "a.xml", (1, 1))
    run(call.jobs[0], -2.0)
    run(call.jobs[1], -1.0, change=lambda atoms: atoms[1:])
    with pytest.warns(etn.EtnWarning) as caught:
        assert call() == [-2.0]
    said = " ".join(str(each.message) for each in caught)
    assert "outputs that differ" in said and "another structure: Cu3, not Cu4" in said


def test_a_template_that_has_changed_is_named(call):
    with pytest.warns(match="INCAR has changed .* delete that"), pytest.raises(WaitingForJobs):
        call("ENCUT = 500")
    shutil.rmtree(call.jobs[0].parent)
    with pytest.raises(WaitingForJobs):
        call("ENCUT = 500")
    assert "500" in (call.jobs[0] / "INCAR").read_text()


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("Exchange-correlation= PBE\n     (   1   4   3   4   0)", "1 4 3 4"),
        ("kinetic-energy cutoff     =      30.5000  Ry", "30.5 Ry"),
        ("PseudoPot. # 1 for  O read from file:\n ./O.UPF\n MD5 check sum: 97e", "97e"),
        ("ENCUT = 1\n ENCUT  =  350.0 eV  25.72 Ry", "350"),
        ('<i name="ENCUT">    350.00000000</i>', "350"),
        ("TITEL  = PAW_PBE Ti_pv 07Sep2000", "_pv 07Sep2000"),
        (" using functional      : Perdew Burke Ernzerhof", "Perdew Burke Ernzerhof"),
        ("  XC: Using PBE gradient-corrected functionals.", "PBE gradient-corrected functionals."),
    ],
)
def test_the_settings_that_outputs_state(tmp_path, text, found):
    (tmp_path / "out").write_text(text)
    assert list(_method(tmp_path / "out").values()) == ["0", found]


@pytest.mark.skipif(
    not (shutil.which("pw.x") and os.environ.get("ESPRESSO_PSEUDO")),
    reason="needs pw.x, and Si.pz-vbc.UPF in the folder ESPRESSO_PSEUDO",
)
def test_pw_x_finds_the_same_energy_in_template_and_job(job, tmp_path):
    text = (
        "&control /\n&system ibrav=2 celldm(1)=10.2 nat=2 ntyp=1 ecutwfc=8\n"
        'occupations="smearing"\n'
        'degauss=0.05 input_dft="pbe"\n/\n&electrons conv_thr=1d-9 /\nATOMIC_SPECIES\n'
        "Si 28 Si.pz-vbc.UPF\nATOMIC_POSITIONS alat\nSi 0 0 0\nSi .26 .25 .25\nK_POINTS gamma\n"
    )
    (tmp_path / "pw.in").write_text(text)
    found = job("espresso", {"pw.in": text}, read_structures(tmp_path / "pw.in")[0])
    energies = []
    for folder in tmp_path, found["folder"]:
        run = subprocess.run(["pw.x", "-in", "pw.in"], cwd=folder, capture_output=True, text=True)
        energies.append(float(re.search(r"^!.*= *(\S+)", run.stdout, re.MULTILINE)[1]))
    assert energies[0] == pytest.approx(energies[1], abs=1e-6)
