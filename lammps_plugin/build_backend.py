"""scikit-build-core, which also asks for the LAMMPS wheel on the platforms that have one.

The plugin is compiled against that wheel's headers. A requirement's marker could not tell an old or
another C library from the one that the wheel needs.
"""

import os
import platform
import tomllib
from importlib import metadata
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


def plugin_is_wanted() -> bool:
    return os.environ.get("ETN_LAMMPS", "ON").upper() not in ("OFF", "NO", "FALSE", "0")


class Licence:
    """Gives each archive its own licence. Only the compiled plugin holds code of LAMMPS."""

    def build_state(self, state: str) -> None:
        # As in find_lammps.cmake, the plugin is built if these two wheels are there.
        found = all(any(metadata.distributions(name=name)) for name in ("lammps", "mpich"))
        self.has_plugin = state != "sdist" and plugin_is_wanted() and found

    def dynamic_metadata(self, settings: Any, project: Any) -> dict[str, Any]:
        if not self.has_plugin:
            return {"license": "BSD-3-Clause", "license-files": ["LICENSE"]}
        texts = ["LICENSE", "lammps_plugin/GPL-2.0.txt"]
        return {"license": "BSD-3-Clause AND GPL-2.0-only", "license-files": texts}

    def dynamic_wheel(self, settings: Any) -> dict[str, bool]:
        return {"license": True, "license-files": True}


def lammps_requirements() -> list[str]:
    """The `lammps` extra, if it can be installed here and the plugin is wanted."""
    machine = platform.machine()
    if machine not in ("x86_64", "aarch64") or f"manylinux_2_28_{machine}" not in platform_tags():
        return []
    if not plugin_is_wanted():
        return []
    with open("pyproject.toml", "rb") as file:
        return tomllib.load(file)["project"]["optional-dependencies"]["lammps"]


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    return build.get_requires_for_build_wheel(config_settings) + lammps_requirements()


def get_requires_for_build_editable(config_settings: Any = None) -> list[str]:
    return build.get_requires_for_build_editable(config_settings) + lammps_requirements()
