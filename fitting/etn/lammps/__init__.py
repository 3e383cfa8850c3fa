"""Tells LAMMPS where the plugin is. The modules below this one make plugins for other builds.

The `lammps` wheel calls `folder_for_the_wheel` at every start, so this imports nothing heavy.
"""

import contextlib
import ctypes
import os
from importlib import metadata

__all__ = ["folder_for_the_wheel", "plugin_folder"]

_MPI = "libmpi.so.12"


def plugin_folder() -> str:
    """The folder of the etnplugin.so that came with the package."""
    _load_mpi()
    return os.path.dirname(os.path.abspath(__file__))


def folder_for_the_wheel() -> str:
    """The entry point of the group `lammps.plugins`: `plugin_folder()`, or "" to add nothing.

    In a wheel of another version our plugin could only print a warning, which is needless once
    the user has named another one.
    """
    named = os.environ.get("LAMMPS_PLUGIN_PATH", "").split(os.pathsep)
    if any(os.path.isfile(os.path.join(folder, "etnplugin.so")) for folder in named):
        with contextlib.suppress(metadata.PackageNotFoundError):
            release = ".".join(metadata.version("lammps").split(".")[:3])
            if not any(f"]=={release}." in line for line in metadata.requires("etn") or []):
                return ""
    return plugin_folder()


def _load_mpi() -> None:
    """Without this, `lammps.lammps()` does not find the library of the `mpich` wheel.

    One that the system finds by itself comes first, as it does for `lmp`.
    """
    with contextlib.suppress(OSError):
        ctypes.CDLL(_MPI)
        return
    with contextlib.suppress(OSError, metadata.PackageNotFoundError):
        for file in metadata.files("mpich") or []:
            if file.name == _MPI:
                ctypes.CDLL(str(file.locate()))
