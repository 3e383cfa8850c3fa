"""The code of docs/tutorial.md, on VASP files that hold EMT's labels."""

import re
import shlex
import sys

import ase.io

from analysis.models import ROOT, emt_copper, needs_lammps, output_of
from data import writers
from etn.analysis import errors

SHORTER = {"fit": ["--steps", 8, "--threads", 1], "check": ["--steps", 200]}


@needs_lammps
def test_tutorial(etn_command, tmp_path):
    runs = {"runs/strained": 0.02, "runs/warm": 0.15, "runs/hot": 0.3, "held-out": 0.15}
    for seed, (folder, rattle) in enumerate(runs.items()):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "vasprun.xml").write_text(
            writers.vasprun(emt_copper(12, rattle, seed))
        )

    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    printed = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "lammps":
            (tmp_path / "in.md").write_text(code)
        elif language == "python":
            output_of([sys.executable, "-c", code], tmp_path)
        elif code.startswith("etn "):
            _, *words = shlex.split(code)
            status, printed[words[0]], err = etn_command(*words, *SHORTER.get(words[0], []))
            assert status == 0, printed[words[0]] + err
        else:
            printed["lmp"] = output_of(shlex.split(code), tmp_path)

    assert list(printed) == ["info", "convert", "fit", "test", "check", "lmp", "select"]
    assert "36 structures" in printed["info"]
    found = errors("Cu.etn", emt_copper(12, 0.15, 3))
    assert found["energy_rmse"] < 0.003 and found["force_rmse"] < 0.03
    assert re.search(r"LAMMPS +ok", printed["check"])
    assert 500 < float(re.search(r"^ +1000 +(\S+)", printed["lmp"], re.MULTILINE)[1]) < 1100
    assert len(ase.io.read(tmp_path / "runs/selected/4/POSCAR")) == 108
