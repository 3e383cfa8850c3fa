"""Tells LAMMPS where the plugin is.

The `lammps` wheel calls `plugin_folder` at every start, so this module imports nothing heavy.
"""

import contextlib
import ctypes
import os
from importlib import metadata

__all__ = ["plugin_folder"]

_MPI = "libmpi.so.12"


def plugin_folder() -> str:
    """The folder of etnplugin.so, which is the entry point of the group `lammps.plugins`."""
    _load_mpi()
    return os.path.dirname(os.path.abspath(__file__))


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
