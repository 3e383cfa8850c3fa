"""The kernel's includes point one way, and no folder grows too large to survey."""

import re
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
KERNEL = ROOT / "kernel" / "etn"
FORBIDDEN = {
    "math": ("simd/", "md/", "training/", "backends/"),
    "simd": ("md/", "training/", "backends/", "derivatives.h"),
    "md": ("training/", "backends/", "derivatives.h"),
    "training": ("backends/",),
}


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_no_include_points_upwards(folder):
    includes = [
        (path.name, name)
        for path in (KERNEL / folder).rglob("*.*")
        for name in re.findall(r'#include "(?:etn/|\.\./)(.+)"', path.read_text())
    ]
    assert includes
    assert [(path, name) for path, name in includes if name.startswith(FORBIDDEN[folder])] == []


def test_no_folder_has_more_than_18_modules():
    """A header with its source is one module, and so is a stub with its extension."""
    modules = {
        (path.parent, path.stem)
        for top in ("benchmarks", "fitting", "kernel", "lammps_plugin", "tests")
        for path in (ROOT / top).rglob("*")
        if path.suffix in (".py", ".pyi", ".pyx", ".h", ".cpp")
    }
    counts = Counter(folder for folder, _ in modules)
    assert counts[KERNEL] > 0
    assert {folder: n for folder, n in counts.items() if n > 18} == {}
