"""DeePMD systems in one HDF5 file: groups that are laid out like the folders."""

from __future__ import annotations

import functools

import numpy as np

from etn.data._source import Frame, Source
from etn.data.formats.containers._hdf5 import Hdf5, open_hdf5
from etn.data.formats.deepmd import System


def read(source: Source) -> list[Frame]:
    """The frames of all systems, numbered through the file."""
    frames: list[Frame] = []
    with open_hdf5(source) as file:
        groups = file.groups_with("type.raw")
        if not groups:
            raise source.error("no group holds type.raw, so this is no DeePMD data")
        for group in groups:
            members = file.names(group)
            types = file.numbers(f"{group}/type.raw")
            if types is None or not types.size:
                raise source.error(f"{group}/type.raw is empty")
            source.atom_count(str(types.size), len(frames), None)
            flag = file.numbers(f"{group}/nopbc")
            periodic = flag is None or not flag.all()
            system = System(source, types.ravel(), file.words(f"{group}/type_map.raw"), periodic)
            for name in sorted(name for name in members if name.startswith("set.")):
                load = functools.partial(_load, source, file, f"{group}/{name}")
                frames += system.read_set(load, len(frames))
    return frames


def _load(
    source: Source, file: Hdf5, group: str, name: str, width: int | None
) -> tuple[str, np.ndarray | None]:
    path = f"{group}/{name}.npy"
    return f"{source.path}, {path.lstrip('/')}", file.numbers(path)
