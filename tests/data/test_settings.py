"""Settings of VASP, pw.x and MLIP under which a printed number is no label, and odd layouts."""

import re

import pytest

from data import writers
from data.writers import ALL, assert_same, structures
from etn import EtnError, EtnWarning, read

pytestmark = pytest.mark.filterwarnings("error")
both_vasp_files = pytest.mark.parametrize("writer", [writers.outcar, writers.vasprun])
SCF = "     Self-consistent Calculation"


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "f").write_text(text)
        return read(tmp_path / "f", **options)

    return load


def with_tag(writer, tag, value):
    text = writer(structures()).replace("   NELM ", f"   {tag} = {value}   remark\n   NELM ")
    return text.replace("<parameters>", f'<parameters><i name="{tag}">  {value}</i>')


@both_vasp_files
@pytest.mark.parametrize(("tag", "value"), [("ICHARG", 10), ("ICHARG", 12), ("IALGO", 2)])
def test_vasp_run_that_is_not_self_consistent(load, writer, tag, value):
    text = with_tag(writer, tag, value)
    with pytest.raises(EtnError, match=f"left out: not self-consistent, {tag} = {value}"):
        load(text)
    with pytest.warns(EtnWarning, match="kept: not self-consistent"):
        assert_same(load(text, keep_unconverged=True), structures())


@both_vasp_files
@pytest.mark.parametrize(("tag", "value"), [("METAGGA", "MBJ"), ("SCALEE", 0.5)])
def test_vasp_run_without_a_true_energy(load, writer, tag, value):
    with pytest.raises(EtnError, match=f"left out: {tag} = {value}"):
        load(with_tag(writer, tag, value), keep_unconverged=True)


@both_vasp_files
@pytest.mark.parametrize(
    ("tag", "value"),
    [("ICHARG", 1), ("IALGO", 38), ("ISIF", 3), ("METAGGA", "R2SCAN"), ("SCALEE", "1.0000")],
)
def test_usual_vasp_settings(load, writer, tag, value):
    assert_same(load(with_tag(writer, tag, value)), structures())


@both_vasp_files
def test_stress_of_isif_1(load, writer):
    with pytest.warns(EtnWarning, match="frames 0-2: read without the stress: with ISIF = 1"):
        assert_same(load(with_tag(writer, "ISIF", 1)), structures(), ALL[:2])
    assert_same(load(with_tag(writer, "ISIF", 1), stress_key="none"), structures(), ALL[:2])


def test_outcar_steps_in_the_field_of_lcalceps(load):
    with pytest.warns(EtnWarning, match="frames 1-2: left out: .*electric field"):
        assert_same(load(with_tag(writers.outcar, "LCALCEPS", "T")), structures()[:1])


def test_outcar_with_the_energy_first(load):
    pattern = r"(  FORCE on cell.*?)(  free  energy   TOTEN.*?\n)"
    text, count = re.subn(pattern, r"\2\1", writers.outcar(structures()), flags=re.DOTALL)
    assert count == 3
    assert_same(load(text), structures())


def test_outcar_with_van_der_waals_columns(load):
    text = writers.outcar(structures()).replace("(eV/Angst)", "(eV/Angst)   FORCE without vdW")
    text, count = re.subn(r"(?m)^(?: +-?\d+\.\d{5,6}){6}$", r"\g<0>  9.0  9.0  9.0", text)
    assert count == 9
    assert_same(load(text), structures())


@pytest.mark.parametrize(
    "block",
    [
        '<scstep><energy><i name="e_fr_energy"> 2.0 </i></energy></scstep>' * 70,
        '<eigenvalues_kpoints_opt comment="x"><dos comment="kpoints_opt"></eigenvalues>',
    ],
    ids=["linear response", "KPOINTS_OPT"],
)
def test_vasprun_blocks_after_the_ground_state(load, block):
    text = writers.vasprun(structures()).replace("</calculation>", block + "</calculation>")
    assert_same(load(text), structures())


def test_espresso_that_only_claims_convergence(load):
    def text(accuracy):
        head = "     scf convergence threshold =      1.0E-06\n     celldm"
        plain = writers.espresso(structures()).replace("     celldm", head, 1)
        return plain.replace(SCF, f"{SCF}\n     estimated scf accuracy    <  {accuracy} Ry", 1)

    assert_same(load(text("0.00000099")), structures())
    with pytest.warns(EtnWarning, match="frame 0: left out: .*scf_must_converge"):
        assert_same(load(text("0.00000120")), structures()[1:])


def test_espresso_hybrid(load):
    frames = structures(count=1)
    first_loop = "!    total energy  = -1.00000000 Ry\n     EXX: now go back to refine exchange\n"
    head, _, tail = writers.espresso(frames).partition("!")
    assert_same(load(f"{head}{first_loop}!!{tail}"), frames)
    with pytest.raises(EtnError, match="hybrid run stopped"):
        load(f"{head}{first_loop}   JOB DONE.\n")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Exchange-correlation= TB09", "no total energy"),
        ("External forces energy = 0.1 Ry", "ATOMIC_FORCES"),
    ],
)
def test_espresso_run_without_a_true_energy(load, line, message):
    with pytest.raises(EtnError, match=message):
        load(writers.espresso(structures()).replace(SCF, f"{SCF}\n     {line}"))


def test_espresso_element_is_that_of_the_pseudopotential(load):
    table = "     atomic species   valence    mass     pseudopotential\n"
    table += "        Mo1  14.00  95.94000  Mo( 1.00)\n        Os   14.00  183.84000  W ( 1.00)\n\n"
    text = writers.espresso(structures()).replace("W1", "Os")
    with pytest.warns(EtnWarning, match="the species Os is read as W"):
        assert_same(load(text.replace("     site n.", table + "     site n.")), structures())


def test_mlip_mark_of_an_unconverged_run(load):
    text = writers.mlip(structures()).replace("VASP", "VASP_not_converged", 1)
    with pytest.warns(EtnWarning, match="frame 0: left out: unconverged"):
        assert_same(load(text, type_map="Mo,W"), structures()[1:])
    with pytest.warns(EtnWarning, match="frame 0: kept"):
        assert_same(load(text, type_map="Mo,W", keep_unconverged=True), structures())
