"""The folders of the kernel: includes point one way, and no folder grows too large to survey."""

import re
from pathlib import Path

import pytest

KERNEL = Path(__file__).parents[2] / "kernel" / "etn"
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
        for path in (KERNEL / folder).iterdir()
        for name in re.findall(r'#include "(?:etn/|\.\./)(.+)"', path.read_text())
    ]
    assert includes
    assert [(path, name) for path, name in includes if name.startswith(FORBIDDEN[folder])] == []


def test_no_folder_has_more_than_18_modules():
    for folder in KERNEL, *filter(Path.is_dir, KERNEL.iterdir()):
        assert len({path.stem for path in folder.iterdir() if path.is_file()}) <= 18, folder
