"""The code of the tutorial and of the pages that go on from it, and the output that they show."""

import re
import shlex
import shutil
import sys

import ase.io

from analysis.models import ROOT, emt_copper, needs_lammps, output_of
from data import writers
from etn.analysis import errors

SHORTER = {"fit": ["--threads", 1], "check": ["--steps", 200]}


def words_of(text):
    """Without numbers and layout, which differ between machines."""
    return " ".join(re.findall(r"(?<!\w)[A-Za-z]+", text))


def follow(page, etn_command, folder):
    """Run the page's code, and compare each `text` block with the output before it."""
    printed, last = {}, ""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "text":
            for part in code.split("…"):
                assert words_of(part) in words_of(last), f"{page} shows\n{part}\nfor\n{last}"
        elif language == "lammps":
            (folder / "in.md").write_text(code)
        elif language == "python":
            output_of([sys.executable, "-c", code], folder)
        elif code.startswith("etn "):
            _, *words = shlex.split(code)
            status, out, err = etn_command(*words, *SHORTER.get(words[0], []))
            assert status == 0, out + err
            last = printed[words[0]] = err + out
        else:
            last = printed["lmp"] = output_of(shlex.split(code), folder)
    return printed


@needs_lammps
def test_tutorial_and_selection(etn_command, tmp_path):
    shutil.copy(ROOT / "examples" / "silicon" / "silicon.xyz", tmp_path)
    printed = follow("tutorial.md", etn_command, tmp_path)
    assert list(printed) == ["info", "fit", "test", "check", "lmp"]
    held = ase.io.read("test.xyz", ":")
    crystals, melts = errors("my-Si.etn", held[:10]), errors("my-Si.etn", held[11:])
    assert crystals["energy_rmse"] < 0.012 and crystals["force_rmse"] < 0.08
    assert melts["force_rmse"] < 0.4
    assert 600 < float(re.search(r"^ +1000 +(\S+)", printed["lmp"], re.MULTILINE)[1]) < 1400

    follow("active-learning.md", etn_command, tmp_path)
    assert len(ase.io.read(tmp_path / "runs/selected/4/POSCAR")) == 64


def test_preparing_vasp_runs(etn_command, tmp_path):
    """The files are model-labelled with EMT."""
    for seed, (name, rattle) in enumerate({"strained": 0.02, "warm": 0.15, "hot": 0.3}.items()):
        folder = tmp_path / "runs" / name
        folder.mkdir(parents=True)
        (folder / "vasprun.xml").write_text(writers.vasprun(emt_copper(4, rattle, seed)))
    assert "12 structures" in follow("data.md", etn_command, tmp_path)["info"]
    assert len({atoms.info["config_type"] for atoms in ase.io.read("train.xyz", ":")}) == 3
