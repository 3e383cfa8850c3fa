"""Names that users' programs have, and names that the manual prints."""

import importlib
import operator
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("listing", sorted(ROOT.glob("tests/formats/*/names.txt")))
def test_every_released_name_is_still_there(listing):
    missing = []
    for line in listing.read_text().splitlines():
        path, _, names = line.partition(":")
        module = importlib.import_module(path)
        for name in names.split():
            try:
                operator.attrgetter(name)(module)
            except AttributeError:
                missing.append(f"{path}.{name}")
    assert missing == []


def test_dotted_names_of_the_manual_need_only_import_etn():
    text = "".join(page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
    names = sorted(set(re.findall(r"(?<![\w./-])etn(?:\.[A-Za-z]\w*)+", text)))
    assert "etn.analysis.check" in names
    program = "import etn\n" + "\n".join(names)
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
