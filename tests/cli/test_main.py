"""What all commands share: exit statuses, and what goes to which stream."""

import json
import re
import sys
from pathlib import Path

import pytest

import etn
from analysis.models import emt_copper, execute, pair_model
from etn.data import write


def test_help_loads_no_numerical_library(tmp_path):
    result = execute([sys.executable, "-X", "importtime", "-m", "etn", "--help"], tmp_path)
    assert result.returncode == 0
    for name in "fit", "test", "info", "convert", "search", "check", "select":
        assert f" {name} " in result.stdout
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "ase", "scipy", "matplotlib"}


def test_help_is_whole_and_plain_at_80_columns(etn_command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    overview = etn_command("--help").out
    for name in re.findall(r"^  (\w+)  ", overview, re.MULTILINE):
        text = etn_command(name, "--help").out
        assert max(map(len, text.splitlines())) <= 80 and not re.search("[…<{]", text), name
    assert "--message-passing" in etn_command("fit", "--help").out and "...\n" not in overview[60:]


def test_version_and_usage(etn_command):
    assert etn_command("--version") == (0, f"etn {etn.__version__}\n", "")
    assert etn_command("frobnicate").status == 2
    assert etn_command("test", "only-a-model.etn").status == 2


def test_bad_input_is_one_line(etn_command):
    status, out, err = etn_command("test", "missing.etn", "missing.xyz")
    assert (status, out) == (1, "")
    assert err.startswith("error: missing.etn") and err.count("\n") == 1


@pytest.mark.parametrize(
    ("raised", "expected"),
    [
        (PermissionError(13, "Permission denied", "a"), (1, "", "error: a: Permission denied\n")),
        (MemoryError(), (1, "", "error: out of memory\n")),
        (KeyboardInterrupt(), (130, "", "")),
    ],
)
def test_other_ends(etn_command, monkeypatch, raised, expected):
    def load(path):
        raise raised

    monkeypatch.setattr("etn.model.load", load)
    assert etn_command("info", "a.etn") == expected


@pytest.mark.parametrize("variable", ["PMI_RANK", "OMPI_COMM_WORLD_RANK"])
def test_warnings_go_to_stderr_of_rank_0(etn_command, monkeypatch, variable):
    pair_model().save("Cu.etn")
    write("cut.xyz", emt_copper(3, 0.1))
    Path("cut.xyz").write_text("".join(Path("cut.xyz").read_text().splitlines(True)[:-2]))
    monkeypatch.setenv(variable, "0")
    status, out, err = etn_command("test", "Cu.etn", "cut.xyz", "--json")
    assert status == 0 and json.loads(out)["structures"] == 2
    assert "warning: cut.xyz" in err
    monkeypatch.setenv(variable, "1")
    assert etn_command("test", "Cu.etn", "cut.xyz", "--json") == (0, "", "")
