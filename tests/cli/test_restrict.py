"""etn restrict, and the other commands on a model with embeddings."""

import json
from pathlib import Path

import pytest

import etn
from analysis.models import labelled
from etn.data import write
from model_texts import format_3_text
from samples import calculated, crystal


@pytest.fixture
def run(etn_command):
    Path("many.etn").write_text(format_3_text(elements=("Li", "W", "O", "Nb", "Mo")))
    structures = [calculated("many.etn", crystal(["Mo", "W"], seed=seed)) for seed in range(2)]
    write(
        "data.xyz",
        [labelled(a, energy=a.get_potential_energy(), forces=a.get_forces()) for a in structures],
    )
    return etn_command


def test_the_restricted_file_gives_the_same_results(run):
    assert "Wrote few.etn: W Mo, " in run("restrict", "many.etn", "W", "mo", "-o", "few.etn").out
    for name in "many.etn", "few.etn":
        report = json.loads(run("test", name, "data.xyz", "--json").out)
        assert report["force_rmse"] < 1e-7
        assert report["elements"].keys() == {"Mo", "W"}
    many, few = (
        json.loads(run("select", name, "data.xyz", "-n", 1, "-o", "next.xyz", "--json").out)
        for name in ("many.etn", "few.etn")
    )
    assert many["selected"][0]["grade"] == pytest.approx(few["selected"][0]["grade"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("restrict many.etn Fe -o few.etn", "many.etn has no element Fe"),
        ("restrict many.etn W W -o few.etn", "element W is asked for twice"),
        ("restrict many.etn W -o many.etn", "would overwrite the model"),
        ("check many.etn", "has 5 elements: give the data, lattices or compounds"),
        ("test many.etn iron.xyz", "iron.xyz, frame 0: atom 0 is Fe"),
    ],
)
def test_refusals(run, words, message):
    write("iron.xyz", [labelled(crystal(["Fe"]), energy=-1.0)])
    outcome = run(*words.split())
    assert outcome.status == 1
    assert message in " ".join(outcome.err.split())
    assert not Path("few.etn").exists()
    assert etn.load("many.etn").embedding


def test_info_lists_no_tables_by_element(run):
    text = run("info", "many.etn").out
    assert "pair_coeff * * many.etn ELEMENT..." in text and "lone atom" not in text
    summary = json.loads(run("info", "many.etn", "--json").out)
    assert summary["embedding"] == {"element": 2, "hidden": 5}


def test_check_keeps_to_the_elements_of_the_data(run):
    words = "--steps 0 --lammps none --compounds none --frames none --json"
    report = json.loads(run("check", "many.etn", "data.xyz", *words.split()).out)
    text = json.dumps(report)
    assert "Mo" in text and "Nb" not in text and "Li" not in text
