"""scikit-build-core, which also asks for the LAMMPS wheel on the platforms that have one.

The plugin is compiled against that wheel's headers. A requirement's marker could not tell an old or
another C library from the one that the wheel needs.
"""

import os
import platform
import tomllib
from typing import Any

from packaging.tags import platform_tags
from scikit_build_core import build
from scikit_build_core.build import (
    build_editable,
    build_sdist,
    build_wheel,
    get_requires_for_build_sdist,
    prepare_metadata_for_build_editable,
    prepare_metadata_for_build_wheel,
)

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
    "prepare_metadata_for_build_editable",
    "prepare_metadata_for_build_wheel",
]


def lammps_requirements() -> list[str]:
    """The `lammps` extra, if it can be installed here and the plugin is wanted."""
    machine = platform.machine()
    if machine not in ("x86_64", "aarch64") or f"manylinux_2_28_{machine}" not in platform_tags():
        return []
    if os.environ.get("ETN_LAMMPS", "ON").upper() in ("OFF", "NO", "FALSE", "0"):
        return []
    with open("pyproject.toml", "rb") as file:
        return tomllib.load(file)["project"]["optional-dependencies"]["lammps"]


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    return build.get_requires_for_build_wheel(config_settings) + lammps_requirements()


def get_requires_for_build_editable(config_settings: Any = None) -> list[str]:
    return build.get_requires_for_build_editable(config_settings) + lammps_requirements()
